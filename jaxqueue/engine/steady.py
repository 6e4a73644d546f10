"""Estimate long-run averages: choose a warm-up, and check it on the derivatives as well as the value."""

import math
from collections.abc import Sequence

import numpy as np

from jaxqueue.engine.jobs import Job, pose, window
from jaxqueue.engine.means import Means, Request
from jaxqueue.engine.result import Summary
from jaxqueue.engine.streams import Purpose
from jaxqueue.estimators.problem import Problem
from jaxqueue.estimators.study import Study

_LONGEST_SEARCH = 2**15  # the longest warm-up that a pilot tries
_LONGEST = 2**28
_RETRIES = 4
_PILOT_PATHS = 4096


class SteadyMeans(Means):
    """Each request has a second output: how far the last quarter of the warm-up lies from the estimate.

    The start's effect fades geometrically. So when that difference is lost in its noise, what is left in the
    much longer and later stretch that is measured is far smaller than the standard error.
    """

    def __init__(self, study: Study, requests: Sequence[Request], seed: int, *, cross: bool = False) -> None:
        self.warm_up, self.retries, self.settled = 24, _RETRIES, True
        super().__init__(study, requests, seed, cross=cross)
        relaxation = study.concrete._stability().relaxation
        # Each derivative multiplies the start's effect by about the time elapsed, and so settles later.
        self._restart(self._search() if relaxation is None else relaxation * (5 + 1.5 * study.order))

    def run(self, paths: int) -> list[Summary]:
        while True:
            summaries = super().run(paths)
            self.settled = not self._drifts(self.job)
            if self.settled or not self.retries:
                return summaries
            self.retries -= 1
            self._restart(2 * self.warm_up)

    def caveats(self, position: int) -> list[str]:
        verdict = (
            "No order showed a drift at the end of the warm-up."
            if self.settled
            else "The estimate was still drifting, so it may be far from the steady state."
        )
        steps = f"a warm-up of {self.warm_up:,} steps, then an average of {self.length - self.warm_up:,}"
        return [f"The steady state stands for {steps}. {verdict}", *super().caveats(position)]

    def _restart(self, warm_up: float) -> None:
        if warm_up > _LONGEST:
            raise ValueError(
                f"The steady state needs a warm-up of {warm_up:.2g} steps, which is too long. Lower the load."
            )
        self.warm_up = 24 * math.ceil(warm_up / 24)  # whole periods of most deterministic cycles
        self.job = self._job(self._problem(), Purpose.ESTIMATE)

    def _search(self) -> int:
        """For a model that does not know its relaxation time, double until a pilot shows no drift."""
        while self.warm_up <= _LONGEST_SEARCH:
            pilot = self._job(self._problem(), Purpose.PILOT)
            pilot.run_to(_PILOT_PATHS if self.warm_up < 4096 else _PILOT_PATHS // 2)
            if not self._drifts(pilot):
                return 4 * self.warm_up
            self.warm_up *= 2
        raise ValueError(
            f"The measure is still drifting after {self.warm_up // 2:,} steps, so the model may have no steady "
            "state. Check its load, or use jq.Average(..., skip=) on a model of finite length."
        )

    def _drifts(self, job: Job) -> bool:
        summaries, count = job.summaries(), len(self.requests)
        # With many entries to look at, chance alone would pass a fixed bound.
        bound = 3 + math.sqrt(math.log(1 + sum(mean.size for s in summaries[count:] for mean in s.mean)))
        return any(
            np.any(np.abs(drift) > bound * stderr + 1e-4 * np.max(np.abs(mean)))
            for estimate, check in zip(summaries[:count], summaries[count:], strict=True)
            for mean, drift, stderr in zip(estimate.mean, *check, strict=True)
        )

    def _problem(self) -> Problem:
        warm_up = self.warm_up
        # A score's variance grows with the path, so a longer average gains it nothing.
        length = warm_up * (2 if self.requests[0].choice.method._scores(self.study) else 4)

        def mean(terms: list, first: int, stop: int, sign: int) -> list:
            return [window(i, sign * term.weight / (stop - first), first, stop) for i, term in terms]

        estimates = [mean(terms, warm_up, length, +1) for terms in self._numbered()]
        checks = [mean(t, warm_up * 3 // 4, warm_up, +1) + mean(t, warm_up, length, -1) for t in self._numbered()]
        return pose(self.study, self._readings(), estimates + checks, length)


def means_of(study: Study, requests: Sequence[Request], seed: int, *, cross: bool = False) -> Means:
    """One pass over the paths, for requests that are all of a steady state or all of a finite run."""
    steady = requests[0].terms[0].kind == "SteadyState"
    return (SteadyMeans if steady else Means)(study, requests, seed, cross=cross)
