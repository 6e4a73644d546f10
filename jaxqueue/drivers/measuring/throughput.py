"""Estimate a throughput: one over a mean cycle time, with derivatives and errors by the delta method."""

from collections.abc import Hashable

import numpy as np

from jaxqueue.caveats import Caveat, Kind
from jaxqueue.drivers.measuring import means
from jaxqueue.drivers.measuring.quotients import ratio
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
        if analysis.concrete._has_events:
            is_named = "throughput" in analysis.concrete._derived()
            cure = (
                'Measure "throughput" with jq.Average or jq.SteadyState'
                if is_named
                else 'Divide jq.Total("served") by the horizon'
            )
            raise ValueError(f"Throughput needs a fixed number of jobs. {cure} instead.")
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
        mean = np.concatenate(cycle)
        rows = np.split(np.arange(len(mean)), np.cumsum([len(part) for part in cycle])[:-1])
        return [ratio(None, rows, mean, self.inner.tally.covariance, self.parameters)]

    def caveats(self, position: int) -> list[Caveat]:
        return [_CAVEAT, *self.inner.caveats(0)]
