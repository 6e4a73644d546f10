"""Estimate a throughput: one over a mean cycle time, with derivatives and errors by the delta method."""

import itertools
import math
from collections.abc import Hashable

import numpy as np
from jaxtyping import Float

from jaxqueue.calculus import monomials
from jaxqueue.caveats import Caveat, Kind
from jaxqueue.drivers.measuring import means
from jaxqueue.drivers.measuring.steady_state import means_of
from jaxqueue.engine.moments import Summary
from jaxqueue.estimators import Method
from jaxqueue.estimators.analysis.analysis import Analysis
from jaxqueue.measures import Last, SteadyState

_CAVEAT = Caveat(
    Kind.NOT_A_MEAN, "A throughput is one over a mean, so its estimate has a bias, which falls as 1 / paths."
)


class Throughputs:
    """One throughput. It answers like `Means`."""

    def __init__(self, analysis: Analysis, name: Hashable, method: Method | None, seed: int) -> None:
        length, self.parameters = analysis.concrete.length, len(analysis.theta)
        if ("departure" if length else "cycle_time") not in analysis.flow.record._fields:
            raise ValueError("Throughput needs a model with a length and departures, or one with a cycle_time.")
        cycle = Last("departure") / length if length else SteadyState("cycle_time")
        self.requests = [means.request(analysis, name, cycle, method, seed)]
        self.inner = means_of(analysis, self.requests, seed, cross=True)

    @property
    def length(self) -> int:
        return self.inner.length

    def run(self, paths: int) -> list[Summary]:
        cycle = self.inner.run(paths)[0].mean
        if cycle[0][0] <= 0:
            raise ValueError("The mean cycle time is not positive, so there is no throughput.")
        assert self.inner.job.tally is not None
        times = _multiplication(np.concatenate(cycle), self.parameters, len(cycle) - 1)
        rate = np.linalg.solve(times, np.eye(len(times))[0])
        # An error δ in the cycle time moves its reciprocal by -δ · rate².
        by_rate = _multiplication(rate, self.parameters, len(cycle) - 1)
        jacobian, covariance = -by_rate @ by_rate, self.inner.job.tally.covariance[: len(rate), : len(rate)]
        stderr = np.sqrt(np.maximum(np.sum(jacobian @ covariance * jacobian, 1), 0))
        ends = np.cumsum([len(part) for part in cycle])[:-1]
        return [Summary(np.split(rate, ends), np.split(stderr, ends))]

    def caveats(self, position: int) -> list[Caveat]:
        return [_CAVEAT, *self.inner.caveats(0)]


def _multiplication(partials: np.ndarray, parameters: int, order: int) -> Float[np.ndarray, "rows rows"]:
    """The matrix from any function's distinct partial derivatives to those of its product with this one."""
    indices = [index for k in range(order + 1) for index in monomials.distinct(parameters, k)]
    place = {index: i for i, index in enumerate(indices)}
    matrix = np.zeros((len(indices), len(indices)))
    for index in indices:
        counts = {axis: index.count(axis) for axis in sorted(set(index))}
        for taken in itertools.product(*(range(count + 1) for count in counts.values())):
            pairs = list(zip(counts.items(), taken, strict=True))
            own = tuple(axis for (axis, _), n in pairs for _ in range(n))
            other = tuple(axis for (axis, count), n in pairs for _ in range(count - n))
            matrix[place[index], place[other]] = partials[place[own]] * math.prod(
                math.comb(c, n) for (_, c), n in pairs
            )
    return matrix
