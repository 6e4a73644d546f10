"""What is to be minimised, and under which simulated constraints."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxqueue.drivers.parameters import Parameters
from jaxqueue.measures import Measure
from jaxqueue.models import Model
from jaxqueue.models.base import require_model
from jaxqueue.optimize.constraints import AtMost, Region
from jaxqueue.optimize.optimum import Iterate
from jaxqueue.optimize.oracle import WIDE, Cost, Local, Oracle, Seeds, constant


class Objective:
    """It works on the flat θ, and keeps the history."""

    def __init__(
        self,
        model: Callable[[Any], Model],
        parameters: Parameters,
        measure: Measure | None,
        cost: Callable[[Any], Any] | None,
        region: Region,
        levels: list[AtMost],
        seed: int,
    ) -> None:
        def build(flat: Any) -> Model:
            return require_model(model(parameters.unflatten(flat)))

        self.parameters, self.region, self.levels, self.build = parameters, region, levels, build
        self.start = region.nearest(parameters.flat)
        self.cost = Cost(lambda flat: 0.0 if cost is None else cost(parameters.unflatten(flat)))
        self.cost(self.start)
        seeds, finite = Seeds(seed), build(self.start).length is not None
        means = [level._as_mean(finite) for level in levels]
        self.main = None if measure is None else Oracle(build, measure, self.start, region, seeds)
        self.limited = [(Oracle(build, mean, self.start, region, seeds), limit) for mean, limit in means]
        self.history: list[Iterate] = []
        self.never_zero = np.array([self._refuses(self.start * (1 - axis)) for axis in np.eye(len(self.start))])

    @property
    def oracles(self) -> list[Oracle]:
        return [*([self.main] if self.main else []), *(oracle for oracle, _ in self.limited)]

    @property
    def on_net(self) -> bool:
        return all(oracle.on_net for oracle in self.oracles)

    @property
    def steps(self) -> int:
        return sum(oracle.steps for oracle in self.oracles)

    def scale(self, theta: np.ndarray) -> np.ndarray:
        """The size against which a change in each parameter is judged. One that can be 0 needs a floor."""
        start = np.abs(self.start)
        floor = 0.25 * np.where(start > 0, start, start.mean() or 4.0)
        return np.maximum(np.abs(theta), np.where(self.never_zero, 0, floor))

    def _refuses(self, theta: np.ndarray) -> bool:
        try:
            with np.errstate(all="ignore"):
                self.build(theta)
        except (ValueError, ZeroDivisionError):
            return True
        return False

    def relaxation(self, theta: np.ndarray) -> float:
        """Raises where θ is outside the range of the model or of the cost."""
        self.cost(theta)
        return max(oracle.relaxation(theta) for oracle in self.oracles)

    def sample(self, theta: np.ndarray, paths: int, *, curvature: bool = True) -> list[Local]:
        """The objective, and then each constraint less its limit. Each has paths of its own."""
        own = self.cost(theta)
        if self.main:
            own = own.plus(
                self.main(theta, paths) if curvature else self.main.slope(theta, paths, cross=len(theta) <= WIDE)
            )
        return [own, *(oracle(theta, paths).plus(constant(-limit, len(theta))) for oracle, limit in self.limited)]

    def note(self, theta: np.ndarray, local: Local, paths: int) -> None:
        stderr = float(np.sqrt(local.covariance[0, 0]))
        self.history.append(Iterate(self.parameters.unflatten(theta.copy()), local.value, stderr, paths, self.steps))
