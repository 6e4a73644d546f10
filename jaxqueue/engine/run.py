"""A job: one problem, one estimator, and the paths run so far."""

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, PyTree

from jaxqueue.distributions.drawing import count_uniforms
from jaxqueue.engine import regression, streams, threads
from jaxqueue.engine.kernel import Blocking, Kernel, blocking_for, row_counts
from jaxqueue.engine.moments import Summary, Tally, critical_value, merge_folds
from jaxqueue.engine.streams import Purpose, SobolStream, Stream
from jaxqueue.estimators.analysis import lattice, precision
from jaxqueue.estimators.analysis.analysis import Analysis
from jaxqueue.estimators.base import Estimator, Method
from jaxqueue.estimators.estimator import Pilots
from jaxqueue.estimators.problem import Problem, Reading, Window

_LEAST_TO_TUNE = 4096  # paths
_LONG_RUN = 2**24  # steps, over all paths
_PILOT_STEPS = 2**20  # likewise. Short paths are the more skewed, so a variance takes more of them.
_NOT_FINITE = (
    "Some paths gave an infinite or undefined number. Check the measure and the model for a logarithm or a "
    "division at zero, and for overflow."
)


def pose(analysis: Analysis, readings: Sequence[Reading], outputs: Sequence[Sequence[Window]], length: int) -> Problem:
    windows = tuple(tuple(output) for output in outputs)
    # A measure that jumps at 0 needs the step to give an exact 0, so the step shares the measure's tolerance.
    model = lattice.with_tolerance(
        analysis.model, max([analysis.tolerance, *(reading.tolerance for reading in readings)])
    )
    return Problem(
        model,
        analysis.inputs,
        tuple(readings),
        windows,
        np.int32(length),
        analysis.order,
        len(analysis.theta),
        analysis.code,
    )


def window(reading: int, weight: float, first: int, stop: int, *, each: bool = False) -> Window:
    return Window(np.asarray(weight, float), np.int32(first), np.int32(stop), reading, each)


def stream_for(analysis: Analysis, seed: int, purpose: Purpose, paths: int = 1) -> Stream:
    return Stream.from_seed(seed, purpose, count_uniforms(analysis.plain_inputs), paths)


@dataclass
class Job:
    analysis: Analysis
    problem: Problem
    method: Method
    seed: int
    purpose: Purpose = Purpose.ESTIMATE
    cross: bool = False  # whether to keep the covariances between all rows
    folds: int = 1  # how many tallies to deal the paths to, whose spread shows the error of any function of the means
    net: bool = False  # whether to draw the first run's paths from a `SobolStream`, after which no more can be added
    tally: Tally | None = field(default=None, init=False)
    _folds: list[Tally] = field(default_factory=list, init=False)
    _kernel: Kernel | None = field(default=None, init=False)

    def run_to(self, paths: int) -> Tally:
        """Add paths until there are this many."""
        kernel = self.prepared(paths)
        done = self.tally.paths if self.tally else 0
        if done < paths:
            assert not (self.net and done), "a net is drawn whole"
            self._folds = merge_folds(self._folds, threads.run(kernel, done, paths))
            controlled = kernel.has_controls
            self.tally = (
                regression.corrected(self._folds, self.rows)
                if controlled
                else functools.reduce(Tally.merge, self._folds)
            )
        assert self.tally is not None
        if not (np.all(np.isfinite(self.tally.mean)) and np.all(np.isfinite(self.tally.squares))):
            precision.widen()
            raise ValueError(_NOT_FINITE)
        return self.tally

    def prepared(self, paths: int) -> Kernel:
        """The kernel, tuned for a run of about so many paths."""
        self._kernel = self._kernel or self._tuned(paths)
        return self._kernel

    def kernel_for(self, estimator: Estimator, purpose: Purpose, paths: int) -> Kernel:
        stream = stream_for(self.analysis, self.seed, purpose)
        # Control variates need two folds that are independent.
        if self.net and purpose == Purpose.ESTIMATE and not estimator.has_controls:
            stream = SobolStream.over(stream, int(self.problem.length), paths)  # pyright: ignore[reportArgumentType]
        return Kernel(estimator, self.problem, stream, *self.blocking(estimator, paths))

    def blocking(self, estimator: Estimator, paths: int) -> tuple[Blocking, int]:
        return blocking_for(estimator, self.problem, self.analysis.flow.width, paths, self.cross, self.folds)

    def pilots(self, paths: int) -> Pilots:
        return _Pilots(self, paths)

    def _tuned(self, paths: int) -> Kernel:
        estimator = self.method._in_reverse(self.analysis, self.problem) if self.analysis.is_narrow else None
        if estimator is None and self.analysis.is_narrow:
            whole = self.analysis = self.analysis.whole
            self.problem = pose(whole, self.problem.readings, self.problem.outputs, int(self.problem.length))  # pyright: ignore[reportArgumentType]
        pilots = self.pilots(paths)
        is_tried = estimator is None and self.method._may_tune(self.analysis, self.problem, pilots)
        if is_tried and (quieter := self.method._quieter(self.analysis, self.problem, pilots)):
            return self.kernel_for(quieter, self.purpose, paths)
        estimator = estimator or self.method._estimator(self.analysis, self.problem)
        if estimator.needs_pilot:
            estimator = estimator.taught(pilots.statistics(estimator))
        return self.kernel_for(estimator, self.purpose, paths)

    def deviations(self) -> np.ndarray:
        """A column for each fold, such that the product with its own transpose is the covariance of the means."""
        assert self.tally is not None
        if self.tally.squares.ndim == 2:
            scale = np.where(self.tally.stderr > 0, self.tally.stderr, 1.0)[:, None]
            variances, axes = np.linalg.eigh(self.tally.covariance / scale / scale.T)
            return scale * axes * np.sqrt(variances.clip(0))
        folds = [fold for fold in self._folds if fold.paths]
        # So few folds tell the error less well than the paths would, and the interval is widened to match.
        widening = critical_value(len(folds)) / critical_value(self.tally.paths)
        weights = np.sqrt([fold.paths / self.tally.paths / (len(folds) - 1) for fold in folds]) * widening
        return np.stack([fold.mean - self.tally.mean for fold in folds], 1) * weights

    def split(self, rows: np.ndarray) -> list[list[np.ndarray]]:
        """From one number a row, on the last axis, to an array for each order of each output."""
        return [[rows[..., place] for place in output] for output in self._places]

    def columns(self, rows: np.ndarray) -> list[list[np.ndarray]]:
        """The same, where the rows are on the first axis."""
        return [[rows[place] for place in output] for output in self._places]

    @property
    def rows(self) -> int:
        return sum(place.size for output in self._places for place in output)

    @functools.cached_property
    def _places(self) -> list[list[np.ndarray]]:
        counts, shapes = row_counts(self.problem), map(self.problem.shape, self.problem.outputs)
        ends = itertools.accumulate(count for output in counts for count in output)
        return [
            [
                np.arange(end - n, end).reshape(n // math.prod(shape), *shape)
                for n, end in zip(output, ends, strict=False)
            ]
            for output, shape in zip(counts, shapes, strict=True)
        ]

    def summaries(self) -> list[Summary]:
        assert self.tally is not None
        return list(map(Summary, self.split(self.tally.mean), self.split(self.tally.stderr)))


class _Pilots(NamedTuple):
    """The `Pilots` of a job that is to run so many paths. They share its kernels, so they add no compiling."""

    job: Job
    paths: int

    @property
    def are_affordable(self) -> bool:
        return self.paths >= _LEAST_TO_TUNE and streams.version() > 1

    @property
    def are_negligible(self) -> bool:
        return self.paths * int(self.job.problem.length) >= _LONG_RUN  # pyright: ignore[reportArgumentType]

    def statistics(self, estimator: Estimator) -> PyTree[Array]:
        kernel = self._kernel(estimator)
        return kernel(0, kernel.blocking.lanes)[1]

    def variances(self, estimator: Estimator) -> np.ndarray:
        kernel = self._kernel(estimator)
        first = kernel.blocking.lanes  # those before have taught it
        most = max(4096, _PILOT_STEPS // int(self.job.problem.length))  # pyright: ignore[reportArgumentType]
        tally = functools.reduce(Tally.merge, threads.run(kernel, first, first + min(max(self.paths // 64, 512), most)))
        return np.array([np.sum(orders[-1] ** 2) for orders in self.job.split(tally.stderr)]) * tally.paths

    def work(self, estimator: Estimator) -> float:
        return self._kernel(estimator).work

    def _kernel(self, estimator: Estimator) -> Kernel:
        return self.job.kernel_for(estimator, Purpose.PILOT, self.paths)
