"""First derivatives in many parameters by reverse mode, at a cost that does not grow with their number."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PyTree

from jaxqueue.calculus import series
from jaxqueue.calculus.expand import push
from jaxqueue.distributions.base import tree_map
from jaxqueue.distributions.drawing import share
from jaxqueue.estimators import scan
from jaxqueue.estimators.base import Estimates, Estimator
from jaxqueue.estimators.problem import Problem, Stream, drawn, initial_state

_LEAST_PARAMETERS = 6  # for each output. With fewer, forward mode is as fast.
_SPARSE = 8  # the most numbers in the model that a parameter may move, for the chain rule to be a gather


def pays(problem: Problem) -> bool:
    scalar = all(problem.shape(output) == () for output in problem.outputs)
    wide = problem.parameters >= _LEAST_PARAMETERS * len(problem.outputs)
    return problem.order == 1 and scalar and wide and series.moves((problem.model, problem.inputs))


class Chain(NamedTuple):
    """The Jacobian from θ to the model's moving numbers: all of it, or each parameter's few entries."""

    weights: Float[np.ndarray, "parameters entries"]
    places: Int[np.ndarray, "parameters entries"] | None


class Adjoint(Estimator):
    """Runs each path forwards and then backwards. It stores the state once in `chunk` steps, and redoes the rest."""

    chain: Chain
    moving: tuple[int, ...] = eqx.field(static=True)  # among the leaves of (model, inputs)
    chunks: int = eqx.field(static=True)
    chunk: int = eqx.field(static=True)

    @staticmethod
    def of(problem: Problem, width: int, read: set[int]) -> "Adjoint":
        """`read` says which of the model's own leaves are used, other than through its inputs."""
        own = len(jax.tree.leaves(problem.model, is_leaf=series.is_series))
        leaves = jax.tree.leaves((problem.model, problem.inputs), is_leaf=series.is_series)
        moving = tuple(i for i, leaf in enumerate(leaves) if series.moves(leaf) and (i >= own or i in read))
        columns = [np.asarray(leaves[i].higher[0]).reshape(problem.parameters, -1) for i in moving]
        jacobian = np.concatenate([np.zeros((problem.parameters, 0)), *columns], 1)
        most = int(np.count_nonzero(jacobian, 1).max())
        places = np.argsort(jacobian == 0, 1, kind="stable")[:, : 1 if most <= 1 else _SPARSE]
        sparse = Chain(np.take_along_axis(jacobian, places, 1), places)
        length = int(problem.length)  # pyright: ignore[reportArgumentType]
        chunks = -(-length // max(math.isqrt(length), 1024 // width, 1))
        return Adjoint(sparse if most <= _SPARSE else Chain(jacobian, None), moving, chunks, -(-length // chunks))

    def copies(self, problem: Problem) -> int:
        return 4

    def stored(self, problem: Problem) -> int:
        return 2 * problem.parameters

    def estimate(self, problem: Problem, stream: Stream) -> Estimates:
        plain = series.values(problem)
        leaves, tree = jax.tree.flatten((plain.model, plain.inputs))
        steps = jnp.arange(self.chunks * self.chunk, dtype=jnp.int32)

        def sliced(moved: list[Array], index: Array) -> PyTree:
            given = dict(zip(self.moving, moved, strict=True))
            model, inputs = tree.unflatten([given.get(i, leaf) for i, leaf in enumerate(leaves)])
            return model, tree_map(lambda part: part._at(index), inputs)

        # A parameter with one entry a step is nudged a step at a time. Nudging the whole array at every step
        # would cost the square of the length.
        start = [jnp.asarray(leaves[i]) for i in self.moving]
        at_one = jax.tree.leaves(
            jax.eval_shape(lambda: eqx.filter(sliced(start, steps[0]), eqx.is_array, replace=jnp.zeros(())))
        )
        stepwise = [at_one[i].shape != x.shape for i, x in zip(self.moving, start, strict=True)]
        shapes = [
            (self.chunks, self.chunk) * by_step + at_one[i].shape
            for i, by_step in zip(self.moving, stepwise, strict=True)
        ]

        def run(tile: Stream) -> tuple[list[Array], list[list[Array]]]:
            nudges = [jnp.zeros((*shape, len(tile.path))) for shape in shapes]
            path = _Path(plain, tile, lambda index: sliced(start, index), self.moving, stepwise)
            totals, pull = jax.vjp(lambda nudges: path.totals(nudges, steps.reshape(self.chunks, -1)), nudges)
            units = [[jnp.full_like(x, x is total) for x in totals] for total in totals]
            return totals, [pull(unit)[0] for unit in units]

        def unslice(i: int, cotangent: Array) -> Array:
            """From a cotangent at each step to one for each entry of the parameter."""
            numbers = jnp.arange(len(start[i]), dtype=float).reshape(-1, *[1] * (start[i].ndim - 1))
            marked = [*start[:i], jnp.broadcast_to(numbers, start[i].shape), *start[i + 1 :]]
            entry = jax.vmap(lambda index: jax.tree.leaves(sliced(marked, index))[self.moving[i]].ravel()[0])(steps)
            return jax.ops.segment_sum(
                cotangent.reshape(len(steps), *cotangent.shape[2:]), entry.astype(int), len(start[i])
            )

        def gradient(cotangents: list[Array]) -> Array:
            parts = [unslice(i, c) if stepwise[i] else c for i, c in enumerate(cotangents)]
            if not parts:
                return jnp.zeros((problem.parameters, len(stream.path)))
            flat = jnp.concatenate([part.reshape(-1, len(stream.path)) for part in parts])
            if self.chain.places is None:
                return jnp.matmul(self.chain.weights, flat, precision="highest")
            return jnp.sum(flat[self.chain.places] * self.chain.weights[..., None], 1)

        totals, cotangents = scan.by_tile(run, stream)
        return Estimates([[total[None], gradient(part)] for total, part in zip(totals, cotangents, strict=True)])


class _Path(NamedTuple):
    """A tile of paths, as a function of a nudge to each moving number on each path."""

    problem: Problem
    stream: Stream
    at: Any  # from a step to the model and its inputs there
    moving: tuple[int, ...]
    stepwise: list[bool]

    def totals(self, nudges: list[Array], steps: Int[Array, "chunks chunk"]) -> list[Float[Array, " paths"]]:
        fixed = [None if by_step else nudge for nudge, by_step in zip(nudges, self.stepwise, strict=True)]
        varying = [nudge if by_step else None for nudge, by_step in zip(nudges, self.stepwise, strict=True)]
        lanes = jax.vmap(self._step, (0, -1, -1, None), -1)

        def one(carry: PyTree, xs: PyTree) -> tuple[PyTree, None]:
            nudges = [a if b is None else b for a, b in zip(fixed, xs[0], strict=True)]
            state, values = lanes(self.stream.path, nudges, carry[0], xs[1])
            return (state, list(map(jnp.add, carry[1], values))), None

        def chunk(carry: PyTree, xs: PyTree) -> tuple[PyTree, None]:
            (state, sums), _ = jax.lax.scan(one, (carry[0], zeros), xs)
            return (state, list(map(jnp.add, carry[1], sums))), None

        def start(nudges: list[Array | None]) -> PyTree:
            return initial_state(self._nudged(nudges, steps[0, 0])[0], self.problem.inputs)

        zeros = [jnp.zeros(len(self.stream.path)) for _ in self.problem.outputs]
        state = jax.vmap(start, -1, -1, axis_size=len(self.stream.path))(fixed)
        body = chunk if len(steps) == 1 else jax.checkpoint(chunk, prevent_cse=False)  # pyright: ignore[reportPrivateImportUsage]
        return jax.lax.scan(body, (state, zeros), (varying, steps))[0][1]

    def _nudged(self, nudges: list[Any], index: Array) -> PyTree:
        leaves, tree = jax.tree.flatten(self.at(index))
        given = {i: nudge for i, nudge in zip(self.moving, nudges, strict=True) if nudge is not None}
        return tree.unflatten([leaf + given[i] if i in given else leaf for i, leaf in enumerate(leaves)])

    def _step(self, path: Array, nudges: list[Any], state: PyTree, index: Array) -> tuple[PyTree, list[Array]]:
        model, inputs = self._nudged(nudges, index)
        draws = drawn(share(inputs, index, self.stream.on(path).uniforms(index)))
        state, readings = _advance((model, state, draws), problem=self.problem)
        # The steps that fill the last chunk lie outside every window.
        return state, [
            sum(jnp.where((w.first <= index) & (index < w.stop), w.weight * readings[w.reading], 0.0) for w in output)
            for output in self.problem.outputs
        ]  # pyright: ignore[reportReturnType]


def _plain_advance(operands: PyTree, *, problem: Problem) -> PyTree:
    model, state, draws = operands
    state, record = model.step(state, draws)
    return state, replace(problem, model=model).read(record)


# Linearised by our own rules, which follow one winner of each `max`. JAX then transposes the result.
_advance = eqx.filter_custom_jvp(_plain_advance)


@_advance.def_jvp
def _(primals: Any, tangents: Any, *, problem: Problem) -> Any:
    return push(lambda operands: _plain_advance(operands, problem=problem), primals, tangents)
