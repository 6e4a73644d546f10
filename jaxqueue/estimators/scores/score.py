"""The score function estimator: hold the draws still, and differentiate their likelihood."""

from dataclasses import dataclass, replace
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jax.tree_util import Partial
from jaxtyping import Array, PyTree

from jaxqueue import checks
from jaxqueue.calculus import series
from jaxqueue.caveats import Caveat
from jaxqueue.distributions import Distribution
from jaxqueue.estimators import reverse_mode
from jaxqueue.estimators.analysis.analysis import Analysis
from jaxqueue.estimators.analysis.verdicts import Verdict
from jaxqueue.estimators.base import Estimates, Estimator, Method
from jaxqueue.estimators.estimator import Pilots
from jaxqueue.estimators.ipa import Pathwise
from jaxqueue.estimators.problem import Problem, Reading, Stream, held, initial_state
from jaxqueue.estimators.scan import Recursion
from jaxqueue.estimators.scores import twin_tuning
from jaxqueue.estimators.scores.likelihood import Likelihood, Observed, Observing, untaught, used_in
from jaxqueue.estimators.scores.period_scores import PeriodScores

_LEAST_IN_REVERSE = 16  # parameters for each output. With fewer, forward mode is as fast.


@dataclass(frozen=True)
class Score(Method):
    """The score function, or likelihood ratio, method. It takes any measure, jumps included.

    With `L` the likelihood of the draws so far, at θ over at θ₀, it differentiates `(x - b) · L + b` for each
    measured `x`. The baseline `b` is the mean of `x` on separate pilot paths.

    It is biased where a support moves with θ, and cannot move a `Deterministic` or an `Empirical`.

    Args:
        control_variates: Whether to cancel the score's noise with twin paths at nearby values of θ. They add no bias.
            `None` uses them where a pilot run shows that they pay, as they do on long paths with few parameters.

    Raises:
        TypeError: If `control_variates` is not True, False or None.

    Example:
        >>> import jaxqueue as jq
        >>> def queue(mean):
        ...     return jq.Queue(arrival=jq.Exponential(mean=1.0), service=jq.Exponential(mean=mean), customers=2)
        >>> result = jq.derivatives(queue, 1.0, jq.Last(lambda step: step.wait > 0), order=1, method=jq.Score())
        >>> print(abs(result.mean[1] - 0.25) < 4 * result.stderr[1] < 0.01)
        True

    References:
        R. Rubinstein and A. Shapiro, *Discrete Event Systems*, 1993.
    """

    control_variates: bool | None = None

    def __post_init__(self) -> None:
        checks.option("control_variates", self.control_variates)

    def _judge(self, analysis: Analysis, readings: list[Reading]) -> Verdict:
        return analysis.score_verdict(readings)

    def _estimator(self, analysis: Analysis, problem: Problem) -> Estimator:
        return (
            PeriodScores.of(analysis, problem) or self._in_reverse(analysis, problem) or Reweighted(*untaught(problem))
        )

    def _quieter(self, analysis: Analysis, problem: Problem, pilots: Pilots) -> Estimator | None:
        scored, plain = Reweighted(*untaught(problem)), self._estimator(analysis, problem)
        return twin_tuning.tuned(bool(self.control_variates), scored, analysis.order, analysis, problem, pilots, plain)

    def _may_tune(self, analysis: Analysis, problem: Problem, pilots: Pilots) -> bool:
        return twin_tuning.is_tried(self.control_variates, analysis.order, analysis, problem, pilots)

    def _caveats(self, analysis: Analysis, readings: list[Reading]) -> list[Caveat]:
        return twin_tuning.caveats(self.control_variates, analysis, analysis.order)

    def _in_reverse(self, analysis: Analysis, problem: Problem) -> Estimator | None:
        if not (reverse_mode.pays(problem) and problem.parameters >= _LEAST_IN_REVERSE * len(problem.outputs)):
            return None
        return ReverseScores.of(analysis, problem, problem.inputs, Reweighted(*untaught(problem.still())))

    def _surrogate(self, analysis: Analysis, problem: Problem) -> "Reweighted":
        return Reweighted(None, np.ones(()))

    def _scores(self, analysis: Analysis) -> bool:
        return True


class Reweighted(Observing):
    """The model's step on draws that are held still."""

    @property
    def holds_draws(self) -> bool:
        return True

    def at(self, problem: Problem) -> Self:
        return self

    def start(self, problem: Problem, stream: Stream) -> Any:
        return initial_state(problem.model, problem.inputs), Likelihood.start(problem)

    def observe(self, problem: Problem, stream: Stream, carry: Any, index: Array) -> tuple[Any, list[Observed]]:
        draws = problem.draws(stream, index, carry[0])
        state, record = problem.model.step(carry[0], jax.tree.map(held, draws))
        likelihood = carry[1].times(draws, used_in(problem, state))
        weight, tilt = self.weight(likelihood), 1.0 if likelihood.tilt is None else likelihood.tilt
        readings = [Observed(stop_gradient(x * tilt), Partial(_weighed, x, weight)) for x in problem.read(record)]
        return (state, likelihood), readings

    def compared(self, seen: Array) -> Array:
        return stop_gradient(seen)

    def twin(self, problem: Problem, source: PyTree[Distribution]) -> tuple[Recursion, Problem]:
        return Pathwise(), replace(problem.still(), inputs=source)


def _weighed(x: Array, weight: Array, baseline: Array) -> Array:
    return x + (x - stop_gradient(baseline)) * weight


class ReverseScores(reverse_mode.Reverse):
    """The gradient that `Reweighted` gives, by one backward pass."""

    forward: Reweighted

    @property
    def needs_pilot(self) -> bool:
        return True

    @property
    def holds_draws(self) -> bool:
        return True

    def taught(self, pilot_statistics: PyTree[Array]) -> Self:
        return replace(self, forward=self.forward.taught(pilot_statistics))

    def estimate(self, problem: Problem, stream: Stream) -> Estimates:
        def pilot() -> PyTree[Array]:
            return self.forward.estimate(problem.still(), stream).pilot_statistics

        learned = jax.lax.cond(self.forward.gain == 0, pilot, lambda: self.forward.baselines)
        return super().estimate(problem, stream)._replace(pilot_statistics=learned)

    def _start(self, nudges: PyTree, paths: int) -> PyTree:
        return super()._start(nudges, paths), Likelihood(jnp.zeros(paths), None)

    def _step(self, problem: Problem, stream: Stream, nudges: PyTree, state: PyTree, index: Array) -> PyTree:
        def one(path: Array, nudges: PyTree, carry: PyTree) -> PyTree:
            model, inputs = eqx.apply_updates(self._at(self.parts, index), nudges)
            nudged = replace(problem, model=model, inputs=inputs)
            return series.values(self.forward).advance(nudged, stream.on(path), carry, index)

        return jax.vmap(one, (0, -1, -1), -1)(stream.path, nudges, state)
