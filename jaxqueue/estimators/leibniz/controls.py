"""Martingale control variates for a walk.

Each control is a sum over the steps of an *innovation*, whose mean is zero given the past, times a *feature* of
that past. So its mean is zero, and so is that of each of its terms in θ, which are controls too. A long average's
error is nearly such a sum, with the level and its derivatives as features.

An innovation near the end of the run has little time left in which to act on the average. So the weight of a step
falls to zero there, at the pace at which the walk forgets. That halves the variance that is left, or better.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int

from jaxqueue.calculus import monomials, series
from jaxqueue.distributions import Distribution, special
from jaxqueue.distributions.base import leaves, namespace, select
from jaxqueue.distributions.drawing import Draw
from jaxqueue.estimators import scan
from jaxqueue.estimators.analysis import input_checks
from jaxqueue.estimators.analysis.analysis import Analysis
from jaxqueue.estimators.base import Estimates
from jaxqueue.estimators.leibniz import lindley
from jaxqueue.estimators.leibniz.corrected import Corrected, Moment, pivot_branches
from jaxqueue.estimators.leibniz.lindley import Scalar
from jaxqueue.estimators.problem import Problem, Reading, Stream, Window
from jaxqueue.models.contract import as_walk, pivots

_SHORTEST = 64  # steps. On shorter runs they often save less variance than they cost in time.
_RECENT = 16  # steps whose innovations stand for those that a last step remembers
_MOST_PARTIALS = 15
_MOST_ROWS = 256  # of estimates, whose covariances must all be kept


def obstacle(analysis: Analysis, readings: Sequence[Reading]) -> str:
    """Why there can be no control variates here, if there is a reason."""
    if not pivots(analysis.concrete):
        return "They are for a queue with one server, and for ReflectedBrownian."
    partials = math.comb(len(analysis.theta) + analysis.order, analysis.order)
    entries = sum(math.prod(r.function.shape) * (analysis.concrete.length or 1) ** (r.kind == "Each") for r in readings)
    if partials > _MOST_PARTIALS or partials * entries > _MOST_ROWS:
        return f"They take at most {_MOST_PARTIALS} distinct derivatives, and {_MOST_ROWS} estimates in all."
    return "" if any(law._is_random for law in input_checks.laws(analysis.plain_inputs)) else "Nothing here is random."


def pay(analysis: Analysis, readings: Sequence[Reading]) -> bool:
    long = readings[0].kind == "SteadyState" or (analysis.concrete.length or 0) >= _SHORTEST
    return long and _suit(analysis, readings)


def may_pay(analysis: Analysis, readings: Sequence[Reading]) -> bool:
    """Whether it takes a pilot run to tell. On a short sum they pay at a low order, or where the queue soon forgets."""
    shortest = _SHORTEST // 8 if analysis.order == 1 else _SHORTEST // 4
    return analysis.order > 0 and shortest <= (analysis.concrete.length or 0) < _SHORTEST and _suit(analysis, readings)


def _suit(analysis: Analysis, readings: Sequence[Reading]) -> bool:
    return any(reading.kind not in ("Last", "Each") for reading in readings) and not obstacle(analysis, readings)


def _powers(law: Distribution) -> int:
    """How many powers of a draw have a known mean and tails light enough to regress on."""
    law = law._unshifted
    if not input_checks.is_built_in(law) and type(law).moments is Distribution.moments:
        return 0  # quadrature may miss a mean, and that would be a bias
    index = np.min(law.tail_index())
    return int(np.clip((index - 1e-6) // 4, 0, 2)) if np.isfinite(index) else 2


def _memory(problem: Problem) -> Any:
    """For how many steps an innovation acts. Any number is unbiased, and one near 0 weighs all steps alike."""
    varies = any(part._lengths() for part in leaves(series.values(problem.inputs)))
    if varies or any(reading.kind in ("Last", "Each") for reading in problem.readings):
        return np.asarray(1e-3)
    relaxation = as_walk(series.values(problem.model))._relaxation()
    xp = namespace(relaxation)
    return xp.asarray(xp.where(xp.isnan(relaxation), 1e-3, xp.minimum(relaxation, problem.length)), float)


class Controlled(Corrected):
    """`Corrected`, whose steps also give each control's term."""

    powers: dict[str, int]
    spans: tuple[tuple[Int[ArrayLike, ""], Int[ArrayLike, ""]], ...]  # the steps over which to sum them
    memory: Float[ArrayLike, ""]  # in steps

    @staticmethod
    def of(plain: Corrected, analysis: Analysis, problem: Problem) -> "Controlled":
        parts = {name: input_checks.laws(part) for name, part in analysis.plain_inputs.items()}
        powers = {name: min(map(_powers, part)) for name, part in parts.items() if any(law._is_random for law in part)}
        windows = [(w, problem.readings[w.reading].kind) for output in problem.outputs for w in output]
        firsts = [np.maximum(w.stop - _RECENT, 0) if kind == "Last" else w.first for w, kind in windows]  # pyright: ignore
        spans = sorted({(np.int32(first), np.int32(w.stop)) for first, (w, _) in zip(firsts, windows, strict=True)})  # pyright: ignore
        return Controlled(plain.pivot, plain.carry_density, powers, tuple(spans), _memory(problem))

    def at(self, problem: Problem) -> Self:
        return self._with(memory=_memory(problem))

    @property
    def has_controls(self) -> bool:
        return True

    def extras(self, problem: Problem, stream: Stream, index: Array, moment: Moment) -> list[Scalar]:
        draws, pasts = problem.draws(stream, index), as_walk(problem.model)._pasts(moment.state, moment.level)
        terms, weight = [], 1 - jnp.exp((index - problem.length) / self.memory)
        for name, powers in self.powers.items():
            if powers:
                centred, excess = (weight * part for part in _deviation(draws[name]))
                terms += [centred, centred * pasts[name], excess][: powers + 1]
        drawn_at = jnp.maximum(index - 1, 0) if self.pivot.lagged else index
        uniform = problem.draws(stream, drawn_at)[self.pivot.input].uniform
        branches = pivot_branches(problem, stream, self.pivot, index)
        idle, depth = (weight * part for part in self._at_boundary(branches, uniform, moment))
        return [*terms, idle * moment.threshold, *[depth * moment.threshold] * self.pivot.from_uniform]

    def _at_boundary(self, branches: Sequence[Any], uniform: Scalar, moment: Moment) -> tuple[Scalar, Scalar]:
        """Whether the step was idle, and by how much in cumulative hazard, each less its mean: the chance of it."""
        sign, is_idle = self.pivot.sign, stop_gradient(moment.free) <= 0
        idle = depth = jnp.zeros(())
        for law, chosen, _ in branches:
            if law._has_hazard:
                hazard, density, _ = lindley.weights_at(law, stop_gradient(moment.threshold), sign, chosen)
                chance = density / jnp.where(hazard > 0, hazard, 1.0)
                rises = stop_gradient(law._draw(jnp.full((), 0.75)) > law._draw(jnp.full((), 0.25)))
                further = jnp.where(rises == (sign > 0), uniform, 1 - uniform)  # the chance of a yet idler draw
                idle += jnp.where(hazard > 0, is_idle - chance, 0.0)
                depth += special.log(jnp.maximum(chance / further, 1.0)) - chance
        return stop_gradient((idle, depth))

    def estimate(self, problem: Problem, stream: Stream) -> Estimates:
        count = sum(powers + 1 for powers in self.powers.values() if powers) + 1 + self.pivot.from_uniform
        numbers = range(len(problem.readings), len(problem.readings) + count)
        windows = tuple(Window(1.0, first, stop, number) for first, stop in self.spans for number in numbers)
        *sums, totals = scan.sum_windows(self, replace(problem, outputs=(*problem.outputs, windows)), stream)
        outputs = [scan.combine(problem, output, part) for output, part in zip(problem.outputs, sums, strict=True)]
        rows = [
            monomials.partials(term, problem.parameters, k)
            for total in totals
            for k, term in enumerate((total.value[None], *total.higher))
            if term is not None
        ]
        return Estimates([scan.partials(problem, total) for total in outputs], controls=rows)


def _deviation(draw: Draw) -> tuple[Scalar, Scalar]:
    """A draw less its mean, and the square of that less its mean, for the law that was picked.

    Both are in units of the step's widest law. Otherwise one huge gap, such as a night, would drown the rest.
    """
    mean, variance = (select(draw.branches, lambda law, i=i: jnp.asarray(law.moments()[i], float)) for i in (0, 1))
    widest = stop_gradient(functools.reduce(jnp.maximum, [law.moments()[1] for law, _, _ in draw.branches], 0.0))
    per_unit = jnp.where(widest > 0, widest, 1.0) ** -0.5
    centred = (draw.value() - mean) * per_unit
    return stop_gradient((centred, centred**2 - variance * per_unit**2))
