"""Judge and run a user's method, from the four members that `Method` asks of it."""

from collections.abc import Hashable
from typing import Any, Protocol

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, PyTree

from jaxqueue.calculus.jaxprs import fingerprint
from jaxqueue.calculus.marks import displacement
from jaxqueue.calculus.order_guard import Limit
from jaxqueue.estimators.analysis import input_checks
from jaxqueue.estimators.analysis.analysis import Analysis
from jaxqueue.estimators.analysis.verdicts import Verdict
from jaxqueue.estimators.problem import Problem, Reading, Stream, held, initial_state, log_likelihood
from jaxqueue.estimators.scan import Recursion


class Hooks(Protocol):
    def unbiased_order(self, pathwise: float, score: float) -> float: ...
    def start(self) -> PyTree[ArrayLike]: ...
    def take(self, carry: Any, moving: Array, held: Array, log_ratio: Array) -> tuple[Any, ArrayLike]: ...
    def report(self, carry: Any, value: Array) -> ArrayLike: ...


def _require_hooks(method: Any) -> Hooks:
    if missing := [name for name in ("unbiased_order", "start", "take", "report") if not hasattr(method, name)]:
        raise TypeError(f"{method} must define {', '.join(missing)}. See the reference for jq.Method.")
    return method


def judge(method: Any, analysis: Analysis, readings: list[Reading]) -> Verdict:
    if any(law._is_tilted for law in input_checks.laws(analysis.inputs)):
        limit = Limit(0, "A rate that moves with θ is 0 here, which only jq.Score() can follow.")
        return Verdict(limit, computable=limit)
    limits = analysis.pathwise_verdict(readings).unbiased, analysis.score_verdict(readings).unbiased
    order = _require_hooks(method).unbiased_order(*(limit.order for limit in limits))
    reasons = [limit.reason for limit in limits if limit.order == order and limit.reason]
    return Verdict(Limit(order, " ".join(reasons) or "Its unbiased_order says so."))


def _floats(tree: PyTree[ArrayLike]) -> PyTree[Array]:
    return jax.tree.map(lambda x: jnp.asarray(x, float), tree)


class Hooked(Recursion):
    """The model's step, on the numbers that a user's method takes for its draws."""

    method: Hooks = eqx.field(static=True)
    code: Hashable = eqx.field(static=True)  # what the hooks compute just now, so that no stale kernel is served

    @staticmethod
    def of(method: Any) -> "Hooked":
        hooks = _require_hooks(method)

        def sample(moving: Array, still: Array, ratio: Array, value: Array) -> Any:
            carry, draw = hooks.take(_floats(hooks.start()), moving, still, ratio)
            return carry, draw, hooks.report(carry, value)

        return Hooked(hooks, fingerprint(jax.make_jaxpr(sample)(0.0, 0.0, 0.0, 0.0)))

    def start(self, problem: Problem, stream: Stream) -> Any:
        return initial_state(problem.model, problem.inputs), _floats(self.method.start())

    def advance(self, problem: Problem, stream: Stream, carry: Any, index: Array) -> tuple[Any, tuple[Array, ...]]:
        (state, own), taken = carry, []
        draws, structure = jax.tree.flatten(problem.draws(stream, index, state))
        for draw in draws:
            own, number = _floats(self.method.take(own, draw.value(), held(draw), displacement(log_likelihood(draw))))
            taken.append(number)
        state, record = problem.model.step(state, structure.unflatten(taken))
        return (state, own), tuple(_floats(self.method.report(own, value)) for value in problem.read(record))
