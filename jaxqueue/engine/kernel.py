"""The one compiled kernel: a few blocks of paths in, their moments out."""

import functools
import hashlib
import math
import operator
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from jaxqueue import backend
from jaxqueue.engine import devices, moments, work
from jaxqueue.engine.moments import BlockMoments, Tally
from jaxqueue.engine.streams import Stream
from jaxqueue.estimators import event_scan
from jaxqueue.estimators.base import Estimator
from jaxqueue.estimators.problem import Problem

_MOST_NUMBERS = 2**24  # that one path may carry


class Blocking(NamedTuple):
    lanes: int  # paths in a block
    blocks: int  # the most that one call runs
    cross: bool  # whether to keep covariances
    folds: int  # the paths are dealt in turn to this many tallies


def row_counts(problem: Problem) -> list[list[int]]:
    """How many rows of statistics each order of each output takes."""
    distinct = [math.comb(problem.parameters + k - 1, k) for k in range(problem.order + 1)]
    return [[count * math.prod(problem.shape(output)) for count in distinct] for output in problem.outputs]


def blocks(
    estimator: Estimator, problem: Problem, stream: Stream, first: Array, count: Array, blocking: Blocking
) -> tuple[BlockMoments, PyTree]:
    """The moments of `count` paths from `first` on, by block and fold, and the last block's pilot statistics."""
    lane = jnp.arange(blocking.lanes, dtype=jnp.uint32)

    @jax.jit
    def one(start: Array) -> tuple[BlockMoments, PyTree]:
        partials, pilot_statistics, controls = estimator.estimate(problem, stream.on(first + start + lane))
        rows = jnp.concatenate(
            [part.reshape(-1, blocking.lanes) for output in [*partials, controls] for part in output]
        )
        rows, valid = (x.reshape(*x.shape[:-1], -1, blocking.folds) for x in (rows, start + lane < count))
        return jax.vmap(functools.partial(moments.of_block, cross=blocking.cross), -1)(rows, valid), pilot_statistics

    def store(block: Array, state: tuple[BlockMoments, PyTree]) -> tuple[BlockMoments, PyTree]:
        new, pilot_statistics = one(block * blocking.lanes)
        return jax.tree.map(lambda table, row: table.at[block].set(row), state[0], new), pilot_statistics

    if blocking.blocks == 1 and not backend.on_cpu():
        new, pilot_statistics = one(jnp.uint32(0))
        return jax.tree.map(lambda row: row[None], new), pilot_statistics
    shapes, pilot_statistics = jax.eval_shape(one, first)
    tables = jax.tree.map(lambda x: jnp.zeros((blocking.blocks, *x.shape), x.dtype), shapes)
    blank = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), pilot_statistics)
    return jax.lax.fori_loop(jnp.uint32(0), (count + blocking.lanes - 1) // blocking.lanes, store, (tables, blank))


def program(tree: Any, statics: tuple, blocking: Blocking, on: tuple) -> Callable[..., Any]:
    """`blocks` as a function of arrays alone, for the devices `on`."""

    def call(arrays: list[Array], first: Array, count: Array) -> Any:
        supply = iter(arrays)
        parts = tree.unflatten([next(supply) if leaf is None else leaf for leaf in statics])
        with jax.default_matmul_precision("highest"):  # A GPU would round the factors to 10 bits.
            return blocks(*parts, first, count, blocking)  # pyright: ignore[reportCallIssue]

    return call if len(on) == 1 else devices.spread(call, on)


class _Program:
    """Traced at once, and compiled when it is first run."""

    def __init__(self, tree: Any, statics: tuple, types: tuple, blocking: Blocking, on: tuple, context: tuple) -> None:
        index = jax.ShapeDtypeStruct(() if len(on) == 1 else (len(on),), jnp.uint32)
        jitted = jax.jit(program(tree, statics, blocking, on), compiler_options=backend.compiler_options())
        self.traced = jitted.trace(list(types), index, index)

    @functools.cached_property
    def compiled(self) -> Callable:
        return self.traced.lower().compile()

    @functools.cached_property
    def work(self) -> work.Work:
        return work.count(self.traced.jaxpr.jaxpr)


_compile = functools.lru_cache(maxsize=128)(_Program)


class Kernel:
    """An estimator and a problem, compiled for this process's devices and ready to be called from any thread."""

    def __init__(self, estimator: Estimator, problem: Problem, stream: Stream, blocking: Blocking, cost: int) -> None:
        self.blocking, self.cost = blocking, cost
        if not backend.on_cpu():  # With its length in the program, the device need not ask the host at each step.
            problem = replace(problem, length=int(problem.length))  # pyright: ignore[reportArgumentType]
        self.has_controls, self.devices = estimator.has_controls, devices.local()
        self._parts = estimator, problem, stream
        leaves, tree = jax.tree.flatten(self._parts)
        self.arrays = devices.placed([leaf for leaf in leaves if eqx.is_array(leaf)], self.devices)
        statics = tuple(None if eqx.is_array(leaf) else leaf for leaf in leaves)
        types = tuple(
            jax.ShapeDtypeStruct(x.shape, x.dtype, weak_type=getattr(x, "weak_type", False)) for x in self.arrays
        )
        self.x64 = jax.dtypes.canonicalize_dtype(float) == np.float64
        self._program = _compile(tree, statics, types, self.blocking, self.devices, (self.x64, backend.cpu_tricks()))

    @property
    def compiled(self) -> Callable:
        return self._program.compiled

    @property
    def work(self) -> float:
        """Operations on one path."""
        problem, (once, each_round) = self._parts[1], self._program.work
        rounds = int(problem.length) / (event_scan.STRETCH if problem.has_events else 1)  # pyright: ignore[reportArgumentType]
        return (once + each_round * rounds) / self.blocking.lanes + work.REGRESSION * self.has_controls

    def __call__(self, first: int, count: int) -> tuple[list[Tally], PyTree]:
        """The tallies of `count` paths from `first` on, and the pilot statistics of the first device's last block."""
        if len(self.devices) == 1:
            result, pilot_statistics = self._launch(np.uint32(first), np.uint32(count))
            return moments.by_fold(result, count, self.blocking.lanes), pilot_statistics
        firsts, counts = devices.deal(first, count, self.blocking.lanes, len(self.devices))
        stacked = jax.device_get(self._launch(firsts, counts))
        each = [jax.tree.map(operator.itemgetter(device), stacked) for device in np.flatnonzero(counts)]
        tallies = (
            moments.by_fold(result, int(count), self.blocking.lanes)
            for (result, _), count in zip(each, counts, strict=False)
        )
        return functools.reduce(moments.merge_folds, tallies), each[0][1]

    def digest(self) -> bytes:
        """Tells apart runs that differ in their estimator, rows, seed or any number of the model."""
        estimator, problem, stream = self._parts
        digest = hashlib.sha256(repr((type(estimator).__name__, row_counts(problem), self.x64)).encode())
        for leaf in filter(eqx.is_array, jax.tree.leaves((problem, stream))):
            digest.update(np.asarray(leaf).tobytes())
        return digest.digest()

    def _launch(self, first: Any, count: Any) -> tuple[BlockMoments, PyTree]:
        with jax.enable_x64(self.x64):  # a setting of the calling thread
            return self.compiled(self.arrays, first, count)


def blocking_for(
    estimator: Estimator, problem: Problem, width: int, paths: int, cross: bool, folds: int
) -> tuple[Blocking, int]:
    """How to block a run of so many paths, and about how many numbers one path works on."""
    cost = int(problem.length) * width * estimator.copies(problem)  # pyright: ignore[reportArgumentType]
    blocking = _blocking(estimator, problem, width, paths, cost, cross)
    if not estimator.has_controls:
        blocking = blocking._replace(folds=min(folds, blocking.lanes), blocks=-(-blocking.blocks // folds))
    return blocking if backend.on_cpu() else blocking._replace(blocks=1), cost


def _blocking(estimator: Estimator, problem: Problem, width: int, paths: int, cost: int, cross: bool) -> Blocking:
    copies, rows = estimator.copies(problem), sum(map(sum, row_counts(problem)))
    working = copies * (width + sum(math.prod(reading.function.shape) for reading in problem.readings))
    stored = copies * sum(math.prod(problem.shape(output)) for output in problem.outputs) + estimator.stored(problem)
    if working + stored > _MOST_NUMBERS:
        raise ValueError(
            f"Order {problem.order} in {problem.parameters} parameters takes {working + stored:,} numbers a path, "
            f"and the limit is {_MOST_NUMBERS:,}. Use a lower order, fewer parameters, or a smaller measure."
        )
    lanes = backend.lanes(working, stored, int(problem.length), paths)  # pyright: ignore[reportArgumentType]
    if cost * lanes > 2**33:  # so long that idle lanes cost more than another compilation
        # A pilot is one block, so its size must not depend on the number of cores, devices or processes.
        workers = 2 if estimator.needs_pilot else backend.workers(len(devices.local())) * jax.process_count()
        lanes = min(lanes, max(2, 1 << (-(-paths // workers) - 1).bit_length()))
    if estimator.has_controls:
        # A few hundred paths may be enough, and should still be shared among the cores.
        return Blocking(min(lanes, 256) if backend.on_cpu() else lanes, 32, True, 2)
    return Blocking(lanes, int(np.clip(2**18 // (rows * rows if cross else rows), 1, 128)), cross, 1)
