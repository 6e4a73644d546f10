"""First derivatives in many parameters by reverse mode, at a cost that does not grow with their number.

Each number of the model that moves with θ is given a *nudge*, of zero, on each path. The derivatives in the nudges are
the path's own, which its standard error needs. The chain rule then takes them back to θ.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PyTree

from jaxqueue.calculus import series
from jaxqueue.calculus.expand import push
from jaxqueue.calculus.traced import Traced
from jaxqueue.distributions.base import tree_map
from jaxqueue.distributions.drawing import share
from jaxqueue.estimators import scan
from jaxqueue.estimators.analysis.analysis import Analysis
from jaxqueue.estimators.base import Estimates, Estimator
from jaxqueue.estimators.problem import Problem, Stream, drawn, initial_state

_LEAST_PARAMETERS = 6  # for each output. With fewer, forward mode is as fast.
_SPARSE = 8  # the most numbers in the model that a parameter may move, for the chain rule to be a gather


def serves(problem: Problem) -> bool:
    return (
        not problem.has_events and problem.order <= 1 and all(problem.shape(output) == () for output in problem.outputs)
    )


def pays(problem: Problem) -> bool:
    wide = problem.parameters >= _LEAST_PARAMETERS * len(problem.outputs)
    return serves(problem) and wide and series.moves((problem.model, problem.inputs))


class Jacobian(NamedTuple):
    """From θ to the model's moving numbers: all of it, or each parameter's few entries."""

    weights: Float[np.ndarray, "parameters entries"]
    places: Int[np.ndarray, "parameters entries"] | None

    @staticmethod
    def of(moving: list[series.Series], parameters: int) -> "Jacobian":
        columns = [np.asarray(leaf.higher[0]).reshape(parameters, -1) for leaf in moving]
        whole = np.concatenate([np.zeros((parameters, 0)), *columns], 1)
        most = int(np.count_nonzero(whole, 1).max())
        places = np.argsort(whole == 0, 1, kind="stable")[:, : 1 if most <= 1 else _SPARSE]
        return Jacobian(np.take_along_axis(whole, places, 1), places) if most <= _SPARSE else Jacobian(whole, None)

    def pull(self, cotangents: list[Float[Array, "... paths"]], paths: int) -> Float[Array, "parameters paths"]:
        if not cotangents:
            return jnp.zeros((len(self.weights), paths))
        flat = jnp.concatenate([part.reshape(-1, paths) for part in cotangents])
        if self.places is None:
            return jnp.matmul(self.weights, flat, precision="highest")
        return jnp.sum(flat[self.places] * self.weights[..., None], 1)


class Pullback(NamedTuple):
    """The same by reverse mode through the model function, for so many parameters that no matrix should be made."""

    function: Traced

    def pull(self, cotangents: list[Float[Array, "... paths"]], paths: int) -> Float[Array, "parameters paths"]:
        return jax.vmap(self.function, -1, -1)(jnp.concatenate([part.reshape(-1, paths) for part in cotangents]))


class Reverse(Estimator):
    """Runs each path forwards and then backwards. It stores the state once in `chunk` steps, and redoes the rest."""

    parts: tuple[Any, Any]  # the model and its inputs, at θ₀
    jacobian: Jacobian | Pullback
    moving: tuple[int, ...] = eqx.field(static=True)  # among the leaves of `parts`
    chunks: int = eqx.field(static=True)
    chunk: int = eqx.field(static=True)

    @classmethod
    def of(cls, analysis: Analysis, problem: Problem, inputs: PyTree, *more: Any) -> Self:
        read = analysis.leaves_read(problem.readings)  # a model also holds its inputs, which its step does not read
        own = len(jax.tree.leaves(problem.model, is_leaf=series.is_series))
        leaves = jax.tree.leaves((problem.model, inputs), is_leaf=series.is_series)
        moving = tuple(i for i, leaf in enumerate(leaves) if series.moves(leaf) and (i >= own or i in read))
        length = int(problem.length)  # pyright: ignore[reportArgumentType]
        chunks = -(-length // max(math.isqrt(length), 1024 // analysis.flow.width, 1))
        if moving and analysis.is_narrow and problem.parameters > 1:
            jacobian = Pullback(analysis.pullback(moving))
        else:
            jacobian = Jacobian.of([leaves[i] for i in moving], problem.parameters)
        return cls(series.values((problem.model, inputs)), jacobian, moving, chunks, -(-length // chunks), *more)

    def copies(self, problem: Problem) -> int:
        return 4

    def stored(self, problem: Problem) -> int:
        return 2 * problem.parameters

    def estimate(self, problem: Problem, stream: Stream) -> Estimates:
        totals, cotangents = self._by_tile(functools.partial(self._run, series.values(problem)), stream)
        if not problem.order:
            return Estimates([[total[None]] for total in totals])
        gradients = [
            self.jacobian.pull(list(map(self._unsliced, self.moving, c)), len(stream.path)) for c in cotangents
        ]
        return Estimates([[total[None], gradient] for total, gradient in zip(totals, gradients, strict=True)])

    # How a tile of paths takes its steps. The nudges are shaped like `parts`, with a last axis for the paths.

    def _by_tile(self, function: Callable[[Stream], PyTree], stream: Stream) -> PyTree:
        return scan.by_tile(function, stream)

    def _start(self, nudges: PyTree, paths: int) -> PyTree:
        model, inputs = self.parts

        def one(nudges: PyTree) -> PyTree:
            return initial_state(eqx.apply_updates(model, nudges), inputs)

        return jax.vmap(one, -1, -1, axis_size=paths)(nudges[0])

    def _step(self, problem: Problem, stream: Stream, nudges: PyTree, state: PyTree, index: Array) -> PyTree:
        """The next state, and the readings."""

        def advance(model: Any, state: PyTree, draws: PyTree) -> PyTree:
            state, record = model.step(state, draws)
            return state, replace(problem, model=model).read(record)

        def draw(path: Array, nudges: PyTree) -> PyTree:
            inputs = eqx.apply_updates(inputs_now, nudges)
            return drawn(share(inputs, index, stream.on(path).uniforms(index)))

        model, inputs_now = self._at(self.parts, index)
        draws = jax.vmap(draw, (0, -1), -1)(stream.path, nudges[1])
        return _on_paths(advance, model, nudges[0], state, draws)

    def _at(self, parts: PyTree, index: Array) -> PyTree:
        return parts[0], tree_map(lambda part: part._at(index), parts[1])

    # The passes forwards and backwards.

    def _run(self, problem: Problem, stream: Stream) -> tuple[list[Array], list[list[Array]]]:
        """Each output's total, and its derivatives in the nudges."""
        shapes = [(self.chunks, self.chunk) * self._by_step(i) + self._shapes[i] for i in self.moving]
        nudges = [jnp.zeros((*shape, len(stream.path))) for shape in shapes]
        totals, pull = jax.vjp(functools.partial(self._totals, problem, stream), nudges)
        return totals, [pull([jnp.full_like(x, x is total) for x in totals])[0] for total in totals]

    def _totals(self, problem: Problem, stream: Stream, nudges: list[Array]) -> list[Float[Array, " paths"]]:
        fixed = {i: nudge for i, nudge in zip(self.moving, nudges, strict=True) if not self._by_step(i)}
        varying = {i: nudge for i, nudge in zip(self.moving, nudges, strict=True) if self._by_step(i)}
        zeros, tree = [jnp.zeros(len(stream.path)) for _ in problem.outputs], jax.tree.structure(self.parts)

        def placed(nudges: dict[int, Array]) -> PyTree:
            return tree.unflatten(map(nudges.get, range(tree.num_leaves)))

        def one(carry: PyTree, xs: PyTree) -> tuple[PyTree, None]:
            (state, sums), (nudges, index) = carry, xs
            state, readings = self._step(problem, stream, placed(fixed | nudges), state, index)
            # The steps that fill the last chunk lie outside every window.
            values = [
                sum(jnp.where((w.first <= index) & (index < w.stop), w.weight * readings[w.reading], 0.0) for w in out)
                for out in problem.outputs
            ]
            return (state, list(map(jnp.add, sums, values))), None

        def chunk(carry: PyTree, xs: PyTree) -> tuple[PyTree, None]:
            (state, sums), _ = jax.lax.scan(one, (carry[0], zeros), xs)
            return (state, list(map(jnp.add, carry[1], sums))), None

        body = chunk if self.chunks == 1 else jax.checkpoint(chunk, prevent_cse=False)  # pyright: ignore[reportPrivateImportUsage]
        start = self._start(placed(fixed), len(stream.path)), zeros
        return jax.lax.scan(body, start, (varying, self._steps.reshape(self.chunks, -1)))[0][1]

    # A parameter with one entry a step is nudged a step at a time. Nudging the whole array at every step would cost
    # the square of the length.

    @property
    def _steps(self) -> Int[Array, " steps"]:
        return jnp.arange(self.chunks * self.chunk, dtype=jnp.int32)

    @functools.cached_property
    def _shapes(self) -> list[tuple[int, ...]]:
        """The shape of each leaf at one step."""
        return list(map(np.shape, jax.tree.leaves(eqx.filter_eval_shape(self._at, self.parts, np.int32(0)))))

    def _by_step(self, i: int) -> bool:
        return self._shapes[i] != np.shape(jax.tree.leaves(self.parts)[i])

    def _unsliced(self, i: int, cotangent: Array) -> Array:
        """From a cotangent at each step to one for each entry of the parameter."""
        if not self._by_step(i):
            return cotangent
        leaves, tree = jax.tree.flatten(self.parts)
        numbers = jax.lax.broadcasted_iota(float, leaves[i].shape, 0)
        marked = tree.unflatten([*leaves[:i], numbers, *leaves[i + 1 :]])
        entries = jax.vmap(lambda index: jax.tree.leaves(self._at(marked, index))[i].ravel()[0])(self._steps)
        return jax.ops.segment_sum(cotangent.reshape(-1, *cotangent.shape[2:]), entries.astype(int), len(numbers))


def _on_paths(function: Callable[..., PyTree], shared: PyTree, nudges: PyTree, *own: PyTree) -> PyTree:
    """`by_our_rules` on each path, of a shared operand plus that path's nudges, and of operands of its own.

    The nudges are 0, so only the tangent needs them. Adding them would turn one product of a network's weights with
    all the paths into a small product for each.
    """

    @eqx.filter_custom_jvp
    def mapped(shared: PyTree, nudges: PyTree, *own: PyTree) -> PyTree:
        return jax.vmap(functools.partial(function, shared), -1, -1)(*own)

    @mapped.def_jvp
    def _(primals: tuple[PyTree, ...], tangents: tuple[PyTree, ...]) -> PyTree:
        shared, _, *own = primals
        return jax.vmap(lambda own, slopes: push(function, (shared, *own), slopes), -1, -1)(own, tuple(tangents[1:]))

    return mapped(shared, nudges, *own)


def by_our_rules(function: Callable[..., PyTree], *operands: PyTree) -> PyTree:
    """Call a function that is linearised by our rules, which follow one winner of each `max`. JAX transposes that."""
    ruled = eqx.filter_custom_jvp(function)
    ruled.def_jvp(functools.partial(push, function))
    return ruled(*operands)
