"""`fit`: from a `Log` to a queue whose means follow the log's rushes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float, Int

import jaxqueue as jq
from jaxqueue.logs._words import count
from jaxqueue.logs.families import best_family
from jaxqueue.logs.log import Log
from jaxqueue.logs.smoothing import local_means as smooth

if TYPE_CHECKING:
    from jax.typing import ArrayLike

Values = Float[np.ndarray, " values"]

# The gap between two runs, in mean gaps: long enough that the queue is empty when the next begins.
_NIGHT = 1e8


@dataclass(frozen=True, eq=False, repr=False)
class Input:
    """The gaps or the services of a fitted model. Call it with a mean to get their distribution.

    Attributes:
        mean: The log's own mean.
        family: The name of the distribution's class.
        cv: The coefficient of variation about the local mean.
        width: Of the smoothing kernel, in customers. Infinite for one mean a run; None for one mean in all.
        profile: Each step's local mean, as a multiple of `mean`.
    """

    mean: float
    family: str
    cv: float
    width: float | None
    profile: Float[np.ndarray, " steps"] | float
    _ratios: Values

    def __call__(self, mean: ArrayLike | None = None) -> jq.Distribution:
        means = (self.mean if mean is None else mean) * self.profile
        match self.family:
            case "Empirical":
                return jq.Empirical(self._ratios, mean=means)
            case "Deterministic":
                return jq.Deterministic(value=means)
            case "Exponential":
                return jq.Exponential(mean=means)
            case family:
                return getattr(jq, family)(mean=means, cv=self.cv)

    def __repr__(self) -> str:
        family = {"Empirical": "resampled from the log"}.get(self.family, self.family.lower())
        if self.width is None:
            means = "one mean throughout"
        elif np.isinf(self.width):
            means = "one mean for each run"
        else:
            means = f"a mean that follows the log (kernel width {self.width:,.0f} customers)"
        return f"{family}, cv {self.cv:.2f}, with {means}"


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A queue fitted to a log. `arrival` is None if the log has no arrivals."""

    arrival: Input | None
    service: Input
    customers: int
    servers: int

    def model(self, service_mean: ArrayLike | None = None, arrival_mean: ArrayLike | None = None) -> jq.Queue:
        """The queue. Each mean scales its whole profile, and is the log's own if left out."""
        if self.arrival is None:
            raise ValueError(
                "The log has no arrivals. Supply them: "
                "jq.Queue(arrival=..., service=fit.service(), customers=fit.customers)."
            )
        return jq.Queue(
            arrival=self.arrival(arrival_mean),
            service=self.service(service_mean),
            customers=self.customers,
            servers=self.servers,
        )

    def __repr__(self) -> str:
        size = f"{count(self.customers, 'customer')}, {count(self.servers, 'server')}."
        return f"{size}\nGaps: {self.arrival or 'not in the log'}.\nServices: {self.service}."


def fit(log: Log, *, customers: int | None = None, local_means: bool = True, resample: bool | None = None) -> Fit:
    """Fits a queue to a log.

    One distribution for a whole log misses its rushes, and with them most of the wait. So gaps and
    services are each divided by their local mean. The gaps then get the likeliest family with a density,
    and the services are resampled. Inputs stay independent, as unbiased derivatives need.

    Args:
        log: From `read`.
        customers: Models one typical run of this length. By default the model is the whole log, its runs
            one after another with the queue emptied between them; without arrivals it is a run of
            median length.
        local_means: False fits one mean throughout, as a steady state needs.
        resample: False fits a family to the services too. Second derivatives need that density under
            fixed gaps or several servers, and the default is False for those logs.
    """
    if not isinstance(log, Log):
        raise TypeError(f"log must be a Log, not {type(log).__name__}. Call jq.logs.read first.")
    if customers is not None and (not isinstance(customers, int | np.integer) or customers < 1):
        raise ValueError(f"customers must be a whole number of at least 1, not {customers!r}.")
    if log.customers < 2:
        raise ValueError("The log has only one usable customer, and a fit needs at least two.")
    if log.service_mean == 0 or log.arrival_mean == 0:
        which = "service" if log.service_mean == 0 else "gap between arrivals"
        raise ValueError(f"Every {which} in the log is 0. Check its columns, or record times more finely.")
    if customers is None and log.arrival_times is None:
        customers = int(np.median(np.bincount(log.run)))
    arrival = None if log.arrival_times is None else _gaps(log, log.arrival_times, customers, local_means)
    if resample is None:
        resample = log.servers == 1 and (arrival is None or arrival.family != "Deterministic")
    service = _input(log.service_times, log.run, local_means, resample)
    if customers is not None:
        service = _typical(service, log.run, customers)
    return Fit(arrival, service, int(customers or log.customers), log.servers)


def _input(times: Values, run: Int[np.ndarray, " values"], local_means: bool, resample: bool) -> Input:
    mean = float(times.mean())
    if len(times) < 4 and not resample:  # Too few to show a shape.
        return Input(mean, "Exponential", 1.0, None, 1.0, np.ones(1))
    if times.std() <= 1e-9 * mean:
        return Input(mean, "Deterministic", 0.0, None, 1.0, np.ones(1))
    means, width = smooth(times, run) if local_means else (np.full(len(times), mean), None)
    ratios = times / means
    if resample:
        family, cv = "Empirical", float(ratios.std() / ratios.mean())
    else:  # A time of 0 was rounded down, and has no likelihood as it stands.
        family, cv = best_family(np.maximum(times, times[times > 0].min() / 4) / means)
    return Input(mean, family, cv, width, 1.0 if width is None else means / mean, ratios)


def _gaps(log: Log, arrivals: Values, customers: int | None, local_means: bool) -> Input:
    within = np.diff(log.run) == 0
    if within.sum() < log.runs / 2:
        raise ValueError(
            f"The log's {log.customers:,} customers fall into {log.runs:,} separate runs, which leaves too "
            "few gaps to fit. If the date or the run is the wrong column, pass --column date= or run=."
        )
    gaps, run = np.diff(_untied(arrivals, log.run, log.gaps))[within], log.run[1:][within]
    found = replace(_input(gaps, run, local_means, resample=False), mean=log.arrival_mean)
    if customers is not None:
        return _typical(found, run, customers - 1)
    if within.all():
        return found
    profile = np.full(len(within), _NIGHT)
    profile[within] = found.profile
    return replace(found, profile=profile)


def _untied(arrivals: Values, run: Int[np.ndarray, " values"], gaps: Values) -> Values:
    """Spreads rounded arrivals over their tick of the clock, which is exact for Poisson arrivals."""
    if gaps.min() > 0:
        return arrivals
    ticks = (600, 300, 60, 1, 0.1, 0.01, 0.001)
    dividing = (tick for tick in ticks if np.allclose(gaps / tick, np.round(gaps / tick), 0, 1e-4))
    tick = next(dividing, gaps[gaps > 0].min())
    spread = arrivals + tick * np.random.default_rng(0).random(len(arrivals))
    return spread[np.lexsort((spread, run))]


def _typical(found: Input, run: Int[np.ndarray, " values"], steps: int) -> Input:
    """Stretches each run's profile to the same number of steps, and averages them."""
    if not isinstance(found.profile, np.ndarray) or steps == 0 or np.isinf(found.width or 0):
        return replace(found, profile=1.0, width=None)
    places, total = (np.arange(steps) + 0.5) / steps, np.zeros(steps)
    for own in np.split(found.profile, np.flatnonzero(np.diff(run)) + 1):
        total += len(own) * np.interp(places, (np.arange(len(own)) + 0.5) / len(own), own)
    return replace(found, profile=total / total.mean())
