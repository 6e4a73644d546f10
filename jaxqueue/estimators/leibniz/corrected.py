"""A walk's step with the boundary rule at its reflection, as a surrogate for the series scan."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array

from jaxqueue.calculus import series
from jaxqueue.calculus.expand import taylor_terms
from jaxqueue.distributions.base import Branch
from jaxqueue.estimators.leibniz import lindley
from jaxqueue.estimators.leibniz.lindley import Approach, Scalar, Spread
from jaxqueue.estimators.problem import Problem, Reading, Stream, drawn, initial_state
from jaxqueue.estimators.scan import Recursion
from jaxqueue.models.contract import as_walk
from jaxqueue.models.walk import Pivot, reflect


class Moment(NamedTuple):
    """One step, at its reflection."""

    state: Any
    threshold: Scalar
    free: Scalar
    level: Scalar


def pivot_branches(problem: Problem, stream: Stream, pivot: Pivot, index: Array) -> list[Branch]:
    """The laws that the pivot of this step may have been drawn from."""
    walk = as_walk(problem.model)
    if not pivot.lagged:
        return walk._pivot_laws(pivot, problem.draws(stream, index))
    earlier = walk._pivot_laws(pivot, problem.draws(stream, jnp.maximum(index - 1, 0)))
    return [branch._replace(chosen=(index > 0) & branch.chosen) for branch in earlier]


def split_step(
    problem: Problem, stream: Stream, pivot: Pivot, state: Any, spread: Spread, index: Array
) -> tuple[Approach, Callable[[Scalar], tuple[Any, Any]]]:
    """A walk's step up to its reflection, and the rest of it as a function of the reflected level."""
    walk, draws = as_walk(problem.model), drawn(problem.draws(stream, index))
    free, threshold = walk._free(state, draws), walk._threshold(pivot, state, draws)
    approach = Approach(free, spread, pivot_branches(problem, stream, pivot, index), threshold)
    return approach, lambda level: walk._settle(state, draws, level)


class Corrected(Recursion):
    pivot: Pivot = eqx.field(static=True)
    carry_density: bool = eqx.field(static=True)

    @property
    def conditions_on(self) -> Pivot:
        return self.pivot

    def at(self, problem: Problem) -> Self:
        return self

    def start(self, problem: Problem, stream: Stream) -> Any:
        return initial_state(problem.model, problem.inputs), (jnp.zeros(()),) * (problem.order - 2)

    def advance(self, problem: Problem, stream: Stream, carry: Any, index: Array) -> tuple[Any, tuple[Array, ...]]:
        state, spread = carry
        approach, settle = split_step(problem, stream, self.pivot, state, spread, index)
        level, new_spread, boundary = lindley.corrected(approach, self.pivot.sign)
        free, threshold = approach.free, approach.threshold
        kept = [jnp.where(free > 0, moment, 0.0) for moment in spread]
        if self.carry_density:
            level = reflect(free) + boundary.always[0]
            new_spread = tuple(a + b for a, b in zip(kept, boundary.always[1:], strict=True))

        def report(reading: Reading) -> Array:
            def measured(level: Scalar) -> Array:
                return reading(problem.model, settle(level)[1])

            if problem.order < 2 or not (reading.kind in ("Last", "Each") or self.carry_density):
                return _smeared(measured, level, [1.0, None, *new_spread])
            # Nothing follows a report, so it can weigh the boundary by the density, which is quieter.
            at_boundary = _smeared(measured, jnp.zeros(()), [None, *boundary.always])
            return _smeared(measured, reflect(free), [1.0, None, *kept]) + at_boundary

        extras = self.extras(problem, stream, index, Moment(state, threshold, free, level))
        return (settle(level)[0], new_spread), (*map(report, problem.readings), *extras)

    def extras(self, problem: Problem, stream: Stream, index: Array, moment: Moment) -> list[Scalar]:
        """What else to sum along the path."""
        return []


def _smeared(function: Callable[[Scalar], Array], level: Scalar, moments: list[Any]) -> Array:
    """Σₘ moments[m] · function⁽ᵐ⁾(level): the mean of function(level + δ), given δ's moments over m!."""
    while moments[-1] is None:
        moments = moments[:-1]
    terms = taylor_terms(function, level, len(moments) - 1) if len(moments) > 1 else (function(level),)
    pairs = enumerate(zip(moments, terms, strict=True))
    parts = [
        math.factorial(m) * moment * term for m, (moment, term) in pairs if moment is not None and term is not None
    ]
    result = series.total(parts)
    return jnp.zeros(()) if result is None else result
