"""The score function estimator: hold the draws still, and differentiate their likelihood."""

from dataclasses import dataclass
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jax.typing import ArrayLike
from jaxtyping import Array, Float, PyTree

from jaxqueue.calculus import series
from jaxqueue.calculus.marks import displacement
from jaxqueue.calculus.series import Series
from jaxqueue.estimators import scan
from jaxqueue.estimators.analysis.analysis import Analysis
from jaxqueue.estimators.analysis.verdicts import Verdict
from jaxqueue.estimators.base import Estimates, Estimator, Method
from jaxqueue.estimators.problem import Problem, Reading, Stream, held, initial_state, log_ratio


@dataclass(frozen=True)
class Score(Method):
    """The score function, or likelihood ratio, method. It takes any measure, jumps included, but is noisy.

    With `L` the likelihood of the draws so far, at θ over at θ₀, it differentiates `(x - b) · L + b` for each
    measured `x`. The baseline `b` is the mean of `x` on separate pilot paths.

    It is biased where a support moves with θ, and cannot move a `Deterministic` or an `Empirical`.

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

    def _judge(self, analysis: Analysis, readings: list[Reading]) -> Verdict:
        return analysis.score_verdict(readings)

    def _estimator(self, analysis: Analysis, problem: Problem) -> Estimator:
        return Reweighted(*untaught(problem))

    def _scores(self, analysis: Analysis) -> bool:
        return True


def untaught(problem: Problem) -> tuple[tuple[Series, ...], np.ndarray]:
    """Baselines of zero, and a gain of zero, so that a pilot sees the readings without their weights."""

    def zero(shape: tuple[int, ...]) -> Series:
        higher: Any = (np.zeros((problem.parameters, *shape)), *(None,) * problem.order)
        return Series(jnp.zeros(shape), higher[: problem.order])

    return tuple(zero(reading.function.shape) for reading in problem.readings), np.zeros(())


class Baselined(scan.Recursion):
    """A recursion that weighs its readings by a likelihood ratio, about their means on a pilot run."""

    baselines: tuple[Any, ...]
    gain: Float[ArrayLike, ""]

    @property
    def needs_pilot(self) -> bool:
        return True

    def taught(self, pilot_statistics: PyTree[Array]) -> Self:
        finite = jax.tree.map(lambda x: jnp.nan_to_num(x, posinf=0.0, neginf=0.0), pilot_statistics)
        return eqx.tree_at(lambda self: (self.baselines, self.gain), self, (finite, np.ones(())))

    def weight(self, log_ratio: Array) -> Array:
        """The likelihood ratio less 1."""
        return displacement(jnp.exp(log_ratio)) * self.gain

    def finish(self, total: Series) -> Series:
        return total

    def estimate(self, problem: Problem, stream: Stream) -> Estimates:
        sums = scan.sum_windows(self, problem, stream)
        means = list(self.baselines)
        for output, totals in reversed(list(zip(problem.outputs, sums, strict=True))):
            for window, total in zip(output, totals, strict=True):
                means[window.reading] = _step_mean(total, window, self.baselines[window.reading])
        outputs = [scan.combine(problem, output, part) for output, part in zip(problem.outputs, sums, strict=True)]
        return Estimates([scan.partials(problem, self.finish(total)) for total in outputs], tuple(means))


def _step_mean(total: Series, window: Any, like: Series) -> Series:
    def mean(term: Array) -> Array:
        term = term.mean(-1) / (window.stop - window.first)
        return term.sum(1) if window.each else term

    slope = series.each(mean, total.higher[:1])
    higher = like.higher if not slope or slope[0] is None else (*slope, *like.higher[1:])
    return Series(mean(total.value[None])[0], higher)


class Reweighted(Baselined):
    """The model's step on draws that are held still."""

    @property
    def holds_draws(self) -> bool:
        return True

    def start(self, problem: Problem, stream: Stream) -> Any:
        return initial_state(problem.model, problem.inputs), jnp.zeros(())

    def advance(self, problem: Problem, stream: Stream, carry: Any, index: Array) -> tuple[Any, tuple[Array, ...]]:
        draws = problem.draws(stream, index)
        state, record = problem.model.step(carry[0], jax.tree.map(held, draws))
        total = carry[1] + log_ratio(draws)
        pairs = zip(problem.read(record), self.baselines, strict=True)
        return (state, total), tuple(x + (x - stop_gradient(baseline)) * self.weight(total) for x, baseline in pairs)
