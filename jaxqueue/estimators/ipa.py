"""Infinitesimal perturbation analysis: plain autodiff along each path."""

from dataclasses import dataclass, replace
from typing import Any, Self

from jaxtyping import Array

from jaxqueue.estimators import large_graph, reverse_mode
from jaxqueue.estimators.analysis.analysis import Analysis
from jaxqueue.estimators.analysis.verdicts import Verdict
from jaxqueue.estimators.base import Estimator, Method
from jaxqueue.estimators.problem import Problem, Reading, Stream, drawn, initial_state
from jaxqueue.estimators.scan import Recursion


@dataclass(frozen=True)
class IPA(Method):
    """Infinitesimal perturbation analysis, which is what autodiff computes.

    Every draw moves with θ at fixed randomness, and the derivative follows the branch of each `max` that was
    taken. That is unbiased at first order if the measure has no jump. In a queue it is biased from second
    order on, because the branch that is taken changes with θ too.

    Example:
        >>> import jaxqueue as jq
        >>> def queue(service):
        ...     gap = jq.Deterministic(value=1.0)
        ...     return jq.Queue(arrival=gap, service=jq.Deterministic(value=service), customers=4)
        >>> print(jq.derivatives(queue, 1.5, jq.Last("wait"), order=1, method=jq.IPA(), paths=100).mean[1])
        3.0

    References:
        P. Glasserman, *Gradient Estimation via Perturbation Analysis*, 1991.
    """

    def _judge(self, analysis: Analysis, readings: list[Reading]) -> Verdict:
        return analysis.pathwise_verdict(readings)

    def _estimator(self, analysis: Analysis, problem: Problem) -> Estimator:
        if line := large_graph.estimator(analysis, problem):
            return line
        return reverse_mode.Reverse.of(analysis, problem, problem.inputs) if reverse_mode.pays(problem) else Pathwise()

    def _in_reverse(self, analysis: Analysis, problem: Problem) -> Estimator | None:
        serves = reverse_mode.pays(problem) and not large_graph.serves(analysis, problem)
        return reverse_mode.Reverse.of(analysis, problem, problem.inputs) if serves else None

    def _surrogate(self, analysis: Analysis, problem: Problem) -> Recursion:
        return ByOurRules() if problem.order == 1 else Pathwise()


class Pathwise(Recursion):
    """The model's own step."""

    def start(self, problem: Problem, stream: Stream) -> Any:
        return initial_state(problem.model, problem.inputs)

    def at(self, problem: Problem) -> Self:
        return self

    def state_in(self, carry: Any) -> Any:
        return carry

    def advance(self, problem: Problem, stream: Stream, carry: Any, index: Array) -> tuple[Any, tuple[Array, ...]]:
        state, record = problem.model.step(carry, drawn(problem.draws(stream, index, carry)))
        return state, problem.read(record)


class ByOurRules(Pathwise):
    """The model's own step, for a gradient by JAX's reverse mode that follows one winner of each `max`."""

    def advance(self, problem: Problem, stream: Stream, carry: Any, index: Array) -> tuple[Any, tuple[Array, ...]]:
        def step(model: Any, state: Any, draws: Any) -> Any:
            state, record = model.step(state, draws)
            return state, replace(problem, model=model).read(record)

        return reverse_mode.by_our_rules(step, problem.model, carry, drawn(problem.draws(stream, index, carry)))
