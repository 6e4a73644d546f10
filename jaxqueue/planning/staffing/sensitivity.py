"""What more calls or longer handling would do to a plan, and where it gives way first."""

from dataclasses import dataclass

import numpy as np

from jaxqueue.planning.answer import Estimate
from jaxqueue.planning.staffing import search
from jaxqueue.planning.staffing.demand import Figure
from jaxqueue.planning.staffing.goal import Goal
from jaxqueue.planning.staffing.outcome import Outcome, as_told, outcome, row_labels
from jaxqueue.planning.staffing.search import FRESH, Confirmed

# Each change: the argument of `Demand.figures`, its value today, one unit of the slope, and that unit in words.
_CHANGES = {
    "10% more calls": ("volume", 1.0, 0.01, "1% more calls"),
    "10 s more handling": ("extra", 0.0, 1.0, "1 s more handling"),
}


@dataclass(frozen=True, kw_only=True)
class WhatIf:
    """One change, with the servers as planned."""

    change: str
    outcome: Outcome | None  # simulated. It is None where the queue would grow without end.
    figure: str  # the first target's, of which the rest speak
    unit: str
    slope: Estimate | None  # for each unit
    by_derivative: bool  # or else by a difference over one unit, on the same random numbers
    first_to_fail: str | None
    fails_after: float | None  # units


def what_ifs(goal: Goal, plan: Confirmed) -> tuple[WhatIf, ...]:
    demand, servers = goal.demand, plan.servers
    paths, (name, limit) = search.paths_for(demand) // 4, next(iter(goal.targets.limits.items()))
    # The noise of a score grows with the calls since the queue was last closed, and that of a difference does not.
    by_derivative = (
        not demand.is_steady and float(max(demand.forecast.calls[run].sum() for run in demand.runs)) <= 4 * paths
    )
    derivatives = demand.slopes(servers, 2 * paths, FRESH, name) if by_derivative else []
    base = None if by_derivative else demand.figures(servers, paths, FRESH)[name]
    found = []
    for place, (change, (argument, today, unit, unit_name)) in enumerate(_CHANGES.items()):
        far = _changed(goal, plan, paths, argument, today + 10 * unit)
        if base is None:
            slope = Figure(*(unit * part for part in derivatives[place]))
        else:
            near = _changed(goal, plan, paths, argument, today + unit)
            slope = near[name].less(base) if near else None
        first, after = _first_to_fail(goal, plan, name, limit, slope) if slope else (None, None)
        figure, told = as_told(name, goal.overall(name, slope, servers) if slope else None, is_slope=True)
        found.append(
            WhatIf(
                change=change,
                outcome=outcome(goal, servers, far) if far else None,
                figure=figure,
                unit=unit_name,
                slope=told[0] if told else None,
                by_derivative=by_derivative,
                first_to_fail=first,
                fails_after=after,
            )
        )
    return tuple(found)


def _changed(goal: Goal, plan: Confirmed, paths: int, argument: str, value: float) -> dict[str, Figure] | None:
    demand = goal.demand
    growth = value if argument == "volume" else 1 + value / demand.forecast.handling[0]
    highest = 1 - 1e-9 if demand.is_exact else 0.98
    if demand.is_steady and demand.patience is None and growth * demand.load[0] > highest * plan.servers[0]:
        return None
    return demand.figures(plan.servers, paths, FRESH, **{argument: value})


def _first_to_fail(
    goal: Goal, plan: Confirmed, name: str, limit: float, slope: Figure
) -> tuple[str | None, float | None]:
    """A figure grows about geometrically, so the line is drawn through its logarithm."""
    now, slope = (goal.pooled(name, figure, plan.servers) for figure in (plan.figures[name], slope))
    rises = np.flatnonzero((slope.mean > 2 * slope.stderr) & (now.mean > 0))
    if not rises.size:
        return None, None
    room = np.log(limit / now.mean[rises]) * now.mean[rises] / slope.mean[rises]
    return row_labels(goal)[rises[np.argmin(room)]], float(room.min())
