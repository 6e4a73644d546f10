"""Turn a surrogate step for one path into a step in series arithmetic for a block of paths."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int, PyTree

from jaxqueue import backend
from jaxqueue.calculus import lanes_last
from jaxqueue.calculus.expand import evaluate, expand, used_operands
from jaxqueue.calculus.series import cover, is_series, lift
from jaxqueue.estimators.problem import Problem, Stream


class Surrogate(Protocol):
    """A pytree with a step whose plain derivatives are the estimate."""

    def start(self, problem: Problem, stream: Stream) -> PyTree[Array]: ...

    def advance(self, problem: Problem, stream: Stream, carry: Any, index: Int[Array, ""]) -> tuple[Any, Any]: ...


class Stepper(NamedTuple):
    """A step on flat lists of arrays, with paths on the last axis."""

    carry: list[Array]
    step: Callable[[list[Array], Array], tuple[list[Array], PyTree]]
    emitted: PyTree[jax.ShapeDtypeStruct]


def stepper(recursion: Surrogate, problem: Problem, stream: Stream, *, watch: bool = False) -> Stepper:
    """Expand a recursion. Its step emits the readings or, with `watch`, a count of ties at kinks."""
    order, lanes = problem.order, len(stream.path)

    def start(recursion: Surrogate, problem: Problem) -> PyTree:
        return jax.vmap(lambda path: recursion.start(problem, stream.on(path)), out_axes=-1)(stream.path)

    def advance(recursion: Surrogate, problem: Problem, stream: Stream, carry: PyTree, index: Array) -> PyTree:
        def one(path: Array, carry: PyTree) -> PyTree:
            return recursion.advance(problem, stream.on(path), carry, index)

        return jax.vmap(one, (0, -1), -1)(stream.path, carry)

    def step(carry: PyTree, index: Array) -> tuple[PyTree, PyTree]:
        ties = [] if watch else None
        new, readings = lift(expand(advance, recursion, problem, stream, carry, index, order=order, ties=ties), order)
        count = sum((jnp.sum(tie) * max(1, lanes // tie.size) for tie in ties or []), jnp.zeros((), int))
        return jax.tree.map(cover, new, carry, is_leaf=is_series), count if watch else readings

    # A term that starts as a known zero may not stay one. Widen the carry until a step leaves it alike.
    carry = lift(expand(start, recursion, problem, order=order), order)
    while True:
        closed, (new, emitted) = jax.make_jaxpr(step, return_shape=True)(carry, jnp.zeros((), jnp.int32))
        if jax.tree.structure(new) == jax.tree.structure(carry):
            return _prune(closed, jax.tree.leaves(carry), emitted, lanes)
        carry = jax.tree.map(cover, carry, new, is_leaf=is_series)


def _prune(closed: Any, carry: list[Array], emitted: PyTree, lanes: int) -> Stepper:
    """Drop the carries that nothing emitted depends on, which XLA cannot see through nested loops."""
    jaxpr, count, kept = closed.jaxpr, len(carry), []
    while True:
        wanted = [*(jaxpr.outvars[i] for i in kept), *jaxpr.outvars[count:]]
        if kept == (kept := [i for i in used_operands(jaxpr, wanted) if i < count]):
            break

    def step(live: list[Array], index: Array) -> tuple[list[Array], PyTree]:
        given = dict(zip(kept, live, strict=True))
        operands = [*map(given.get, range(count)), index]
        results = (
            lanes_last.run(closed, operands, wanted, lanes)
            if backend.cpu_tricks()
            else evaluate(closed, operands, wanted)
        )
        return results[: len(kept)], jax.tree.structure(emitted).unflatten(results[len(kept) :])

    return Stepper([carry[i] for i in kept], step, emitted)
