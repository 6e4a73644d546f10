"""A walk's step with the boundary rule at its reflection, as a surrogate for the series scan."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array

from jaxqueue.calculus import series
from jaxqueue.calculus.expand import taylor_terms
from jaxqueue.distributions.base import Branch
from jaxqueue.estimators.leibniz import lindley
from jaxqueue.estimators.leibniz.lindley import Scalar
from jaxqueue.estimators.problem import Problem, Reading, Stream, drawn, initial_state
from jaxqueue.estimators.scan import Recursion
from jaxqueue.models.walk import Pivot, Walk, reflect


class Moment(NamedTuple):
    """One step, at its reflection."""

    state: Any
    threshold: Scalar
    free: Scalar
    level: Scalar


def pivot_branches(problem: Problem, stream: Stream, pivot: Pivot, index: Array) -> list[Branch]:
    """The laws that the pivot of this step may have been drawn from."""
    assert isinstance(problem.model, Walk)
    if not pivot.lagged:
        return problem.model._pivot_laws(pivot, problem.draws(stream, index))
    earlier = problem.model._pivot_laws(pivot, problem.draws(stream, jnp.maximum(index - 1, 0)))
    return [branch._replace(chosen=(index > 0) & branch.chosen) for branch in earlier]


class Corrected(Recursion):
    pivot: Pivot = eqx.field(static=True)
    carry_density: bool = eqx.field(static=True)

    def start(self, problem: Problem, stream: Stream) -> Any:
        return initial_state(problem.model, problem.inputs), (jnp.zeros(()),) * (problem.order - 2)

    def advance(self, problem: Problem, stream: Stream, carry: Any, index: Array) -> tuple[Any, tuple[Array, ...]]:
        walk, (state, spread) = problem.model, carry
        assert isinstance(walk, Walk)
        draws = drawn(problem.draws(stream, index))
        free, threshold = walk._free(state, draws), walk._threshold(self.pivot, state, draws)
        branches = pivot_branches(problem, stream, self.pivot, index)
        boundary = lindley.boundary(branches, threshold, self.pivot.sign, spread)
        level, new_spread = lindley.corrected(free, spread, boundary.if_idle)
        kept = [jnp.where(free > 0, moment, 0.0) for moment in spread]
        if self.carry_density:
            level = reflect(free) + boundary.always[0]
            new_spread = tuple(a + b for a, b in zip(kept, boundary.always[1:], strict=True))

        def report(reading: Reading) -> Array:
            def measured(level: Scalar) -> Array:
                return reading(walk, walk._settle(state, draws, level)[1])

            if problem.order < 2 or not (reading.kind in ("Last", "Each") or self.carry_density):
                return _smeared(measured, level, [1.0, None, *new_spread])
            # Nothing follows a report, so it can weigh the boundary by the density, which is quieter.
            at_boundary = _smeared(measured, jnp.zeros(()), [None, *boundary.always])
            return _smeared(measured, reflect(free), [1.0, None, *kept]) + at_boundary

        extras = self.extras(problem, stream, index, Moment(state, threshold, free, level))
        return (walk._settle(state, draws, level)[0], new_spread), (*map(report, problem.readings), *extras)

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
