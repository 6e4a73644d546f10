"""`fit`: from a `Log` to a queue whose means follow the log's rushes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Bool, Int

import jaxqueue as jq
from jaxqueue import checks
from jaxqueue.logs.fitting import spread
from jaxqueue.logs.fitting.checks import Check, check_log
from jaxqueue.logs.fitting.inputs import Input, fit_input
from jaxqueue.logs.fitting.smoothing import Values
from jaxqueue.logs.fitting.station import StationFit, fit_station
from jaxqueue.logs.log import Log
from jaxqueue.logs.wording import count

if TYPE_CHECKING:
    from jax.typing import ArrayLike


# The gap between two runs, in mean gaps: long enough that the queue is empty when the next begins.
_NIGHT = 1e8


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A queue fitted to a log. Print it for a summary.

    Attributes:
        arrival: The gaps between arrivals, or None if the log has no arrivals. Call it, with or without a mean,
            for their distribution. It also has their `mean`, `family` and `cv`, and the ranked `candidates`.
        service: The service times, in the same form.
        customers: The length of the model's run.
        servers: The number of servers that most of the log's customers met.

    Example:
        >>> import pandas as pd
        >>> import jaxqueue as jq
        >>> log = jq.logs.read(pd.DataFrame({"Gap": [4, 1, 7, 2, 9, 1], "Service": [3, 2, 5, 1, 4, 3]}))
        >>> jq.logs.fit(log).service.mean
        3.0
    """

    arrival: Input | None
    service: Input
    customers: int
    servers: int
    _log: Log
    # Whether the model is the log itself, run by run, so that their waits compare.
    _whole: bool

    @property
    def station(self) -> StationFit:
        """The log as a `Station`, with its profile, patience, priorities and shifts. It is fitted when first asked for.

        Raises:
            ValueError: If the log has no arrivals.
        """
        return self._station

    @cached_property
    def _station(self) -> StationFit:
        return fit_station(self._log)

    def model(self, service_mean: ArrayLike | None = None, arrival_mean: ArrayLike | None = None) -> jq.Queue:
        """The queue, as a function that `jq.derivatives` takes. A mean scales all its local means alike.

        Args:
            service_mean: The mean service time. By default, the log's own.
            arrival_mean: The mean gap between arrivals. By default, the log's own.

        Returns:
            A `jq.Queue` with the fit's customers and servers.

        Raises:
            ValueError: If the log has no arrivals.
        """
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

    def bootstrap(self, refits: int = 200, *, seed: int = 0) -> Iterator[Fit]:
        """Fits to other logs that the same queue might have given.

        Each such log is the local means times residuals drawn with replacement. It is fitted with this fit's
        kernel widths and families. The spread of a figure over the refits is the uncertainty that the
        log's length leaves in it. Their centre is no estimate: their rushes have been smoothed twice.

        Args:
            refits: How many fits to give.
            seed: One seed gives one sequence of fits.

        Returns:
            The fits, each made when it is asked for.
        """
        refits, random = checks.count("refits", refits), np.random.default_rng(checks.seed(seed))
        return (
            replace(
                self, arrival=self.arrival and self.arrival._refitted(random), service=self.service._refitted(random)
            )
            for _ in range(refits)
        )

    def checks(self, *, seed: int = 0) -> list[Check]:
        """Hold the model's assumptions against the log. Checks for which it lacks the columns are left out.

        Args:
            seed: Of the simulated runs that the observed wait is compared with.

        Returns:
            Each check's `name`, `status` ("pass" or "warn"), `text` and `value`.
        """
        seed = checks.seed(seed)
        simulated = spread.between_runs(self.model(), seed) if self._whole and self._log.waits is not None else None
        return list(check_log(self._log, self.arrival and self.arrival.trend, self.service.trend, simulated))

    def __repr__(self) -> str:
        size = f"{count(self.customers, 'customer')}, {count(self.servers, 'server')}."
        return f"{size}\nGaps: {self.arrival or 'not in the log'}.\nServices: {self.service}."


def fit(log: Log, *, customers: int | None = None, local_means: bool = True, resample: bool | None = None) -> Fit:
    """Fit a queue to a log.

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

    Returns:
        The fitted gaps and services. Its `model` is a function that `jq.derivatives` takes.

    Raises:
        ValueError: If the log has too few customers or gaps, or all its gaps or services are 0.

    Example:
        >>> import pandas as pd
        >>> import jaxqueue as jq
        >>> log = jq.logs.read(pd.DataFrame({"Gap": [4, 1, 7, 2, 9, 1], "Service": [3, 2, 5, 1, 4, 3]}))
        >>> queue = jq.logs.fit(log).model(service_mean=2.5)
        >>> print(queue.customers, queue.servers)
        6 1
    """
    if not isinstance(log, Log):
        raise TypeError(f"log must be a Log, not {type(log).__name__}. Call jq.logs.read first.")
    customers = None if customers is None else checks.count("customers", customers)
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
    layout = (lambda found: found) if customers is None else partial(_typical, run=log.run, steps=customers)
    service = fit_input(log.service_times, log.run, log.service_mean, local_means, resample, layout)
    return Fit(arrival, service, customers or log.customers, log.servers, log, customers is None)


def _gaps(log: Log, arrivals: Values, customers: int | None, local_means: bool) -> Input:
    within = np.diff(log.run) == 0
    if within.sum() < log.runs / 2:
        raise ValueError(
            f"The log's {log.customers:,} customers fall into {log.runs:,} separate runs, which leaves too "
            "few gaps to fit. If the date or the run is the wrong column, pass --column date= or run=."
        )
    gaps, run = np.diff(_untied(arrivals, log.run, log.gaps))[within], log.run[1:][within]
    layout = (
        partial(_with_nights, within=within) if customers is None else partial(_typical, run=run, steps=customers - 1)
    )
    return fit_input(gaps, run, float(log.gaps.mean()), local_means, False, layout)


def _with_nights(found: Input, within: Bool[np.ndarray, " steps"]) -> Input:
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
