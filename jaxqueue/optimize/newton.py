"""A stochastic Newton method in a trust region, which adds paths as it closes in.

It stops when the Newton step is lost in its own noise, and that noise is small enough.
"""

import math
from typing import NamedTuple

import numpy as np

from jaxqueue.engine.streams import MOST_PATHS, SOBOL_PATHS
from jaxqueue.optimize import quadratic
from jaxqueue.optimize.objective import Objective
from jaxqueue.optimize.oracle import Local
from jaxqueue.optimize.pooling import carried, pooled
from jaxqueue.optimize.safeguards import pulled_back, require_sense, require_slope, violated

_MOST_ITERATIONS = 100
_MOST_STEPS = 2**31  # simulated
_WIDEST = 0.75  # trust radius, in scales: short of 1, so that a step leaves a rate above 0
_PATIENCE = 10  # iterations in a row that may be turned back
_TRUSTED = 1024  # the fewest paths whose standard error may end the search


class Outcome(NamedTuple):
    theta: np.ndarray
    stderr: np.ndarray
    trouble: str = ""  # why it has not converged


class _Reach(NamedTuple):
    """How a step compares with its own noise."""

    settled: bool  # within noise, or too small to matter, where there is next to no noise
    looseness: float  # the widest interval, over the width that is asked for
    signal: float  # the step's length
    noise: float  # and that of its standard errors

    @staticmethod
    def of(step: quadratic.Step, scale: np.ndarray, rtol: float) -> "_Reach":
        change, stderr = np.abs(step.change) / scale, step.stderr / scale
        settled = not step.cut_short and bool(np.all(change <= 3 * stderr + 0.1 * rtol))
        return _Reach(settled, 1.96 * stderr.max() / rtol, math.hypot(*change), math.hypot(*stderr))


def search(objective: Objective, rtol: float) -> Outcome:
    theta, radius, multipliers = objective.start, 0.5, np.zeros(len(objective.limited))
    paths = _first_paths(objective)
    known, refusals, blocked = objective.sample(theta, paths), 0, 0
    while True:
        scale = objective.scale(theta)
        step = quadratic.solve(known, multipliers, theta, objective.region, scale, radius)
        multipliers, reach = step.multipliers, _Reach.of(step, scale, rtol)
        target, refusal = pulled_back(objective, theta, step.change)
        objective.note(target, carried(known[0], target - theta), paths)
        refusals = refusals + 1 if refusal else 0
        blocked = blocked + 1 if not step.feasible and not step.cut_short and violated(known) else 0
        require_sense(objective, target, known, refusal if refusals > _PATIENCE else "", blocked > 2)
        precise = reach.settled and reach.looseness <= 1 and paths >= _TRUSTED
        if precise and step.feasible and step.curved and not refusal:
            return Outcome(target, step.stderr)
        require_slope(objective, theta, known[0], paths, reach.settled and step.flat)

        paths = min(math.ceil(paths * _growth(objective, paths, reach)), MOST_PATHS)
        work = objective.steps + paths * sum(oracle.length for oracle in objective.oracles)
        if work > _MOST_STEPS or len(objective.history) >= _MOST_ITERATIONS:
            require_sense(objective, theta, known, refusal, violated(known))
            return _given_up(theta, step)

        fresh, moved = objective.sample(target, paths), target - theta
        if _overshot(known, fresh, multipliers, moved) and step.feasible:
            radius = np.abs(moved / scale).max() / 3
            continue
        radius = min(2 * radius, _WIDEST) if step.cut_short and not refusal else max(radius, 0.05)
        theta, known = target, [pooled(carried(old, moved), new, scale) for old, new in zip(known, fresh, strict=True)]


def _first_paths(objective: Objective) -> int:
    # A constraint may be on a rare event, and a steady state needs paths enough to check its warm-up.
    if objective.limited or any(oracle.measure._is_steady for oracle in objective.oracles):
        return _TRUSTED
    return 16 if objective.on_net else 32


def _growth(objective: Objective, paths: int, reach: _Reach) -> float:
    """Once noise hides the way, paths grow towards the number that the stopping test needs."""
    if not reach.settled and reach.signal >= 3 * reach.noise:
        return 1.2 if reach.signal < 10 * reach.noise and not objective.on_net else 1
    if reach.looseness < 1:
        return 4 if paths < _TRUSTED else 2
    if paths < SOBOL_PATHS:
        # Small steps waste fewest paths. But a net is even only at a power of 2, and a differenced Hessian is dear.
        return 2 if objective.on_net or any(2 not in oracle.choices for oracle in objective.oracles) else 1.3
    return min(max(0.8 * reach.looseness**2, 1.5), 6)


def _overshot(before: list[Local], after: list[Local], multipliers: np.ndarray, move: np.ndarray) -> bool:
    """Whether the Lagrangian rose along the move, by the trapezium rule on its slopes, beyond doubt."""
    pairs = [(weight, local) for side in (before, after) for weight, local in zip([1, *multipliers], side, strict=True)]
    rise = sum(weight * local.gradient @ move for weight, local in pairs)
    variance = sum(weight**2 * move @ local.covariance[1:, 1:] @ move for weight, local in pairs)
    # A move that restores a constraint is meant to cost something.
    return not any(local.value > 0 for local in before[1:]) and bool(
        rise > 3 * np.sqrt(variance) + 1e-12 * abs(before[0].value)
    )


def _given_up(theta: np.ndarray, step: quadratic.Step) -> Outcome:
    why = "It ran out of work before θ was known to rtol" if step.curved else "The objective is too flat here to fix θ"
    return Outcome(theta, np.hypot(step.stderr, step.change), f"{why}, so this may not be the optimum.")
