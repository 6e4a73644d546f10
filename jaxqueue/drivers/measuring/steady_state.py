"""Estimate long-run averages: choose a warm-up, and check it on the derivatives as well as the value."""

import math
from collections.abc import Sequence

import jax
import numpy as np

from jaxqueue.caveats import Caveat, Kind, Refusal
from jaxqueue.drivers.measuring import memory
from jaxqueue.drivers.measuring.means import Means, Request, relaxations
from jaxqueue.engine.moments import Summary
from jaxqueue.engine.run import Job
from jaxqueue.engine.streams import Purpose
from jaxqueue.estimators.analysis.analysis import Analysis

_LONGEST_SEARCH = 2**15  # the longest warm-up that a pilot tries
_LONGEST = 2**28
_AFFORDABLE = 2**33  # steps over all paths, where only a rare event or a rival bottleneck asks for them
_RETRIES = 4
_PILOT_PATHS = 4096
_FEWEST_PATHS = 1024  # that a long run is worth making with
_RARE = "Rare draws of an input, of about {:.2g}, carry a part of the long-run mean and take very long to fade."
_RIVALS = "There are two bottlenecks: {}."


class SteadyMeans(Means):
    """Each request has a second output: how far the last quarter of the warm-up lies from the estimate.

    The start's effect fades geometrically. So when that difference is lost in its noise, what is left in the
    much longer and later stretch that is measured is far smaller than the standard error.
    """

    def __init__(
        self,
        analysis: Analysis,
        requests: Sequence[Request],
        seed: int,
        *,
        cross: bool = False,
        paired: bool = False,
        least: int = 0,
    ) -> None:
        self.warm_up, self.retries, self.settled = 24, _RETRIES, True
        super().__init__(analysis, requests, seed, cross=cross, paired=paired)
        stability = analysis.concrete._stability()
        relaxation = stability.relaxation
        times = relaxations(analysis.order)
        self.tails = memory.tails(analysis, self.plan.readings)
        rivalry, rivals = memory.rivalry(analysis)
        rare = max(self.tails, key=lambda tail: tail.steps, default=None)
        hidden = rivalry * times + (rare.steps if rare else 0.0)
        # A rare event's variance also makes a rival look near, so it is named unless it is a small part.
        self.reason = _RARE.format(rare.size) if rare and 100 * rare.steps > hidden else _RIVALS.format(rivals)
        self.lengthened = hidden > max(4096, (relaxation or 0) * times / 2) or hidden > 2**17
        if self.lengthened:
            self._require_affordable(4 * hidden)
            if stability.drain and relaxation is None:
                relaxation = 0.0  # A pilot this long would cost as much as the run, which checks itself.
        if relaxation is None:
            self.warm_up = 24 * max(math.ceil(max(hidden, least) / 96), 1)
        self._restart(self._search() if relaxation is None else max(relaxation * times + hidden, least))

    def run(self, paths: int) -> list[Summary]:
        while True:
            if self.lengthened and self.job.tally is None:
                self._require_affordable(self.length, paths)
            if missed := self._missed(paths):
                self.reason, self.lengthened = _RARE.format(missed.size), True
                self._restart(4 * self.warm_up)
                continue
            summaries = super().run(paths)
            self.settled = not self._drifts(self.job)
            if not self.settled and not self.retries and self.lengthened:
                raise Refusal(
                    Kind.NO_STEADY_STATE, f"{self.reason} The measure is still drifting after {self.warm_up:,} steps."
                )
            if self.settled or not self.retries:
                return summaries
            self.retries -= 1
            self._restart(2 * self.warm_up)

    def caveats(self, position: int) -> list[Caveat]:
        verdict = (
            "No order showed a drift at the end of the warm-up."
            if self.settled
            else "The estimate was still drifting, so it may be far from the steady state."
        )
        steps = f"a warm-up of {self.warm_up:,} steps, then an average of {self.length - self.warm_up:,}"
        kind = Kind.WARM_UP if self.settled else Kind.STILL_DRIFTING
        return [Caveat(kind, f"The steady state stands for {steps}. {verdict}"), *super().caveats(position)]

    def _require_affordable(self, length: float, paths: int = _FEWEST_PATHS) -> None:
        if length * paths > _AFFORDABLE:
            most = int(_AFFORDABLE / length)
            fewer = f"Pass paths={most:_} or fewer, or use" if most >= _FEWEST_PATHS else "Use"
            raise Refusal(
                Kind.NO_STEADY_STATE,
                f"{self.reason} So the steady state needs paths of {length:.2g} steps or more, which is too long. "
                f"{fewer} jq.Average(...) over a finite run.",
            )

    def _missed(self, paths: int) -> memory.Tail | None:
        """An input of whose rare draws the run would hold too few for its standard error to be believed."""
        draws = paths * (self.length - self.warm_up)
        for tail in self.tails:
            # Next to 1, float32 has too few uniform numbers to give such chances truly.
            if jax.dtypes.canonicalize_dtype(float) == np.float32 and tail.rarer_than(2.0**-20) > 0.25:
                raise Refusal(
                    Kind.NO_STEADY_STATE,
                    f"{_RARE.format(tail.size)} They are rarer than one in a million, which float32 cannot draw "
                    "truly. Use jax.enable_x64(), or jq.Average(...) over a finite run.",
                )
            if tail.rarer_than(3 / draws) > max(2e-3, 3 * tail.noise(draws)) or tail.rarer_than(100 / draws) > 0.25:
                return tail
        return None

    def _restart(self, warm_up: float) -> None:
        if warm_up > _LONGEST:
            raise Refusal(
                Kind.NO_STEADY_STATE,
                f"The steady state needs a warm-up of {warm_up:.2g} steps, which is too long. Lower the load.",
            )
        self.warm_up = 24 * math.ceil(warm_up / 24)  # whole periods of most deterministic cycles
        self.job = self._job(self._problem(), Purpose.ESTIMATE)

    def _search(self) -> int:
        """For a model that does not know its relaxation time, double until a pilot shows no drift."""
        longest = max(_LONGEST_SEARCH, 2 * self.warm_up)
        while self.warm_up <= longest:
            pilot = self._job(self._problem(), Purpose.PILOT)
            pilot.run_to(_PILOT_PATHS if self.warm_up < 4096 else _PILOT_PATHS // 2)
            # A drift that fades only as a root of the time stays near the bound, and would pass it by chance.
            if not self._drifts(pilot) and not self._drifts_on_more(pilot):
                return 4 * self.warm_up
            self.warm_up *= 2
        raise Refusal(
            Kind.NO_STEADY_STATE,
            f"The measure is still drifting after {self.warm_up // 2:,} steps, so the model may have no steady "
            "state. Check its load, or use jq.Average(..., skip=) on a model of finite length.",
        )

    def _drifts_on_more(self, pilot: Job) -> bool:
        if self.warm_up < 1024 or self.lengthened:
            return False
        pilot.run_to(2 * _PILOT_PATHS)
        return self._drifts(pilot)

    def _drifts(self, job: Job) -> bool:
        summaries, count = job.summaries(), len(self.plan.outputs)
        # With many entries to look at, chance alone would pass a fixed bound.
        bound = 3 + math.sqrt(math.log(1 + sum(mean.size for s in summaries[count:] for mean in s.mean)))
        return any(
            np.any(np.abs(drift) > bound * stderr + 1e-4 * np.max(np.abs(mean)))
            for estimate, check in zip(summaries[:count], summaries[count:], strict=True)
            for mean, drift, stderr in zip(estimate.mean, *check, strict=True)
        )


def means_of(
    analysis: Analysis,
    requests: Sequence[Request],
    seed: int,
    *,
    cross: bool = False,
    paired: bool = False,
    least: int = 0,
) -> Means:
    """One pass over the paths, for requests that are all of a steady state or all of a finite run.

    `least` is a warm-up that an earlier pass found necessary.
    """
    if requests[0].terms[0].is_steady:
        return SteadyMeans(analysis, requests, seed, cross=cross, paired=paired, least=least)
    return Means(analysis, requests, seed, cross=cross, paired=paired)
