"""The cheapest set of shifts that covers a plan, checked by simulation."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Bool, Int
from scipy import optimize, sparse

from jaxqueue.planning.staffing import search
from jaxqueue.planning.staffing.demand import Demand, Figures, Servers
from jaxqueue.planning.staffing.goal import Goal
from jaxqueue.report.words import DAY

if TYPE_CHECKING:
    from jaxqueue.logs.plans.forecast import Forecast
    from jaxqueue.logs.plans.shifts import Shift


@dataclass(frozen=True)
class Hire:
    """How many people work one shift on one day, and what they cost together."""

    shift: str
    day: str
    people: int
    cost: float


class Covered(NamedTuple):
    hires: tuple[Hire, ...]
    people: Servers  # on duty in each period
    figures: Figures
    gap: float  # the share of its cost by which a cheaper roster may exist


def people_for(servers: Servers, shrinkage: float) -> Servers:
    return np.ceil(servers / (1 - shrinkage) - 1e-9).astype(int)


def servers_from(people: Servers, shrinkage: float) -> Servers:
    return np.floor(people * (1 - shrinkage) + 1e-6).astype(int)


class Choices:
    """Each shift on each day on which it may start. It counts in a period only if it is on duty throughout."""

    def __init__(self, shifts: Sequence[Shift], demand: Demand) -> None:
        self.forecast = forecast = demand.forecast
        span = forecast.starts[-1] + forecast.period - forecast.starts[0]
        # A forecast of whole days around the clock is taken to repeat, so the last night's shifts open the first day.
        cycle = span if abs(span / DAY - round(span / DAY)) < 1e-9 else math.inf
        days = range(round(span / DAY)) if cycle < math.inf else range(-1, len(forecast.days))
        starts = [(shift, day) for day in days for shift in shifts if _allows(shift, forecast, day)]
        covers = [
            _on_duty(shift, forecast.starts - day * DAY - shift.start, forecast.period, cycle) for shift, day in starts
        ]
        useful = [i for i, cover in enumerate(covers) if (cover & demand.is_open).any()]
        self.starts = [starts[i] for i in useful]
        self.covers = np.array([covers[i] for i in useful], int).reshape(len(useful), len(forecast.starts)).T
        self.most = np.array([math.inf if shift.most is None else shift.most for shift, _ in self.starts])
        self._require(demand.fewest)

    def cheapest(self, people: Servers) -> tuple[Int[np.ndarray, " choices"], float]:
        self._require(people)
        found = optimize.milp(
            [shift.cost + 1e-9 for shift, _ in self.starts],  # A free shift is not filled for nothing.
            integrality=np.ones(len(self.starts)),
            bounds=optimize.Bounds(0, np.minimum(self.most, people.max())),  # pyright: ignore[reportArgumentType]
            constraints=optimize.LinearConstraint(sparse.csr_array(self.covers), lb=people),  # pyright: ignore[reportArgumentType]
            options={"node_limit": 2000, "mip_rel_gap": 0.0},
        )
        if found.x is None:
            raise ValueError(f"No roster was found: {found.message} Allow fewer kinds of shift.")
        return np.rint(found.x).astype(int), float(found.mip_gap or 0.0)

    def hires(self, counts: Int[np.ndarray, " choices"]) -> tuple[Hire, ...]:
        return tuple(
            Hire(
                shift.name,
                self.forecast.days[day] if day >= 0 else "the day before",
                int(count),
                float(count * shift.cost),
            )
            for (shift, day), count in zip(self.starts, counts, strict=True)
            if count
        )

    def _require(self, people: Servers) -> None:
        available = np.where(self.covers, self.most, 0).sum(1)
        if not (short := np.flatnonzero(available < people)).size:
            return
        first, label = short[0], self.forecast.labels[short[0]]
        if not self.covers[first].any():
            others = f" Later periods that lack people too: {len(short) - 1}." * (len(short) > 1)
            raise ValueError(
                f"The period at {label} has no shift that is on duty all through it.{others} "
                "Add a shift, or a copy of one with its break at another time."
            )
        raise ValueError(
            f"The period at {label} needs {people[first]} people, and its shifts allow only {available[first]:.0f}. "
            "Raise the most on a shift, or add one."
        )


def cover(goal: Goal, choices: Choices, servers: Servers, shrinkage: float) -> Covered:
    while True:
        counts, gap = choices.cheapest(people_for(servers, shrinkage))
        people = choices.covers @ counts
        on_duty = servers_from(people, shrinkage)
        figures = goal.demand.figures(on_duty, search.paths_for(goal.demand), search.FRESH)
        if not (more := search.wanted(goal, figures, on_duty)).any():
            return Covered(choices.hires(counts), people, figures, gap)
        servers = np.where(more, on_duty + 1, servers)


def _on_duty(shift: Shift, since: np.ndarray, period: float, cycle: float) -> Bool[np.ndarray, " periods"]:
    since = since % cycle if cycle < math.inf else since
    covered = (since > -1e-3) & (since + period < shift.length + 1e-3)
    for offset, length in shift.breaks:
        covered &= (since + period < offset + 1e-3) | (since > offset + length - 1e-3)
    return covered


def _allows(shift: Shift, forecast: Forecast, day: int) -> bool:
    from jaxqueue.logs.plans.clocks import WEEKDAYS  # It loads pandas, which a plan from flags does not need.

    if not shift.days:
        return True
    if forecast.first_weekday is None:
        raise ValueError(
            f"The shift {shift.name!r} is for certain days, and the forecast does not say which it covers. "
            "Give the forecast a column of dates or weekdays."
        )
    return WEEKDAYS[(forecast.first_weekday + day) % 7].lower() in shift.days or (
        day >= 0 and forecast.days[day] in shift.days
    )
