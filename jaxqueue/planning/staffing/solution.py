"""From a goal to its whole answer: the plan, Erlang C's beside it, the roster and the what-ifs."""

from collections.abc import Iterator

import numpy as np

from jaxqueue.planning.arguments import named
from jaxqueue.planning.staffing import erlang, roster, search
from jaxqueue.planning.staffing.goal import Goal
from jaxqueue.planning.staffing.outcome import by_period, outcome
from jaxqueue.planning.staffing.plan import Assumed, Period, Roster, StaffingPlan
from jaxqueue.planning.staffing.sensitivity import what_ifs
from jaxqueue.report.words import DAY


def solve(goal: Goal, assumed: Assumed, choices: roster.Choices | None, notes: tuple[str, ...]) -> StaffingPlan:
    demand, forecast, paths = goal.demand, goal.demand.forecast, search.paths_for(goal.demand)
    servers, figures = plan = search.fewest_servers(goal)
    people = roster.people_for(servers, assumed.shrinkage)
    covered = choices and roster.cover(goal, choices, servers, assumed.shrinkage)
    rostered = covered and (roster.servers_from(covered.people, assumed.shrinkage), covered.figures)
    usual = None
    if goal.targets.limits.keys() != {"abandoned"}:
        hires = np.maximum(erlang.hires(demand.load, forecast.handling, goal.targets), demand.fewest)
        usual = hires, figures if np.array_equal(hires, servers) else demand.figures(hires, paths // 2, search.FRESH)
    beside, on_roster = ([None] * len(servers) if other is None else by_period(*other) for other in (usual, rostered))
    periods = tuple(
        Period(
            **vars(own),
            start=forecast.labels[i],
            calls=float(forecast.calls[i]),
            handling=float(forecast.handling[i]),
            people=int(people[i]),
            erlang_c=beside[i],
            rostered=int(covered.people[i]) if covered else None,
            roster=on_roster[i],
        )
        for i, own in enumerate(by_period(servers, figures))
    )
    return StaffingPlan(
        periods=periods,
        total=outcome(goal, servers, figures),
        erlang_c=usual and outcome(goal, *usual),
        roster=Roster(
            shifts=covered.hires, cost=sum(one.cost for one in covered.hires), outcome=outcome(goal, *rostered)
        )
        if covered and rostered
        else None,
        what_if=what_ifs(goal, plan),
        targets=goal.targets,
        model=assumed,
        paths=0 if demand.is_exact else paths,
        seed=demand.seed,
        notes=notes,
        caveats=tuple(demand.caveats),
        warnings=tuple(_warnings(goal, plan, covered)),
    )


def _warnings(goal: Goal, plan: search.Confirmed, covered: roster.Covered | None) -> Iterator[str]:
    demand = goal.demand
    if covered and covered.gap > 1e-6:
        yield f"The roster was not proved the cheapest. None costs less by more than {max(covered.gap, 1e-4):.2%}."
    wait = plan.figures["wait"].mean
    if (
        goal.targets.whole_day
        and wait.max() > 5 * (usual := goal.overall("wait", plan.figures["wait"], plan.servers).mean[0]) > 0
    ):
        yield (
            f"A target for the whole day lets some periods go: at {demand.forecast.labels[wait.argmax()]} callers wait "
            f"{wait.max():,.0f} s, against {usual:,.0f} s overall. To protect each, leave out {named('whole_day')}."
        )
    if (
        not demand.is_steady
        and demand.has_calls.all()
        and len(demand.runs) == 1
        and len(wait) * demand.forecast.period >= DAY
    ):
        yield (
            "The queue is taken to start empty. If it never closes, the first period needs more: begin the forecast "
            "an hour earlier."
        )
