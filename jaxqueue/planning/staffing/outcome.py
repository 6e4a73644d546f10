"""What a staffing achieves, as its reader would have it: in each period, and over the whole forecast."""

from dataclasses import dataclass, field

import numpy as np

from jaxqueue.planning.answer import OPTIONAL, Estimate
from jaxqueue.planning.staffing.demand import Figure, Figures, Servers
from jaxqueue.planning.staffing.goal import Goal


@dataclass(frozen=True, kw_only=True)
class Achieved:
    """A figure is None if nothing asked for it. Where there are no calls, nobody is late."""

    servers: int
    service_level: Estimate | None = field(default=None, metadata=OPTIONAL)
    wait: Estimate
    abandoned: Estimate | None = field(default=None, metadata=OPTIONAL)
    occupancy: Estimate | None = field(default=None, metadata=OPTIONAL)


@dataclass(frozen=True, kw_only=True)
class Outcome(Achieved):
    """Over the whole forecast, so `servers` counts server-periods."""

    misses: tuple[str, ...]  # the periods that miss a target, or the days if the targets are for whole days


def outcome(goal: Goal, servers: Servers, figures: Figures) -> Outcome:
    told = dict(as_told(name, goal.overall(name, figure, servers)) for name, figure in figures.items())
    misses = tuple(np.array(row_labels(goal), object)[goal.misses(figures, servers)])
    return Outcome(servers=int(servers.sum()), misses=misses, **{name: rows[0] for name, rows in told.items()})


def by_period(servers: Servers, figures: Figures) -> list[Achieved]:
    told = dict(as_told(name, figure) for name, figure in figures.items())
    return [Achieved(servers=int(n), **{name: rows[i] for name, rows in told.items()}) for i, n in enumerate(servers)]


def as_told(name: str, figure: Figure | None, *, is_slope: bool = False) -> tuple[str, list[Estimate]]:
    if name == "late":
        name, figure = "service_level", figure and figure._replace(mean=(not is_slope) - figure.mean)
    return name, figure.estimates() if figure else []


def row_labels(goal: Goal) -> list[str]:
    firsts, forecast = goal.members.argmax(1), goal.demand.forecast
    if goal.targets.whole_day:
        return [forecast.days[day] or "the day" for day in goal.demand.days[firsts]]
    return [forecast.labels[first] for first in firsts]
