"""The Leibniz estimator: autodiff plus the term for the moving boundary of each `max`."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array

from jaxqueue import checks
from jaxqueue.calculus import series
from jaxqueue.calculus.expand import taylor_terms
from jaxqueue.calculus.smoothness import Dependence
from jaxqueue.calculus.tripwire import Limit
from jaxqueue.distributions.base import Branch
from jaxqueue.estimators import lindley, pivots, slack
from jaxqueue.estimators.base import UNLIMITED, Estimator, Method, Verdict, tightest
from jaxqueue.estimators.ipa import IPA
from jaxqueue.estimators.lindley import Scalar
from jaxqueue.estimators.problem import Problem, Reading, Stream, drawn, initial_state
from jaxqueue.estimators.scan import Recursion
from jaxqueue.estimators.study import Study, rough_limit
from jaxqueue.models.network import Network
from jaxqueue.models.walk import Pivot, Walk, reflect


@dataclass(frozen=True)
class Leibniz(Method):
    """Autodiff, corrected by the Leibniz integral rule. Unbiased at any order, and usually the least noisy.

    With `work = wait + service`, and `edge` the gap that equals the work now, followed as θ moves:

        busy:  wait' ← work' - gap'      wait'' ← work'' - gap''
        idle:  wait' ← 0                 wait'' ← hazard(work) · (work' - edge')²

    It needs a density for the gaps, or else for the service times, and a measure without kinks or jumps.

    Args:
        control_variates: Whether to subtract martingale control variates. `None` uses them where they pay.
        carry: `"density"` adds `density(work) · (work' - edge')²` on every step instead. That is right for
            the second customer and biased from the third. It is here to show why the hazard rate is needed.

    Example:
        >>> import jaxqueue as jq
        >>> def queue(service):
        ...     gap = jq.Exponential(rate=1.0)
        ...     return jq.Queue(arrival=gap, service=jq.Deterministic(value=service), customers=2)
        >>> result = jq.derivatives(queue, 1.0, jq.Last("wait"), method=jq.Leibniz(), paths=100)
        >>> print(f"{result.mean[2]:.4f}")  # exp(-1), on every path
        0.3679

    References:
        M. Fu, *Augmenting Automatic Differentiation for a Single-Server Queue via the Leibniz Integral Rule*,
        arXiv 2604.02900.
    """

    control_variates: bool | None = None
    carry: Literal["hazard", "density"] = "hazard"

    def __post_init__(self) -> None:
        checks.one_of("carry", self.carry, ["hazard", "density"])
        if self.control_variates not in (None, True, False):
            raise TypeError(f"control_variates must be True, False or None, not {self.control_variates!r}.")

    def _judge(self, study: Study, readings: list[Reading]) -> Verdict:
        pathwise = IPA()._judge(study, readings)
        if study.order <= 1 or pathwise.unbiased.order >= study.order:
            return pathwise
        if isinstance(study.concrete, Network):
            return slack.judge(study, readings) if pathwise.unbiased.order else pathwise
        pivot, verdict = pivots.best(study.concrete, study.plain_inputs, study.order)
        if pivot is None:
            return verdict._replace(unbiased=tightest(verdict.unbiased, pathwise.unbiased))
        limits = [study.draw_limit(), verdict.unbiased, *(_measure_limit(study, r) for r in readings)]
        if pathwise.unbiased.order < 1:
            limits.append(pathwise.unbiased)
        if self.carry == "density" and (study.concrete.length or math.inf) > 2:
            limits.append(Limit(1, 'carry="density" gives a boundary term to busy paths, whose future differs.'))
        return verdict._replace(unbiased=tightest(*limits))

    def _estimator(self, study: Study, problem: Problem) -> Estimator:
        if study.order > 1 and slack.serves(study, problem.readings):
            return slack.Slack()
        pivot, _ = pivots.best(study.concrete, study.plain_inputs, study.order)
        if pivot is None or study.order <= 1:
            return IPA()._estimator(study, problem)
        return Corrected(pivot, self.carry == "density")


def _measure_limit(study: Study, reading: Reading) -> Limit:
    facts = study.measure_facts(reading)
    if facts.marked == Dependence.OTHER:
        assert isinstance(study.concrete, Walk)
        fields = " and ".join(study.concrete._level_fields)
        return tightest(rough_limit(facts, "measure"), Limit(1, f"The measure must be linear in all but {fields}."))
    return rough_limit(facts, "measure") if facts.roughness else UNLIMITED


def pivot_branches(problem: Problem, stream: Stream, pivot: Pivot, index: Array) -> list[Branch]:
    """The laws that the pivot of this step may have been drawn from."""
    assert isinstance(problem.model, Walk)
    if not pivot.lagged:
        return problem.model._pivot_laws(pivot, problem.draws(stream, index))
    earlier = problem.model._pivot_laws(pivot, problem.draws(stream, jnp.maximum(index - 1, 0)))
    return [branch._replace(chosen=(index > 0) & branch.chosen) for branch in earlier]


class Corrected(Recursion):
    """A walk's step, with the boundary rule at its reflection."""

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

            if not (reading.kind in ("Last", "Each") or self.carry_density):
                return _smeared(measured, level, [1.0, None, *new_spread])
            # Nothing follows a report, so it can weigh the boundary by the density, which is quieter.
            at_boundary = _smeared(measured, jnp.zeros(()), [None, *boundary.always])
            return _smeared(measured, reflect(free), [1.0, None, *kept]) + at_boundary

        return (walk._settle(state, draws, level)[0], new_spread), tuple(map(report, problem.readings))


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
