"""The hybrid estimator: autodiff for the first order, and scores for the rest.

For a series J(ε), let DJ be its derivative along ε, which multiplies term k by k. Autodiff gives DJ as the
mean of a tangent that is linear in the draws' velocities. With the draws held still, that mean is a series
through the velocities and the likelihood ratio alone, and no kink is crossed. Dividing term k by k gives J.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jax.tree_util import Partial
from jaxtyping import Array, PyTree

from jaxqueue import checks
from jaxqueue.calculus import series
from jaxqueue.calculus.expand import push
from jaxqueue.calculus.marks import displacement
from jaxqueue.calculus.order_guard import Limit
from jaxqueue.calculus.series import Series, is_series
from jaxqueue.caveats import Caveat
from jaxqueue.distributions import Distribution
from jaxqueue.distributions.drawing import Draw
from jaxqueue.estimators.analysis import input_checks
from jaxqueue.estimators.analysis.analysis import Analysis
from jaxqueue.estimators.analysis.dataflow import Motion
from jaxqueue.estimators.analysis.verdicts import Verdict, tightest
from jaxqueue.estimators.base import Estimator, Method
from jaxqueue.estimators.estimator import Pilots
from jaxqueue.estimators.problem import Parts, Problem, Reading, Stream, held, initial_state, with_uses
from jaxqueue.estimators.scan import Recursion
from jaxqueue.estimators.scores import twin_tuning
from jaxqueue.estimators.scores.likelihood import Likelihood, Observed, Observing, untaught, used_in


@dataclass(frozen=True)
class Hybrid(Method):
    """Autodiff for the first derivative, and scores for each one after it.

    It takes any model and measure that have kinks but no jumps, such as several servers or overtime. It is
    noisier than `Leibniz` and far quieter than `Score`. From second order on, what moves with θ needs a
    density whose support stays put.

    Args:
        control_variates: Whether to cancel the scores' noise with twin paths at nearby values of θ. They add no bias.
            `None` uses them where a pilot run shows that they pay, as they do on long paths with few parameters.

    Raises:
        TypeError: If `control_variates` is not True, False or None.

    Example:
        >>> import jaxqueue as jq
        >>> def queue(mean):
        ...     return jq.Queue(arrival=jq.Exponential(mean=1.0), service=jq.Exponential(mean=mean), customers=2)
        >>> result = jq.derivatives(queue, 1.0, jq.Last("wait"), method=jq.Hybrid())
        >>> print(abs(result.mean[2] - 0.25) < 4 * result.stderr[2] < 0.05)
        True

    References:
        P. L'Ecuyer, *A unified view of the IPA, SF, and LR gradient estimation techniques*, 1990.
    """

    control_variates: bool | None = None

    def __post_init__(self) -> None:
        checks.option("control_variates", self.control_variates)

    def _judge(self, analysis: Analysis, readings: list[Reading]) -> Verdict:
        limits = [input_checks.weight_limit(analysis.inputs), analysis.path_limit(readings, Motion.UNSCORED)]
        if (pathwise := analysis.path_limit(readings, Motion.ALL)).order < 1:
            limits.append(pathwise)
        for law in analysis.moving_laws:
            drawing = input_checks.draw_limit(law)
            if law._has_density and not law._has_cdf:
                limit = Limit(0, f"Hybrid needs {input_checks.name(law)} to define cdf beside log_density.")
                return Verdict(limit, computable=limit)
            if law._has_density:
                scoring = input_checks.score_limit(law)
                limits.append(scoring._replace(order=scoring.order + 1))
            limits.append(drawing)
        return Verdict(tightest(*limits))

    def _estimator(self, analysis: Analysis, problem: Problem) -> "Tangent":
        return Tangent(*untaught(problem), *_directions(problem))

    def _may_tune(self, analysis: Analysis, problem: Problem, pilots: Pilots) -> bool:
        return twin_tuning.is_tried(self.control_variates, analysis.order - 1, analysis, problem, pilots)

    def _quieter(self, analysis: Analysis, problem: Problem, pilots: Pilots) -> Estimator | None:
        scored = self._estimator(analysis, problem)
        return twin_tuning.tuned(
            bool(self.control_variates), scored, analysis.order - 1, analysis, problem, pilots, scored
        )

    def _caveats(self, analysis: Analysis, readings: list[Reading]) -> list[Caveat]:
        return twin_tuning.caveats(self.control_variates, analysis, analysis.order - 1)

    def _surrogate(self, analysis: Analysis, problem: Problem) -> "Tangent":
        return Tangent(None, np.ones(()), None, None)

    def _as_function(
        self, analysis: Analysis, problem: Problem, parts: Callable[[Array], Parts], theta: Array
    ) -> list[tuple[float, Recursion, Parts]]:
        """Dividing term k by k is the integral of DJ(t ε) / t for t from 0 to 1, which Gauss's rule gives exactly."""
        marked = jax.tree.leaves((analysis.model, analysis.inputs), is_leaf=is_series)
        moving, change = [i for i, leaf in enumerate(marked) if series.moves(leaf)], displacement(theta)

        def at(share: float) -> tuple[Recursion, Parts]:
            point = stop_gradient(theta) + share * change
            _, slopes = jax.jvp(lambda x: [jax.tree.leaves(parts(x))[i] for i in moving], (point,), (change,))
            there, by_place = parts(point), dict(zip(moving, slopes, strict=True))
            direction = jax.tree.structure(there).unflatten(map(by_place.get, range(len(marked))))
            return Tangent(None, np.ones(()), *direction), there

        nodes, weights = np.polynomial.legendre.leggauss(max(1, (analysis.order + 1) // 2))
        return [(float(weight) / 2, *at(float(node + 1) / 2)) for node, weight in zip(nodes, weights, strict=True)]

    def _scores(self, analysis: Analysis) -> bool:
        return True


def _directions(problem: Problem) -> tuple[PyTree, PyTree]:
    """The derivatives along ε of the model and of its inputs."""

    def along(leaf: Any) -> Series | None:
        if not series.moves(leaf):
            return None
        higher = tuple(None if term is None else k * term for k, term in enumerate(leaf.higher, start=1))
        return Series(jnp.zeros_like(leaf.value), higher, vanishes=True)

    return jax.tree.map(along, (problem.model, problem.inputs), is_leaf=is_series)


def _transport(draw: Draw, origin: Draw, made: Draw) -> tuple[Array, Array]:
    """Where the draw that was `made` goes as its law moves, and the log likelihood of what cannot go: the choice."""
    moved = left_out = jnp.zeros(())
    for (law, _, log_weight), base, (source, chosen, _) in zip(
        draw.branches, origin.branches, made.branches, strict=True
    ):
        x, rest = law._transport(base.law, draw.uniform, source) if law._has_hazard else (law._draw(draw.uniform), 0.0)
        moved = jnp.where(chosen, x, moved)
        left_out = jnp.where(chosen, rest + (0.0 if log_weight is None else log_weight), left_out)
    return moved, left_out


class Tangent(Observing):
    """The model's step and its tangent along ε."""

    model_direction: PyTree
    input_direction: PyTree
    _terms_learned: ClassVar[int] = 2

    def at(self, problem: Problem) -> Self:
        model, inputs = _directions(problem)
        return self._with(model_direction=model, input_direction=inputs)

    def start(self, problem: Problem, stream: Stream) -> Any:
        state, slope = push(
            lambda model: initial_state(model, problem.inputs), (problem.model,), (self.model_direction,)
        )
        return state, slope, Likelihood.start(problem), jnp.zeros(())

    def observe(self, problem: Problem, stream: Stream, carry: Any, index: Array) -> tuple[Any, list[Observed]]:
        state, slope, likelihood, score = carry
        origin = problem.draws(stream, index, state)
        made = self._made(problem, stream, index, state, origin)

        def move(inputs: PyTree) -> tuple[list[Array], list[Array]]:
            draws = replace(problem, inputs=inputs).draws(stream, index, carry[0])
            pairs = list(map(_transport, *map(jax.tree.leaves, (draws, origin, made))))
            return [moved for moved, _ in pairs], [rest for _, rest in pairs]

        def step(model: Any, state: Any, draws: Any) -> Any:
            state, record = model.step(state, draws)
            return state, tuple(reading(model, record) for reading in problem.readings)

        _, (velocities, step_scores) = push(move, (problem.inputs,), (self.input_direction,))
        primals = problem.model, state, jax.tree.map(held, made)
        tangents = self.model_direction, slope, jax.tree.structure(origin).unflatten(velocities)
        (state, readings), (slope, reading_slopes) = push(step, primals, tangents)
        used = used_in(problem, state)
        likelihood = likelihood.times(origin, used)
        for (_, is_used), step_score in zip(with_uses(origin, used), step_scores, strict=True):
            score += jnp.where(is_used, step_score, 0.0)

        return (state, slope, likelihood, score), [
            Observed(stop_gradient(x) + x_slope, Partial(_weighed, x, x_slope, score, self.weight(likelihood)))
            for x, x_slope in zip(readings, reading_slopes, strict=True)
        ]

    def _made(self, problem: Problem, stream: Stream, index: Array, state: Any, origin: PyTree[Draw]) -> PyTree[Draw]:
        """The draws that the path takes."""
        return origin

    def compared(self, seen: Array) -> Array:
        return displacement(seen)

    def twin(self, problem: Problem, source: PyTree[Distribution]) -> tuple[Recursion, Problem]:
        # A twin's polynomial has no constant term, so its last order is never needed.
        order = problem.order - 1
        twin = _Twin(None, self.gain, self.model_direction, self.input_direction, source)
        return series.truncated((twin, replace(problem, order=order)), order)

    def finish(self, total: Series) -> Series:
        higher = tuple(None if term is None else term / k for k, term in enumerate(total.higher, start=1))
        return Series(total.value, higher)


class _Twin(Tangent):
    """The same tangent, as a function of the draws, on draws that other laws have made."""

    source: PyTree[Distribution]

    def _made(self, problem: Problem, stream: Stream, index: Array, state: Any, origin: PyTree[Draw]) -> PyTree[Draw]:
        def made(own: Draw, other: Draw) -> Draw:
            pairs = zip(own.branches, other.branches, strict=True)
            return Draw([b if a.law._has_density else b._replace(law=a.law) for a, b in pairs], own.uniform)

        return jax.tree.map(made, origin, replace(problem, inputs=self.source).draws(stream, index, state))

    def advance(self, problem: Problem, stream: Stream, carry: Any, index: Array) -> tuple[Any, tuple[Array, ...]]:
        carry, readings = self.observe(problem, stream, carry, index)
        return carry, tuple(self.compared(reading.seen) for reading in readings)


def _weighed(x: Array, slope: Array, score: Array, weight: Array, baseline: Array) -> Array:
    tangent = slope + (x - stop_gradient(baseline)) * score
    return stop_gradient(x) + tangent + (tangent - displacement(baseline)) * weight
