"""The average day of a log, by the clock."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Bool, Float
from scipy import ndimage

from jaxqueue.logs.fitting.holding import as_held
from jaxqueue.logs.fitting.inputs import Input, fit_input
from jaxqueue.logs.fitting.patience import fit_patience
from jaxqueue.logs.fitting.visits import Visits
from jaxqueue.logs.log import Log, cautions
from jaxqueue.logs.plans.clocks import lasting
from jaxqueue.logs.plans.days import Days
from jaxqueue.logs.plans.periods import NIGHT, Periods
from jaxqueue.logs.reading.spellings import SECONDS
from jaxqueue.logs.reading.times import DAY, Values
from jaxqueue.logs.wording import count, flag, option

if TYPE_CHECKING:
    import jaxqueue as jq

# A day that has nobody while an average day has this many was closed, or not watched. By chance, it is 1 in 20,000.
_CLOSED = 10
# So many services' worth of the overall mean keep a thin period from having a handling time of its own.
_PRIOR = 20


@dataclass(frozen=True)
class AverageDay:
    days: Days
    periods: Periods
    calls: Values
    handling: Values
    service: Input
    patience: jq.Distribution | None


def average_day(log: Log, period: float, notes: list[str]) -> AverageDay:
    _check(log, period)
    log, held = as_held(log)
    notes += [*log.notes, *cautions(log, len(log.unserved.run) if log.unserved else 0), *filter(None, [held])]
    visits, scale = Visits.of(log), SECONDS[log.unit or "s"]
    arrival, width = np.round(visits.arrival * scale, 6), round(DAY / period)
    cell = (arrival // period).astype(int)
    first = _opening(np.unique(cell % width), width, period)
    day, column = np.divmod(cell - first, width)
    dates = log.run_dates if visits.day else None
    day += visits.run * (np.ptp(day) + 1) if dates is None else dates.astype(int)[visits.run]
    distinct, row = np.unique(day, return_inverse=True)
    counts = np.zeros((len(distinct), column.max() + 1))
    np.add.at(counts, (row, column), 1)
    is_open = _open(counts)

    services = log.service_times * scale
    sums, served = (np.bincount(column, weights) for weights in (visits.service * scale, visits.served))
    service = fit_input(services, log.run, float(services.mean()), False, False, lambda found: found)
    if service.family not in ("Exponential", "Deterministic"):  # The wait goes with the variance, so keep the log's.
        service = replace(service, cv=float(np.clip(services.std() / services.mean(), 0.02, 5)))
    patience = fit_patience(visits.wait * scale, visits.served, " s")
    notes.append(_description(log, visits, period, is_open))
    notes.append(f"Handling times are {service.family.lower()}, cv {service.cv:.2f}, with a mean for each period.")
    notes += [f"The log's patience: {patience[1]}."] if patience else []
    dated = dates is not None and len(distinct) == 1
    rows = np.arange(counts.shape[1])
    return AverageDay(
        Days(distinct.astype(float), "date" if dated else "none"),
        Periods((first + rows) * period + dated * distinct[0] * DAY, rows, period),
        counts.sum(axis=0) / is_open.sum(axis=0),
        (sums + _PRIOR * service.mean) / (served + _PRIOR),
        service,
        patience and patience[0],
    )


def _check(log: Log, period: float) -> None:
    if log.unit is None:
        raise ValueError(f"The log's times have no unit. Give it, as with {option('unit', 'min')}, or s or h.")
    if log.arrival_times is None:
        raise ValueError(
            f"The log does not tell when customers came. Name that column, as with {flag('column', 'arrival=NAME')}."
        )
    if not log.service_mean > 0:
        raise ValueError(
            f"Every service in the log takes no time. Name their column, as with {flag('column', 'service=NAME')}."
        )
    if period < 60 or DAY % period:
        raise ValueError(f"A period of {period:g} s must be a minute or more, and divide a day. Try 900, 1800 or 3600.")


def _opening(used: np.ndarray, width: int, period: float) -> int:
    """The day begins after its longest pause, if that is a night."""
    pauses = np.diff(used, prepend=used[-1] - width)
    return int(used[np.argmax(pauses) if pauses.max() * period > NIGHT else 0])


def _open(counts: Float[np.ndarray, "days periods"]) -> Bool[np.ndarray, "days periods"]:
    stretches: np.ndarray = np.zeros(counts.shape, dtype=int)
    ndimage.label(counts == 0, structure=[[0, 0, 0], [1, 1, 1], [0, 0, 0]], output=stretches)
    expected = np.bincount(stretches.ravel(), np.broadcast_to(counts.mean(axis=0), counts.shape).ravel())
    is_open = (stretches == 0) | (expected[stretches] < _CLOSED)
    return is_open | ~is_open.any(axis=0)


def _description(log: Log, visits: Visits, period: float, is_open: Bool[np.ndarray, "days periods"]) -> str:
    gone, days = int((~visits.served).sum()), len(is_open)
    text = f"Counted the log's {count(len(visits.run), 'arrival')}"
    text += f", with {gone:,} who gave up," if gone else ""
    text += f" in periods of {lasting(period)}"
    text += " by the clock" if visits.day else " from the start of a run, which is called 00:00 for want of a clock"
    if days == 1:
        return f"{text}. One day's counts are partly chance; more days give a steadier plan."
    text += f", and averaged its {count(days, 'day' if log.run_dates is not None else 'run')}."
    if not is_open.all():
        text += " One that was plainly closed in a period does not count for that period."
    name = log.columns.get("date") or log.columns.get("run")
    how = "pass" if name else "add a column of weekdays, and pass"
    where = flag("where", f"{name}=VALUE" if name else "Day=Mon")
    return f"{text} A busier day needs more people. To choose days, {how} {where} for each (where= in Python)."
