"""`staff`: its arguments, and the order of its work."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

import jaxqueue as jq
from jaxqueue import checks
from jaxqueue.models.station.settings import MOST_SERVERS
from jaxqueue.planning import arguments
from jaxqueue.planning.arguments import LogSource, Reading, named
from jaxqueue.planning.staffing.targets import Targets, fraction

if TYPE_CHECKING:
    import pandas as pd

    from jaxqueue.logs.plans.forecast import Forecast
    from jaxqueue.planning.staffing.plan import StaffingPlan

_MOST_WORK = 5e7  # for one path. A week at 200 servers is a thirtieth of it.


def staff(
    forecast: LogSource | None = None,
    *,
    within: float | None = None,
    share: float | None = None,
    max_wait: float | None = None,
    max_abandoned: float | None = None,
    max_occupancy: float | None = None,
    whole_day: bool = False,
    patience: str | None = None,
    service: str | None = None,
    shrinkage: float = 0.0,
    forecast_error: float = 0.0,
    shifts: str | os.PathLike[str] | pd.DataFrame | None = None,
    calls: float | None = None,
    period: float | None = None,
    handling: float | None = None,
    seed: int = 0,
    unit: str | None = None,
    **reading: Unpack[Reading],
) -> StaffingPlan:
    """Find the fewest servers that meet your targets in every period, by simulating the whole day.

    Times are in seconds, and shares run from 0 to 1. Give any of the four targets.

    Args:
        forecast: A file or a DataFrame with a row a period: its start, its calls and their mean handling time. Or a
            log, whose average day is then the forecast. Leave it out for one steady period.
        within: A `share` of those who call, counting those who abandon, must be answered after at most this wait.
        share: The share for `within`, such as 0.8.
        max_wait: The average wait must be at most this.
        max_abandoned: At most this share may give up.
        max_occupancy: The servers may be busy for at most this share of their time.
        whole_day: The targets are for each day as a whole, and not for each period.
        patience: How long callers wait, such as `"exponential:mean=240"`. By default the log's, or else for ever.
        service: The shape of handling times, such as `"lognormal:mean=1,cv=0.8"`, which is stretched to each
            period's mean. By default the log's, or else exponential.
        shrinkage: The share of those on duty who are away from the phones.
        forecast_error: The standard deviation of a day's calls about the forecast, as a share of it.
        shifts: A file or a DataFrame of the shifts allowed, from which to make the cheapest roster.
        calls: Without a forecast, the calls in each `period`.
        period: Its length. For a log, the length of the periods to plan, by default 1800.
        handling: The mean handling time, in place of the forecast's.
        seed: One seed gives one plan.
        unit: Of the file's bare times, as for `jq.logs.read`.
        **reading: The other options of `jq.logs.read`.

    Returns:
        The plan, beside Erlang C's, and what it is sensitive to.

    Raises:
        TypeError: If an argument is of the wrong kind.
        ValueError: If a file cannot be read, no staffing meets a target, or the shifts cannot cover a period.

    Example:
        >>> import jaxqueue as jq
        >>> jq.planning.staff(calls=100, period=1800, handling=180, within=20, share=0.8).periods[0].servers
        14
    """
    # These load SciPy's solvers and pandas, which the other questions need not wait for.
    from jaxqueue.logs.plans.shifts import read_shifts
    from jaxqueue.planning.staffing import roster, solution
    from jaxqueue.planning.staffing.demand import Demand
    from jaxqueue.planning.staffing.goal import Goal
    from jaxqueue.planning.staffing.plan import Assumed

    targets = Targets.checked(within, share, max_wait, max_abandoned, max_occupancy, whole_day)
    shrinkage, error = fraction("shrinkage", shrinkage) or 0.0, fraction("forecast_error", forecast_error) or 0.0
    if shrinkage == 1:
        raise ValueError(f"With {named('shrinkage', 1)} nobody is left to answer. A usual figure is 0.3.")
    waiting, shape = arguments.distribution(patience, "patience"), arguments.distribution(service, "service")
    steady, seed = forecast is None, checks.seed(seed)
    if steady and shifts is not None:
        raise ValueError(f"{named('shifts')} needs a forecast with times of day. Give its file.")
    handling = arguments.amount("handling", handling) or (shape.mean if shape and steady else None)
    found = _forecast(
        forecast, arguments.amount("calls", calls), arguments.amount("period", period), handling, unit, reading
    )
    law: Callable[[Any], jq.Distribution] = shape or found.service or (lambda mean: jq.Exponential(mean=mean))
    gives_up = waiting(waiting.mean) if waiting else found.patience
    if gives_up is None and (max_abandoned is not None or (steady and error)):
        what = named("forecast_error") + " for one steady period" if max_abandoned is None else named("max_abandoned")
        raise ValueError(f"{what} needs callers who give up. Add {named('patience', 'exponential:mean=240')}.")
    demand = Demand(found, law, gives_up, error, targets.within, max_occupancy is not None, steady, seed)
    _require_in_reach(found, demand.load * (1 + 4 * error) / (targets.max_occupancy or 1))
    if not steady and demand.work > _MOST_WORK:
        raise ValueError(
            f"{found.calls.sum():,.0f} calls are too many to plan at once. Split the forecast by day or week."
        )
    allowed, notes = ((), ()) if shifts is None else read_shifts(shifts)
    cv = "" if not shape else "".join(f", {k} {v:g}" for k, v in shape.keywords.items() if k in ("cv", "shape"))
    assumed = Assumed(
        period=found.period,
        steady_state=steady,
        service=shape.family.lower() + cv if shape else "as fitted to the log" if found.service else "exponential",
        patience=str(waiting) if waiting else None if gives_up is None else "as fitted to the log",
        shrinkage=shrinkage,
        forecast_error=error,
    )
    choices = None if shifts is None else roster.Choices(allowed, demand)
    return solution.solve(Goal(demand, targets), assumed, choices, (*found.notes, *notes))


def _forecast(
    source: LogSource | None,
    calls: float | None,
    period: float | None,
    handling: float | None,
    unit: str | None,
    reading: Reading,
) -> Forecast:
    from jaxqueue.logs.plans.forecast import Forecast, read_forecast

    if source is not None:
        if calls is not None:
            raise ValueError(f"{named('calls')} describes one steady period. Leave it out, or leave out the file.")
        arguments.require_known(reading)
        return read_forecast(source, period=period, handling=handling, unit=unit, **reading)
    arguments.read(None, unit, reading)
    if calls is None or period is None or handling is None:
        example = named("calls", 100), named("period", 1800), named("handling", 180)
        raise ValueError(
            "Give a forecast or a log, or describe one steady period in seconds: "
            f"{arguments.either(' ', ', ').join(example)}."
        )
    return Forecast(("steady",), np.zeros(1), period, np.array([calls]), np.array([handling]), ("",))


def _require_in_reach(forecast: Forecast, servers: np.ndarray) -> None:
    if not forecast.calls.any():
        raise ValueError("The forecast has no calls, so there is nobody to staff for. Check its column of calls.")
    if (most := servers.max()) > 0.9 * MOST_SERVERS:
        raise ValueError(
            f"The period at {forecast.labels[servers.argmax()]} would need about {most:,.0f} servers, and the limit is "
            f"{0.9 * MOST_SERVERS:,.0f}. Check the targets, and the unit of the handling time."
        )
