"""Patience, from waits that are censored: someone who was served shows only that theirs was longer."""

import numpy as np
from jaxtyping import Bool, Float

import jaxqueue as jq
from jaxqueue.logs.fitting.visits import Each

_QUANTILES = 1024


def fit_patience(waits: Each, served: Bool[np.ndarray, " visits"], unit: str) -> tuple[jq.Distribution, str] | None:
    """Kaplan and Meier's estimate, and its description. None if nobody gave up, or no waits are known."""
    gone, known = ~served, ~np.isnan(waits)
    if not gone.any() or not np.nansum(waits) > 0:
        return None
    if known[gone].mean() < 0.9 or not waits[gone & known].any():
        # With exponential patience, the share who give up is the average wait over the mean patience.
        mean = float(waits[served & known].mean() / gone.mean())
        words = f"exponential, mean {mean:.4g}{unit}, from the share who gave up, since the log lacks their waits"
        return jq.Exponential(mean=mean), words
    times, tail_mean = quantiles(waits[known], served[known])
    return jq.Empirical(times), (
        f"by Kaplan and Meier from {gone.sum():,} who gave up, median {np.median(times):.4g}{unit}; past "
        f"{waits[gone & known].max():.4g}{unit}, taken to last another {tail_mean:.4g}{unit} on average (exponential)"
    )


def quantiles(waits: Each, served: Bool[np.ndarray, " visits"]) -> tuple[Float[np.ndarray, " shares"], float]:
    """Evenly spaced quantiles, and the mean of the tail, which keeps the hazard of the last quarter to give up."""
    times, events = np.unique(waits[~served], return_counts=True)
    # Someone who is served at that very moment had no chance to give up.
    at_risk = len(waits) - np.searchsorted(np.sort(waits), times, side="right") + events
    surviving = np.cumprod(1 - events / at_risk)
    late = np.quantile(waits[~served], 0.75, method="lower") if events.sum() >= 40 else 0.0
    tail_mean = float(np.maximum(waits - late, 0).sum() / max(events[times > late].sum(), 1))
    left = 1 - (np.arange(_QUANTILES) + 0.5) / _QUANTILES
    body = times[np.minimum(np.searchsorted(-surviving, -left), len(times) - 1)]
    return body + tail_mean * np.log(np.maximum(surviving[-1] / left, 1)), tail_mean
