"""Run an optax optimiser on simulated gradients, and then measure how far it is from the optimum."""

from typing import Any

import numpy as np

from jaxqueue.optimize import quadratic
from jaxqueue.optimize.newton import Outcome
from jaxqueue.optimize.objective import Objective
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
    stepper = Stepper(optimizer, objective.parameters.unflatten, objective.start)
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
    scale, known = objective.scale(theta), objective.sample(theta, _UPDATES * _PATHS)
    step = quadratic.solve(known, np.zeros(0), theta, objective.region, scale, 1.0)
    near = step.curved and not step.cut_short and np.all(np.abs(step.change) <= 4 * step.stderr + rtol * scale)
    trouble = (
        "A Newton step from here does not vanish in its noise, so this is not the optimum, or not the only one. "
        "Tune the optimizer, or leave it out."
    )
    return Outcome(theta, np.hypot(step.stderr, step.change), "" if near else trouble)
