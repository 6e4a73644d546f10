"""Control variates for scores, from twin paths that run at other values of θ on the same random numbers.

Let `g` be a function of a path's draws, and `R` the likelihood ratio of a twin's laws to those at θ₀. Then

    g(twin's draws) - b - (g(own draws) - b) · R

has mean 0, however far away the twin is. Weighed as in a finite difference, the ratios cancel the score's noise, and
leave the far smaller noise of that difference. Each step's `g` takes the ratio of the draws up to that step alone.
"""

from dataclasses import replace
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.lax import stop_gradient
from jaxtyping import Array, Float, PyTree

from jaxqueue.calculus import series
from jaxqueue.calculus.series import Series
from jaxqueue.distributions import Distribution
from jaxqueue.distributions.drawing import Draw
from jaxqueue.estimators import scan
from jaxqueue.estimators.estimator import Estimates
from jaxqueue.estimators.problem import Problem, Stream, Window, with_uses
from jaxqueue.estimators.scores.likelihood import Observing, used_in

_ENDLESS = 2**31 - 1
_MOST_IN_STEP = 2  # twins
_LARGEST_LOGARITHM = 40.0  # of a ratio. Only the first, untuned step of a pilot comes near it.


class Learned(NamedTuple):
    baselines: PyTree[Array]
    divergences: Float[Array, " twins"]  # the mean sum of the squares of each step's log ratio


class Twinned(scan.Recursion):
    """A recursion with scores, and the controls of its twins.

    Each twin has a polynomial in ε, and together these interpolate any function between the twins' values of θ.
    """

    scored: Observing
    sources: tuple[PyTree[Distribution], ...]  # each twin's inputs
    polynomials: tuple[Any, ...]
    own_polynomial: Any  # that of θ₀, less 1
    moving: tuple[tuple[bool, bool], ...] = eqx.field(static=True)  # for each law: its density, and its probability

    @property
    def needs_pilot(self) -> bool:
        return True

    @property
    def holds_draws(self) -> bool:
        return self.scored.holds_draws

    def copies(self, problem: Problem) -> int:
        return self.scored.copies(problem) + len(self.sources)

    def taught(self, pilot_statistics: Learned) -> Self:
        return replace(self, scored=self.scored.taught(pilot_statistics.baselines))

    def state_in(self, carry: Any) -> Any:
        return self.scored.state_in(carry[0])

    def start(self, problem: Problem, stream: Stream) -> Any:
        twins = [twin.start(its, stream) for twin, its in self._in_step(problem)]
        return self.scored.start(problem, stream), [jnp.zeros(()) for _ in self.sources], stop_gradient(twins)

    def _in_step(self, problem: Problem) -> list[tuple[scan.Recursion, Problem]]:
        """The twins that run in the path's own loop, and so share its draws: all, or none.

        Each lengthens the loop's code, so they must be few. Nor may they need a series or an end of their own.
        """
        fits = self.scored.holds_draws and len(self.sources) <= _MOST_IN_STEP and not problem.has_events
        return [self.scored.twin(problem, source) for source in self.sources] if fits else []

    def advance(self, problem: Problem, stream: Stream, carry: Any, index: Array) -> tuple[Any, tuple[Array, ...]]:
        before = self.state_in(carry)
        scored, observed = self.scored.observe(problem, stream, carry[0], index)
        state = self.scored.state_in(scored)
        own = with_uses(problem.draws(stream, index, before), used_in(problem, state))
        others = [replace(problem, inputs=inputs).draws(stream, index, before) for inputs in self.sources]
        steps = [stop_gradient(self._log_ratio(own, jax.tree.leaves(draws))) for draws in others]
        logarithms = list(map(jnp.add, carry[1], steps))
        excesses = [jnp.exp(jnp.minimum(x, _LARGEST_LOGARITHM)) - 1 for x in logarithms]
        weight = sum(map(jnp.multiply, self.polynomials, excesses))

        def controlled(reading: Any, centre: Array) -> Array:
            x, baseline = self.scored.compared(reading.seen), self.scored.compared(centre)
            return reading.about(centre) + (x * self.own_polynomial - (x - baseline) * weight)

        readings = list(map(controlled, observed, self.scored.centres(problem, state)))
        twins = []
        for (twin, its), was, polynomial in zip(self._in_step(problem), carry[2], self.polynomials, strict=False):
            now, seen = stop_gradient(twin.advance(its, stream, was, index))
            readings = [reading + x * polynomial for reading, x in zip(readings, seen, strict=True)]
            twins.append(now)
        return (scored, logarithms, twins), (*readings, jnp.stack(steps) ** 2)

    def _log_ratio(self, own: list[tuple[Draw, Any]], others: list[Draw]) -> Float[Array, ""]:
        total, moving = jnp.zeros(()), iter(self.moving)
        for (draw, is_used), twin in zip(own, others, strict=True):
            for here, there in zip(draw.branches, twin.branches, strict=True):
                (has_score, is_weighed), u, part = next(moving), draw.uniform, 0.0
                if has_score:
                    part = there.law._log_likelihood(u, here.law) - here.law._log_likelihood(u)
                if is_weighed and here.log_weight is not None and there.log_weight is not None:
                    part += there.log_weight - here.log_weight
                if has_score or is_weighed:
                    total += jnp.where(here.chosen & is_used, part, 0.0)
        return total

    def estimate(self, problem: Problem, stream: Stream) -> Estimates:
        spread = Window(1.0, 0, problem.length if problem.is_steady else _ENDLESS, len(problem.readings))
        totals, baselines, (squares,) = self.scored.totals(self, problem, stream, spread)

        def joined(total: Series, twins: Series) -> Series:
            terms, blank = total.terms, (None,) * (len(total.higher) - len(twins.higher))
            for place, polynomial in enumerate(self.polynomials):
                twin = jax.tree.map(lambda x, place=place: x[place], twins)
                factor = series.each(lambda x: x.reshape(-1, *[1] * total.value.ndim), polynomial.terms)
                terms = series.add(terms, series.multiply(factor, (*twin.terms, *blank)))
            return Series(total.value, terms[1:])

        if not self._in_step(problem):
            totals = list(map(joined, totals, self._at_twins(problem, stream)))
        partials = [scan.partials(problem, self.scored.finish(total)) for total in totals]
        return Estimates(partials, Learned(baselines, squares.value.mean(-1)))

    def _at_twins(self, problem: Problem, stream: Stream) -> list[Series]:
        """Each output, with the twins on a new first axis."""
        arrays = jax.tree.map(lambda *x: jnp.stack(x), *(eqx.filter(one, eqx.is_array) for one in self.sources))

        def run(arrays: PyTree) -> list[Series]:
            return scan.sum_outputs(*self.scored.twin(problem, eqx.combine(arrays, self.sources[0])), stream)

        # Twins that keep in step share the work of making their random numbers.
        return jax.lax.map(run, arrays) if problem.has_events else jax.vmap(run)(arrays)
