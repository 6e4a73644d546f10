"""What the methods with scores share: the likelihood ratio of a path, and the baselines that make it quieter."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jax.tree_util import Partial
from jax.typing import ArrayLike
from jaxtyping import Array, Float, PyTree

from jaxqueue.calculus import series
from jaxqueue.calculus.marks import displacement
from jaxqueue.calculus.series import Series
from jaxqueue.distributions import Distribution
from jaxqueue.distributions.drawing import Draw
from jaxqueue.estimators import event_scan, scan
from jaxqueue.estimators.analysis import input_checks
from jaxqueue.estimators.estimator import Estimates
from jaxqueue.estimators.problem import Problem, Stream, Window, log_likelihood, with_uses


def used_in(problem: Problem, state: Any) -> PyTree[Array] | None:
    """Which draws the step to this state used, or None for all."""
    return state.ledger.used if problem.has_events else None


class Likelihood(NamedTuple):
    """The likelihood of the draws so far, at θ over under the laws that they were drawn from."""

    logarithm: Float[Array, ""]
    tilt: Float[Array, ""] | None  # a factor, where those laws are not the ones at θ₀

    @staticmethod
    def start(problem: Problem) -> "Likelihood":
        tilted = any(law._is_tilted for law in input_checks.laws(problem.inputs))
        return Likelihood(jnp.zeros(()), jnp.ones(()) if tilted else None)

    def times(self, draws: PyTree[Draw], used: PyTree[Array] | None) -> "Likelihood":
        tilt = self.tilt
        for draw, is_used in with_uses(draws, used):
            for law, chosen, _ in draw.branches:
                if tilt is not None and law._is_tilted:
                    tilt *= jnp.where(chosen & is_used, law._tilt(draw.uniform), 1.0)
        return Likelihood(self.logarithm + displacement(log_likelihood(draws, used)), tilt)

    @property
    def excess(self) -> Float[Array, ""]:
        """The ratio less 1."""
        ratio = jnp.exp(self.logarithm)
        return displacement(ratio) if self.tilt is None else self.tilt * ratio - 1


def untaught(problem: Problem) -> tuple[tuple[Series, ...], np.ndarray]:
    """Baselines of zero, and a gain of zero, so that a pilot sees the readings without their weights."""

    def zero(shape: tuple[int, ...]) -> Series:
        higher: Any = (np.zeros((problem.parameters, *shape)), *(None,) * problem.order)
        return Series(jnp.zeros(shape), higher[: problem.order])

    by_period = (problem.periods,) if problem.has_events else ()
    return tuple(zero((*by_period, *reading.function.shape)) for reading in problem.readings), np.zeros(())


class Baselined(scan.Recursion):
    """A recursion that weighs its readings by a likelihood ratio, about their means on a pilot run."""

    baselines: tuple[Any, ...] | None  # None where `plain_scan` runs it, and takes them from the other paths
    gain: Float[ArrayLike, ""]
    _terms_learned: ClassVar[int] = 1

    @property
    def needs_pilot(self) -> bool:
        return True

    def taught(self, pilot_statistics: PyTree[Array]) -> Self:
        finite = jax.tree.map(lambda x: jnp.nan_to_num(x, posinf=0.0, neginf=0.0), pilot_statistics)
        return eqx.tree_at(lambda self: (self.baselines, self.gain), self, (finite, np.ones(())))

    def weight(self, likelihood: Likelihood) -> Array:
        # A tilted path needs its weight even in a pilot, or a period with no arrivals would get a baseline.
        return likelihood.excess * (self.gain if likelihood.tilt is None else 1.0)

    def centres(self, problem: Problem, state: Any) -> tuple[Array, ...]:
        """The baselines of the step to this state.

        Their sum along a path must not be random. So where the number of steps is, each step takes its period's
        baseline in proportion to how much of that period it covered.
        """
        assert self.baselines is not None
        if not problem.has_events:
            return self.baselines
        period, exposure = state.ledger.period if problem.periods > 1 else 0, stop_gradient(state.ledger.exposure)
        return tuple(table.at[period].get(mode="promise_in_bounds") * exposure for table in self.baselines)

    @property
    def pilot(self) -> event_scan.Pilot:
        return event_scan.Pilot(jnp.asarray(self.gain) == 0, self._terms_learned)

    def from_periods(self, means: list[list[Any]]) -> tuple[Series, ...]:
        """New baselines, from each period's mean and perhaps its slope."""

        def baseline(terms: list[Any], like: Series) -> Series:
            slope = [term for term in terms[1:] if term is not None]
            return Series(terms[0][0], (*slope, *like.higher[len(slope) :]))

        return tuple(map(baseline, means, self.baselines or ()))

    def finish(self, total: Series) -> Series:
        return total

    def estimate(self, problem: Problem, stream: Stream) -> Estimates:
        totals, baselines, _ = self.totals(self, problem, stream)
        return Estimates([scan.partials(problem, self.finish(total)) for total in totals], baselines)

    def totals(
        self, recursion: scan.Recursion, problem: Problem, stream: Stream, *extra: Window
    ) -> tuple[list[Series], tuple[Any, ...], list[Series]]:
        """Run this recursion, or one around it. Returns the outputs, new baselines, and the sums of `extra`."""
        wider = replace(problem, outputs=(*problem.outputs, extra))
        if problem.has_events:
            (*sums, more), by_period = event_scan.sum_windows(recursion, wider, stream, self.pilot)
            means = list(self.from_periods(by_period))
        else:
            (*sums, more), means = scan.sum_windows(recursion, wider, stream), list[Any](self.baselines or ())
            for output, totals in reversed(list(zip(problem.outputs, sums, strict=True))):
                for window, total in zip(output, totals, strict=True):
                    means[window.reading] = _step_mean(total, window, means[window.reading])
        outputs = [scan.combine(problem, output, part) for output, part in zip(problem.outputs, sums, strict=True)]
        return outputs, tuple(means), more


class Observed(NamedTuple):
    seen: Array  # what a baseline should be near
    about: Partial  # from a baseline to the weighted reading


class Observing(Baselined):
    """One whose step comes before its baselines, so that they may be taken from other paths at that step."""

    @abstractmethod
    def observe(self, problem: Problem, stream: Stream, carry: Any, index: Array) -> tuple[Any, list[Observed]]:
        """The next carry, and each reading as it waits for its baseline."""

    @abstractmethod
    def compared(self, seen: Array) -> Array:
        """The part of what is seen, or of its baseline, that `twins.py` compares with a twin's."""

    @abstractmethod
    def twin(self, problem: Problem, source: PyTree[Distribution]) -> tuple[scan.Recursion, Problem]:
        """What reads that part on a path whose draws come from `source`."""

    def advance(self, problem: Problem, stream: Stream, carry: Any, index: Array) -> tuple[Any, tuple[Array, ...]]:
        carry, readings = self.observe(problem, stream, carry, index)
        centres = self.centres(problem, self.state_in(carry))
        return carry, tuple(reading.about(centre) for reading, centre in zip(readings, centres, strict=True))


def _step_mean(total: Series, window: Any, like: Series) -> Series:
    def mean(term: Array) -> Array:
        term = term.mean(-1) / (window.stop - window.first)
        return term.sum(1) if window.each else term

    slope = series.each(mean, total.higher[:1])
    higher = like.higher if not slope or slope[0] is None else (*slope, *like.higher[1:])
    return Series(mean(total.value[None])[0], higher)
