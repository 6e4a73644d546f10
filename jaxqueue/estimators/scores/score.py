"""The score function estimator: hold the draws still, and differentiate their likelihood."""

from dataclasses import dataclass
from typing import Any

import jax
from jax.lax import stop_gradient
from jaxtyping import Array

from jaxqueue.estimators.analysis.analysis import Analysis
from jaxqueue.estimators.analysis.verdicts import Verdict
from jaxqueue.estimators.base import Estimator, Method
from jaxqueue.estimators.problem import Problem, Reading, Stream, held, initial_state
from jaxqueue.estimators.scores.likelihood import Baselined, Likelihood, untaught, used_in
from jaxqueue.estimators.scores.period_scores import PeriodScores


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
        return PeriodScores.of(analysis, problem) or Reweighted(*untaught(problem))

    def _scores(self, analysis: Analysis) -> bool:
        return True


class Reweighted(Baselined):
    """The model's step on draws that are held still."""

    @property
    def holds_draws(self) -> bool:
        return True

    def start(self, problem: Problem, stream: Stream) -> Any:
        return initial_state(problem.model, problem.inputs), Likelihood.start(problem)

    def advance(self, problem: Problem, stream: Stream, carry: Any, index: Array) -> tuple[Any, tuple[Array, ...]]:
        draws = problem.draws(stream, index, carry[0])
        state, record = problem.model.step(carry[0], jax.tree.map(held, draws))
        likelihood = carry[1].times(draws, used_in(problem, state))
        pairs = zip(problem.read(record), self.centres(problem, state), strict=True)
        return (state, likelihood), tuple(
            x + (x - stop_gradient(centre)) * self.weight(likelihood) for x, centre in pairs
        )
