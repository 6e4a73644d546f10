"""Run an optax optimiser on simulated gradients, and then measure how far it is from the optimum."""

from typing import Any

import numpy as np

from jaxqueue.optimize import quadratic
from jaxqueue.optimize.newton import Outcome
from jaxqueue.optimize.objective import Objective
from jaxqueue.optimize.oracle import WIDE
from jaxqueue.optimize.safeguards import pulled_back, require_sense
from jaxqueue.optimize.stepper import Stepper

_UPDATES = 400
_PATHS = 1024


def search(objective: Objective, optimizer: Any, rtol: float) -> Outcome:
    """The mean of the second half of the iterates. Its error is the Newton step that remains, with its noise."""
    if objective.limited:
        raise ValueError(
            "An optax optimiser cannot keep to AtMost. Leave optimizer out, or put a penalty in the measure."
        )
    stepper = Stepper(optimizer, objective.parameters.moving, objective.start)
    # The gradient is taken at the first point, and the last is the answer. Only `lookahead` has two.
    points, iterates = [objective.start] * stepper.points, []
    for _ in range(_UPDATES):
        (local,) = objective.sample(points[0], _PATHS, curvature=False)
        objective.note(points[0], local, _PATHS)
        points = [
            pulled_back(objective, point, objective.region.nearest(point + change) - point)[0]
            for point, change in zip(points, stepper(points, local.value, local.gradient), strict=True)
        ]
        require_sense(objective, points[0], [local], "", False)
        iterates.append(points[-1])
    theta = objective.region.nearest(np.mean(iterates[_UPDATES // 2 :], 0))
    if len(theta) > WIDE:
        return _by_wandering(objective, theta, np.array(iterates[_UPDATES // 2 :]))
    scale, known = objective.scale(theta), objective.sample(theta, _UPDATES * _PATHS)
    step = quadratic.solve(known, np.zeros(0), theta, objective.region, scale, 1.0)
    near = step.curved and not step.cut_short and np.all(np.abs(step.change) <= 4 * step.stderr + rtol * scale)
    trouble = (
        "A Newton step from here does not vanish in its noise, so this is not the optimum, or not the only one. "
        "Tune the optimizer, or leave it out."
    )
    return Outcome(theta, np.hypot(step.stderr, step.change), "" if near else trouble)


def _by_wandering(objective: Objective, theta: np.ndarray, iterates: np.ndarray) -> Outcome:
    """For so many parameters that a Hessian is out of reach, and the optimum is seldom one point."""
    values = np.array([step.value for step in objective.history[-_UPDATES // 2 :]]).reshape(2, -1)
    fall, noise = values[0].mean() - values[1].mean(), np.sqrt(values.var(1, ddof=1).sum() / values.shape[1])
    trouble = "The objective was still falling at the end, so this may not be the optimum. Raise the learning rate."
    return Outcome(theta, iterates.std(0), trouble if fall > 3 * noise + 1e-3 * abs(values[1].mean()) else "")
