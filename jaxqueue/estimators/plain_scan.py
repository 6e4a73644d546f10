"""Run a surrogate as an ordinary JAX program, so that JAX's own derivatives of its means are unbiased."""

import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PyTree

from jaxqueue.estimators.problem import Problem, Stream, Window
from jaxqueue.estimators.scan import Recursion
from jaxqueue.estimators.scores.likelihood import Observing

_UNCHECKED = 256  # steps, up to which reverse mode may keep all that they compute


def means(surrogate: Recursion, problem: Problem, stream: Stream, steps: int) -> tuple[list[Array], PyTree]:
    """Each output's mean over the paths, and the model's last state. An event model may stop before `steps`.

    Reverse mode keeps the carry once in about √steps steps and works the rest out again, so its memory grows as
    that root.
    """
    windows = [window for output in problem.outputs for window in output]
    chunks = 1 if steps <= _UNCHECKED and not problem.has_events else math.isqrt(steps)
    indices = jnp.arange(chunks * -(-steps // chunks), dtype=jnp.int32).reshape(chunks, -1)

    def on_paths(function: Callable[..., PyTree], *operands: PyTree) -> PyTree:
        return jax.vmap(lambda path, *own: function(stream.on(path), *own))(stream.path, *operands)

    def stepped(carry: PyTree, step: Int[Array, ""]) -> tuple[PyTree, Sequence[Array]]:
        if not isinstance(surrogate, Observing):
            return on_paths(lambda own, carry: surrogate.advance(problem, own, carry, step), carry)
        observe = surrogate.observe
        carry, observed = on_paths(lambda own, carry: observe(problem, own, carry, step), carry)
        # A path's baseline is the mean of the others, which is independent of it and needs no pilot.
        others = [(seen.sum(0) - seen) / (len(seen) - 1) for seen, _ in observed]
        return carry, [jax.vmap(operator.call)(x.about, mean) for x, mean in zip(observed, others, strict=True)]

    def advance(carry: PyTree, index: Int[Array, ""]) -> tuple[PyTree, list[Array]]:
        # The steps that fill the last chunk repeat the last one's index, and lie outside every window.
        carry, readings = stepped(carry, jnp.minimum(index, steps - 1))
        return carry, [jnp.where(_inside(w, index, steps), readings[w.reading].mean(0), 0.0) for w in windows]

    def chunk(carry: PyTree, indices: Int[Array, " steps"]) -> tuple[PyTree, list[Array]]:
        def run(carry: PyTree) -> tuple[PyTree, list[Array]]:
            carry, each = jax.lax.scan(advance, carry, indices)
            return carry, [x if window.each else x.sum(0) for window, x in zip(windows, each, strict=True)]

        def skip(carry: PyTree) -> tuple[PyTree, list[Array]]:
            return carry, varying(jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), jax.eval_shape(run, carry)[1]))

        if problem.is_steady or not problem.has_events:
            return run(carry)
        return jax.lax.cond(jnp.all(surrogate.state_in(carry).ledger.is_over), skip, run, carry)

    varying = _varying_as((problem.model, problem.inputs, surrogate, stream))
    start = varying(on_paths(lambda own: surrogate.start(problem, own)))
    body = chunk if chunks == 1 else jax.checkpoint(chunk, prevent_cse=False)  # pyright: ignore[reportPrivateImportUsage]
    carry, sums = jax.lax.scan(body, start, indices)
    totals = iter(
        x.reshape(-1, *x.shape[2:])[:steps] if w.each else x.sum(0) for w, x in zip(windows, sums, strict=True)
    )

    def combined(output: tuple[Window, ...]) -> Float[Array, "..."]:
        rank, total = len(problem.shape(output)), jnp.zeros(())
        for window in output:
            x = next(totals)  # the step axis stays first when other windows have more axes
            total += window.weight * (jnp.expand_dims(x, tuple(range(1, 1 + rank - x.ndim))) if window.each else x)
        return total

    return list(map(combined, problem.outputs)), surrogate.state_in(carry)


def with_periods_as_entries(problem: Problem) -> Problem:
    """The problem, with each reading that is summed by period turned into an array that has an entry a period."""
    binned = {window.reading for output in problem.outputs for window in output if window.each}
    if not (problem.has_events and binned):
        return problem
    readings = tuple(r.spread_over(problem.periods) if i in binned else r for i, r in enumerate(problem.readings))
    outputs = tuple(tuple(replace(window, each=False) for window in output) for output in problem.outputs)
    return replace(problem, readings=readings, outputs=outputs)


def _inside(window: Window, index: Int[Array, ""], steps: int) -> Array:
    return (index >= window.first) & (index < jnp.minimum(window.stop, steps))


def _varying_as(sources: PyTree) -> Callable[[PyTree], PyTree]:
    """Under `shard_map`, a loop's carry must vary between devices from the start, as all that feeds it does."""
    flag = jnp.zeros((), bool)
    for leaf in jax.tree.leaves(sources):
        if isinstance(leaf, jax.Array) and leaf.size:
            flag |= leaf.ravel()[0] == 0

    def varying(x: Any) -> Array:
        return jnp.where(flag, x, x)

    return lambda tree: jax.tree.map(varying, tree)
