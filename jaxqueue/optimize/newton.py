"""A stochastic Newton method in a trust region, which adds paths as it closes in.

No path is wasted: what earlier iterates learned is carried to the new θ along their Hessian, and pooled with the
new sample. It stops when the Newton step is lost in its own noise, and that noise is small enough.
"""

import math
from typing import NamedTuple

import numpy as np

from jaxqueue.engine.streams import MOST_PATHS
from jaxqueue.optimize import quadratic
from jaxqueue.optimize.objective import Objective
from jaxqueue.optimize.oracle import Local

_MOST_ITERATIONS = 100
_MOST_STEPS = 2**31  # simulated
_FARTHEST = 1e6  # the factor by which a parameter's scale may grow or shrink
_WIDEST = 0.75  # trust radius, in scales: short of 1, so that a step leaves a rate above 0
_CARRY_ERROR = 0.25  # of a change that is predicted from the Hessian
_CONVINCING = 2**15  # paths, before an objective is called flat
_PATIENCE = 10  # iterations in a row that may be turned back


class Outcome(NamedTuple):
    theta: np.ndarray
    stderr: np.ndarray
    trouble: str = ""  # why it has not converged


def search(objective: Objective, rtol: float) -> Outcome:
    theta, radius, multipliers = objective.start, 0.5, np.zeros(len(objective.limited))
    # A constraint may be on a rare event, and a steady state needs paths enough to check its warm-up.
    paths = 1024 if objective.limited or any(oracle.measure._is_steady for oracle in objective.oracles) else 32
    known, refusals, blocked = objective.sample(theta, paths), 0, 0
    while True:
        scale = objective.scale(theta)
        step = quadratic.solve(known, multipliers, theta, objective.region, scale, radius)
        multipliers, stderr = step.multipliers, np.sqrt(np.diagonal(step.covariance).clip(0))
        target, refusal = pulled_back(objective, theta, step.change)
        objective.note(target, _carried(known[0], target - theta), paths)
        refusals = refusals + 1 if refusal else 0
        blocked = blocked + 1 if not step.feasible and not step.cut_short and _violated(known) else 0
        require_sense(objective, target, known, refusal if refusals > _PATIENCE else "", blocked > 2)

        # Within noise, or too small to matter, where there is next to no noise.
        settled = not step.cut_short and bool(np.all(np.abs(step.change) <= 3 * stderr + 0.1 * rtol * scale))
        looseness = float(np.max(1.96 * stderr / (rtol * scale)))
        if settled and step.feasible and step.curved and looseness <= 1 and not refusal and paths >= 1024:
            return Outcome(target, stderr)
        if paths > _CONVINCING and ((settled and step.flat) or _fades(objective, theta, known[0])):
            raise ValueError(
                f"The objective is flat, in some direction, from {_show(objective, theta)}, so it has no one optimum. "
                "Add a cost, drop a parameter that has no effect, or start where the measure responds."
            )
        signal, noise = np.linalg.norm(step.change / scale), np.linalg.norm(stderr / scale)
        growth = _growth(objective, paths, looseness) if settled or signal < 3 * noise else 1.2
        paths = min(math.ceil(paths * (growth if settled or signal < 10 * noise else 1)), MOST_PATHS)
        work = objective.steps + paths * sum(oracle.length for oracle in objective.oracles)
        if work > _MOST_STEPS or len(objective.history) >= _MOST_ITERATIONS:
            break

        fresh, moved = objective.sample(target, paths), target - theta
        if _overshot(known, fresh, multipliers, moved) and step.feasible:
            radius = np.abs(moved / scale).max() / 3
            continue
        radius = min(2 * radius, _WIDEST) if step.cut_short and not refusal else max(radius, 0.05)
        theta, known = (
            target,
            [_pooled(_carried(old, moved), new, scale) for old, new in zip(known, fresh, strict=True)],
        )
    require_sense(objective, theta, known, refusal, _violated(known))
    reason = (
        "It ran out of work before θ was known to rtol" if step.curved else "The objective is too flat here to fix θ"
    )
    return Outcome(theta, np.hypot(stderr, step.change), f"{reason}, so this may not be the optimum.")


def _growth(objective: Objective, paths: int, looseness: float) -> float:
    """Once noise hides the way, paths grow towards the number that the stopping test needs."""
    if looseness < 1:
        return 4 if paths < 1024 else 2
    if paths < 4096:
        # Small steps waste fewest paths, but a differenced Hessian makes each step dear.
        return 1.3 if all(2 in oracle.choices for oracle in objective.oracles) else 2
    return min(max(0.8 * looseness**2, 1.5), 6)


def _fades(objective: Objective, theta: np.ndarray, local: Local) -> bool:
    """Whether the search chases ever rarer events towards a plateau, as when nothing is charged for idle time."""
    if objective.limited or np.sqrt(local.covariance[0, 0]) < 0.03 * abs(local.value):
        return False
    beyond, _ = pulled_back(objective, theta, objective.region.nearest(2 * theta - objective.start) - theta)
    (there,) = objective.sample(beyond, _CONVINCING, curvature=False)
    return there.value < local.value and not there.gradient.any()


def pulled_back(objective: Objective, theta: np.ndarray, change: np.ndarray) -> tuple[np.ndarray, str]:
    """Halve a step until the model takes it, and is not so near saturation that a run would crawl."""
    bearable, refusal = max(6 * objective.relaxation(theta), 100), ""
    for _ in range(30):
        target = np.clip(theta + change, objective.region.low, objective.region.high)
        try:
            relaxation = objective.relaxation(target)
            if relaxation <= min(bearable, 1e5):
                return target, refusal
            refusal = refusal or "The load comes too near 1."
        except ValueError as error:
            refusal = str(error)
        change = change / 2
    return theta, refusal


def _carried(local: Local, move: np.ndarray) -> Local:
    """What a model says of θ + move, with a variance for what it may get wrong."""
    slope = local.hessian @ move
    change = np.r_[(local.gradient + slope / 2) @ move, slope]
    doubt = np.r_[_CARRY_ERROR**2 * change[0] ** 2, _CARRY_ERROR**2 * slope**2 + local.hessian_variance @ move**2]
    return local._replace(first=local.first + change, covariance=local.covariance + np.diag(doubt))


def _pooled(old: Local, new: Local, scale: np.ndarray) -> Local:
    def share(before: float, now: float) -> float:
        return now / (before + now) if now else 0.0

    # A sample that met few events, or none, understates its own error, and must not outvote one that met many.
    before, now = np.diagonal(old.covariance), np.diagonal(new.covariance)
    contradicted = (old.first - new.first) ** 2 > 25 * (before + now)
    if np.any((now > 0) & ((before == 0) | contradicted)):
        return new
    weight = share(*(float(variances @ np.r_[1.0, scale] ** 2) for variances in (before, now)))
    # An old Hessian is off by about as much as the old gradient turned out to be, so it counts for no more.
    curved = min(weight, share(float(old.hessian_variance.sum()), float(new.hessian_variance.sum())))
    return Local(
        weight * old.first + (1 - weight) * new.first,
        weight**2 * old.covariance + (1 - weight) ** 2 * new.covariance,
        curved * old.hessian + (1 - curved) * new.hessian,
        curved**2 * old.hessian_variance + (1 - curved) ** 2 * new.hessian_variance,
    )


def _overshot(before: list[Local], after: list[Local], multipliers: np.ndarray, move: np.ndarray) -> bool:
    """Whether the Lagrangian rose along the move, by the trapezium rule on its slopes, beyond doubt."""
    pairs = [(weight, local) for side in (before, after) for weight, local in zip([1, *multipliers], side, strict=True)]
    rise = sum(weight * local.gradient @ move for weight, local in pairs)
    variance = sum(weight**2 * move @ local.covariance[1:, 1:] @ move for weight, local in pairs)
    # A move that restores a constraint is meant to cost something.
    return not any(local.value > 0 for local in before[1:]) and bool(rise > 3 * np.sqrt(variance) + 1e-12)


def _violated(known: list[Local]) -> bool:
    return any(local.value > 4 * np.sqrt(local.covariance[0, 0]) for local in known[1:])


def require_sense(objective: Objective, theta: np.ndarray, known: list[Local], refusal: str, blocked: bool) -> None:
    growth = objective.scale(theta) / objective.scale(objective.start)
    runaway = np.any(growth > _FARTHEST)
    if np.any(growth < 1 / _FARTHEST):
        refusal = refusal or "The model does not take 0."
    if _violated(known) and (blocked or refusal or runaway):
        worst = int(np.argmax([local.value for local in known[1:]]))
        limit = objective.limited[worst][1]
        raise ValueError(
            f"{objective.levels[worst]} cannot be met. The nearest that the search came is "
            f"{known[1 + worst].value + limit:.4g} against {limit:.4g}, at {_show(objective, theta)}. "
            "Relax the limit, widen the bounds, or start nearer to it."
        )
    if runaway:
        raise ValueError(
            f"The problem is unbounded: the objective still falls at {_show(objective, theta)}. Add a cost or bounds."
        )
    if refusal:
        raise ValueError(
            f"The objective keeps falling towards the edge of the model's range, at {_show(objective, theta)}, "
            f"so there is no optimum inside it. Add a cost or bounds. Past the edge: {refusal}"
        )


def _show(objective: Objective, theta: np.ndarray) -> str:
    pairs = [f"{name} = {value:.4g}" for name, value in zip(objective.parameters.names, theta, strict=True)]
    return ", ".join(pairs[:6]) + ", ..." * (len(pairs) > 6)
