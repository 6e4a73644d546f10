"""The fewest servers that meet a goal on the simulated day.

Each period first moves by its own figures, on few paths. Then one server more and one fewer are tried in every period,
which gives each one's effect on its neighbours too, and an integer program picks the best set of such moves. All of
this meets the same customers. Last, the plan must hold on fresh ones.
"""

import logging
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import optimize, sparse

from jaxqueue.planning.staffing import erlang
from jaxqueue.planning.staffing.demand import Demand, Figures, Servers
from jaxqueue.planning.staffing.goal import Goal

SEARCH, FRESH = 0, 1  # the two sets of random numbers
_MARGIN = 2.0  # standard errors by which the search meets a target, so that fresh paths seldom disagree
_WORK = 1.2e9  # of one run on all the paths. Work is counted and not timed, so that one seed gives one plan.
_MOST_PATHS, _FEWEST_PATHS = 2**15, 2**9
_log = logging.getLogger(__name__)


class Confirmed(NamedTuple):
    servers: Servers
    figures: Figures  # on paths that the search did not see


def paths_for(demand: Demand) -> int:
    most = 2**11 if demand.is_steady else _MOST_PATHS
    return int(np.clip(2 ** round(math.log2(_WORK / demand.work)), _FEWEST_PATHS, most))


def fewest_servers(goal: Goal) -> Confirmed:
    demand, paths = goal.demand, paths_for(goal.demand)
    servers = _start(goal)
    servers = _by_counting(goal, servers, paths) if demand.is_steady else _refined(goal, _roughly(goal, servers, paths))
    _tell(demand, "Confirming the plan on fresh paths")
    return confirmed(goal, servers)


def confirmed(goal: Goal, servers: Servers) -> Confirmed:
    while True:
        figures = goal.demand.figures(servers, paths_for(goal.demand), FRESH)
        if not goal.misses(figures, servers).any():
            return Confirmed(servers, figures)
        servers = servers + wanted(goal, figures, servers)


def wanted(goal: Goal, figures: Figures, servers: Servers) -> Servers:
    """One more server for each row that misses, in the period that does most to make it miss."""
    more, parts = np.zeros_like(servers), goal.parts(figures, servers)
    for target, row in np.argwhere(goal.excess(figures, servers) > 0):
        period = int(np.argmax(np.where(goal.members[row], parts[target], -np.inf)))
        # Those who wait as a period ends are served by the next one's servers, so one without calls may need some.
        is_left = period + 1 < len(servers) and not servers[period + 1] and goal.demand.is_open[period + 1]
        more[period + is_left] = 1
    return more


def _start(goal: Goal) -> Servers:
    """Erlang C, for the load as it lags behind the calls: the mean number in service if nobody had to wait."""
    demand, load = goal.demand, goal.demand.load
    handling = demand.forecast.handling
    lives, lagged = demand.forecast.period / handling, load.copy()
    for run in () if demand.is_steady else demand.runs:
        busy = 0.0
        for i in run:
            lagged[i] = load[i] - (busy - load[i]) * math.expm1(-lives[i]) / lives[i]
            busy = load[i] + (busy - load[i]) * math.exp(-lives[i])
    guess = erlang.hires(lagged * (1 + demand.error / 2), handling, goal.targets)
    return np.maximum(guess * demand.has_calls, demand.fewest)


def _by_counting(goal: Goal, servers: Servers, paths: int) -> Servers:
    def meets(servers: Servers) -> bool:
        return not goal.misses(goal.demand.figures(servers, paths, SEARCH), servers, _MARGIN).any()

    low, high, stride = goal.demand.fewest - 1, servers, 1
    while not meets(high):
        low, high, stride = high, high + stride, 2 * stride
    while (high - low).item() > 1:
        # Short strides first, since a queue near overload is slow to simulate.
        middle = np.maximum(high - stride, (low + high) // 2)
        low, high, stride = (low, middle, 2 * stride) if meets(middle) else (middle, high, stride)
    return high


def _roughly(goal: Goal, servers: Servers, paths: int) -> Servers:
    """By the square-root rule, a figure falls about e² times for each √load servers."""
    demand, limits = goal.demand, goal.targets.limits
    reach = np.sqrt(demand.load + (2 * demand.error * demand.load) ** 2 + 1) / 2
    for _ in range(8):
        _tell(demand, f"Trying {servers.sum():,} server-periods")
        figures = demand.figures(servers, paths // 16, SEARCH)
        excess = goal.excess(figures, servers) @ goal.members
        steps = [
            servers * over if name == "occupancy" else np.log1p(over / 1.1) * reach
            for name, over in zip(limits, excess, strict=True)
        ]
        before, step = servers, np.rint(0.8 * np.max(steps, 0)).astype(int)
        servers = np.maximum(servers + step, demand.fewest)
        if np.abs(servers - before).max() <= 1:
            break
    return servers


def _refined(goal: Goal, servers: Servers) -> Servers:
    demand, paths = goal.demand, paths_for(goal.demand)
    is_cheap = paths * demand.work < _WORK / 2
    rounds = (24 if goal.targets.whole_day else 8) if is_cheap else 4
    best, seen, moves, centre = None, set(), None, servers
    for left in reversed(range(rounds)):
        _tell(demand, f"Trying {servers.sum():,} server-periods")
        figures = demand.figures(servers, paths, SEARCH)
        if not goal.misses(figures, servers, _MARGIN / 2).any() and (best is None or servers.sum() < best.sum()):
            best = servers
        seen.add(servers.tobytes())
        if moves is None or (left and (is_cheap or goal.targets.whole_day) and np.abs(servers - centre).max() > 1):
            moves, centre = _effects(goal, servers, paths // 8), servers
        # The last round only mends, so that what follows it has little to do.
        servers = servers + _best_moves(goal, figures, servers, moves, may_cut=left > 0)
        if servers.tobytes() in seen:
            return servers if best is None else best
    return servers if best is None or servers.sum() < best.sum() else best


def _effects(goal: Goal, servers: Servers, paths: int) -> Float[np.ndarray, "targets rows moves"]:
    """The effect on each row of one server more in each period, and then of one fewer.

    Periods that are far enough apart do not feel each other, so one run tries many of them.
    """
    demand, forecast = goal.demand, goal.demand.forecast
    periods, longest = np.arange(len(servers)), max(map(len, demand.runs))
    before = 1 + int((goal.targets.within or 0) // forecast.period)
    apart = min(before + 1 + math.ceil(3 * np.average(forecast.handling, weights=forecast.calls) / forecast.period), 16)
    run_of, place = np.full(len(servers), -1), np.zeros_like(periods)
    for number, run in enumerate(demand.runs):
        run_of[run], place[run] = number, np.arange(len(run))
    lag = periods[:, None] - periods
    feels = (run_of[:, None] == run_of) & ((apart >= longest) | ((lag >= -before) & (lag < apart - before)))
    base = goal.parts(demand.figures(servers, paths, SEARCH), servers)
    effects = np.zeros((len(base), len(goal.members), 2, len(servers)))
    for side, sign in enumerate((1, -1)):
        for first in range(min(apart, longest)):
            _tell(
                demand, f"Weighing one server {'more' if sign > 0 else 'fewer'}, {first + 1} of {min(apart, longest)}"
            )
            tried = demand.is_open & (place % apart == first) & (servers + sign >= demand.fewest)
            changed = servers + sign * tried
            change = goal.parts(demand.figures(changed, paths, SEARCH), changed) - base
            effects[:, :, side, tried] = goal.members @ (change[:, :, None] * feels[:, tried])
    return effects.reshape(*effects.shape[:2], -1)


def _best_moves(goal: Goal, figures: Figures, servers: Servers, effects: np.ndarray, *, may_cut: bool) -> Servers:
    """At most one server more or fewer in each period. A row that no such moves can mend pays for what it lacks."""
    demand, count = goal.demand, len(servers)
    excess = goal.scaled(goal.excess(figures, servers, _MARGIN)).ravel()
    table = effects.reshape(len(excess), -1)
    strongest = np.abs(table).max(1).clip(1e-9)
    table = table / strongest[:, None]
    table[np.abs(table) < 0.01 * (not goal.targets.whole_day)] = 0  # These are mostly noise, and slow the solver.
    lacking, one = sparse.eye_array(len(excess)), sparse.eye_array(count)
    rows = sparse.block_array([[sparse.csr_array(table), -lacking], [sparse.hstack([one, one]), None]])
    can_cut = may_cut & (servers > demand.fewest) & (np.abs(effects).max((0, 1))[count:] > 0)
    found = optimize.milp(
        np.repeat([1.01, -0.99, 1e3], [count, count, len(excess)]),  # Of equal plans, the nearest.
        integrality=np.repeat([1, 0], [2 * count, len(excess)]),
        bounds=optimize.Bounds(0, np.concatenate([demand.is_open, can_cut, np.full(len(excess), np.inf)])),  # pyright: ignore[reportArgumentType]
        constraints=optimize.LinearConstraint(rows, ub=np.concatenate([-excess / strongest, np.ones(count)])),  # pyright: ignore[reportArgumentType]
        options={"node_limit": 200},
    )
    if found.x is None:
        return wanted(goal, figures, servers)
    return np.rint(found.x[:count] - found.x[count : 2 * count]).astype(int)


def _tell(demand: Demand, stage: str) -> None:
    if demand.work * paths_for(demand) > _WORK / 4:
        _log.info(f"{stage}...")
