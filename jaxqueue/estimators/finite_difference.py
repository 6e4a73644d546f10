"""Central differences with common random numbers."""

from dataclasses import dataclass, field, replace
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxqueue import checks
from jaxqueue.calculus import monomials
from jaxqueue.calculus.order_guard import Limit
from jaxqueue.estimators import scan
from jaxqueue.estimators.analysis import lattice
from jaxqueue.estimators.analysis.analysis import Analysis
from jaxqueue.estimators.analysis.verdicts import Verdict
from jaxqueue.estimators.base import Estimates, Estimator, Method
from jaxqueue.estimators.ipa import Pathwise
from jaxqueue.estimators.problem import Problem, Reading, Stream
from jaxqueue.estimators.stencils import stencil


@dataclass(frozen=True)
class FiniteDifference(Method):
    """Central differences, with the same random numbers at every point. It takes anything, and is biased.

    The bias shrinks as `step ** 2`, while the noise of higher orders grows. Order `k` reaches
    `ceil(k / 2)` steps to either side of θ.

    Args:
        step: The distance between points, in the units of θ.

    Raises:
        ValueError: If `step` is not positive.

    Example:
        >>> import warnings, jaxqueue as jq
        >>> def queue(service):
        ...     gap = jq.Deterministic(value=1.0)
        ...     return jq.Queue(arrival=gap, service=jq.Deterministic(value=service), customers=3)
        >>> with warnings.catch_warnings(action="ignore", category=jq.BiasWarning):
        ...     result = jq.derivatives(queue, 2.0, jq.Last("wait"), order=1, method=jq.FiniteDifference(step=0.5))
        >>> print(result.mean[1], result.unbiased[1])
        2.0 False
    """

    step: float = field(kw_only=True)

    _differentiates_paths: ClassVar[bool] = False
    _steps_theta: ClassVar[bool] = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "step", float(checks.positive("step", self.step, rank=0)))

    def _judge(self, analysis: Analysis, readings: list[Reading]) -> Verdict:
        return Verdict(Limit(0, "A finite difference has a bias of the order of its step squared."))

    def _surrogate(self, analysis: Analysis, problem: Problem) -> None:
        return None

    def _estimator(self, analysis: Analysis, problem: Problem) -> Estimator:
        orders = range(problem.order + 1)
        stencils = [
            [stencil(index, problem.parameters) for index in monomials.distinct(problem.parameters, k)] for k in orders
        ]
        points = list(dict.fromkeys(point for group in stencils for one in group for point in one))
        weights = [np.array([[s.get(p, 0.0) for p in points] for s in stencils[k]]) / self.step**k for k in orders]
        try:
            models = [analysis.at(analysis.theta + self.step * np.array(point)) for point in points]
        except ValueError as error:
            raise ValueError(
                f"A step of {self.step:g} leaves the model's range. Take a smaller one, or leave out of θ what "
                f"is at its edge. {error}"
            ) from None
        arrays = [eqx.filter(model, eqx.is_array) for model in models]
        stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *arrays)
        return Differences(eqx.combine(stacked, models[0]), tuple(weights[1:]))


class Differences(Estimator):
    """The model and its inputs at each point of a stencil, of which θ₀ is the first."""

    points: PyTree
    weights: tuple[Float[np.ndarray, "distinct points"], ...]

    def copies(self, problem: Problem) -> int:
        return self.weights[0].shape[1] if self.weights else 1

    def estimate(self, problem: Problem, stream: Stream) -> Estimates:
        def values(point: PyTree) -> list[Array]:
            model = lattice.recast(point[0], type(problem.model))
            moved = replace(problem, model=model, inputs=point[1], order=0)
            return [total.value for total in scan.sum_outputs(Pathwise(), moved, stream)]

        def differences(value: Array) -> list[Array]:
            return [
                value[:1],
                *(jnp.tensordot(w, value - value[0], 1, precision="highest") for w in self.weights),
            ]

        return Estimates(list(map(differences, eqx.filter_vmap(values)(self.points))))
