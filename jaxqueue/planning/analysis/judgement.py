"""Holds a model's figures against its log's. One that was calibrated proves nothing, and is marked so."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from jaxqueue.report.words import figure

Runs = Float[np.ndarray, " runs"]

# A miss that is this small passes in a log of any length: relative for the wait, and absolute for the shares.
_TOLERANCE = {"wait": 0.1, "abandoned": 0.02, "service_level": 0.06}
# The range of a wait given its log reaches no further than this many times the wait.
_WIDEST = 20


@dataclass(frozen=True)
class Comparison:
    """One figure of the log beside the model's.

    Attributes:
        name: "wait", "abandoned" or "service_level".
        limit: That of the service level.
        observed: The log's.
        model: The model's.
        one_run: The range of 95% of the model's own logs.
        calibrated: Whether the model was set to match it.
        agrees: Whether the log's figure is within the range of 99% of the model's logs, or else near the model's.
    """

    name: str
    limit: float | None
    observed: float
    model: float
    one_run: tuple[float, float]
    calibrated: bool
    agrees: bool

    def label(self, unit: str) -> str:
        in_time = f"Share who start service within {figure(self.limit or 0)}{unit}"
        return {"wait": "Average wait", "abandoned": "Share who give up"}.get(self.name, in_time)

    def shown(self, value: float, unit: str) -> str:
        return figure(value) + unit if self.name == "wait" else f"{value:.1%}"


def compare(
    name: str, observed: float, model: float, runs: Runs, *, calibrated: bool = False, limit: float | None = None
) -> Comparison:
    low, high = middle(runs, 0.99)
    is_near = abs(model - observed) <= _TOLERANCE[name] * (observed if name == "wait" else 1)
    agrees = bool(is_near or low <= observed <= high)
    return Comparison(name, limit, float(observed), float(model), middle(runs, 0.95), calibrated, agrees)


def middle(runs: Runs, share: float) -> tuple[float, float]:
    """The range that holds a share of all runs. Few runs are long ones, whose averages are about normal."""
    from scipy import special

    runs = np.nan_to_num(runs)
    if len(runs) >= 200:
        low, high = np.quantile(runs, [(1 - share) / 2, (1 + share) / 2])
        return float(low), float(high)
    reach = special.stdtrit(len(runs) - 1, (1 + share) / 2) * runs.std(ddof=1)
    return float(max(runs.mean() - reach, 0)), float(runs.mean() + reach)


def given_the_log(waits: Runs) -> tuple[float, float]:
    """The factors on a wait between which the true one lies, if it was set to the average of one such run.

    The log's wait is to the truth as these runs are to their mean. The model knows that spread only roughly, so it
    takes 99% of its runs. A quieter queue varies more for its size, so the lower end reaches further still.
    """
    waits = np.nan_to_num(waits)
    (low, high), mean = middle(waits, 0.99), float(waits.mean())
    if not (mean and high):
        return 0.0, 1.0
    return float(min(mean / high, 1) ** (1 + waits.std() / mean)), max(mean / max(low, mean / _WIDEST), 1)


def failure(comparisons: tuple[Comparison, ...] | None, unit: str) -> str | None:
    """What the model gets wrong, in a sentence."""
    misses = [
        f"the {one.label(unit)[0].lower()}{one.label(unit)[1:]} is {one.shown(one.observed, unit)} in the log, and "
        f"{one.shown(one.model, unit)} in the model"
        for one in comparisons or ()
        if not one.agrees
    ]
    return f"The model does not explain this log: {'; '.join(misses)}." if misses else None
