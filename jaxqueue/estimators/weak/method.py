"""Weak derivatives: differences between phantom paths that share the nominal path's random numbers."""

import functools
import itertools
from dataclasses import dataclass
from typing import Any, ClassVar, Self, cast

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxqueue.calculus import series
from jaxqueue.calculus.expand import expand
from jaxqueue.calculus.order_guard import Limit
from jaxqueue.distributions import special
from jaxqueue.distributions.base import leaves
from jaxqueue.distributions.contract import GammaPhases
from jaxqueue.estimators import scan
from jaxqueue.estimators.analysis import input_checks
from jaxqueue.estimators.analysis.analysis import Analysis
from jaxqueue.estimators.analysis.verdicts import UNLIMITED, Verdict
from jaxqueue.estimators.base import Estimates, Estimator, Method
from jaxqueue.estimators.ipa import Pathwise
from jaxqueue.estimators.problem import Problem, Reading, Stream, initial_state
from jaxqueue.estimators.weak import phantoms
from jaxqueue.estimators.weak.phantoms import Option, Phantoms

_EXACT = 1024  # the most phantoms with which every placement is taken
_SAMPLED = 96  # about how many are run where placements are sampled
_MOST = 50_000
_MOST_SLOTS = 32
_BATCH = 32  # phantoms that share one pass over the random numbers


@dataclass(frozen=True)
class Weak(Method):
    """Weak, or measure-valued, derivatives. It takes any measure, and probabilities even at 0 or 1.

    The derivative of one draw's law is `c · (plus - minus)`. So a derivative of the mean is a weighted sum of
    differences between *phantom* paths, which differ from the nominal path in a few draws. On a short run it
    takes every placement of those draws. On a long one each path takes all those within a random set of steps.

    θ may move the mean or rate of an `Exponential`, `Gamma` or `Weibull`, and the weights of a `Mixture` or
    a `Bernoulli`. A path costs as much as its phantoms, which number from tens to a thousand.

    Example:
        >>> import jaxqueue as jq
        >>> def queue(chance):
        ...     service = jq.Bernoulli(probability=chance)
        ...     return jq.Queue(arrival=jq.Deterministic(value=0.0), service=service, customers=3)
        >>> print(jq.derivatives(queue, 0.0, jq.Last(lambda step: step.wait > 1), method=jq.Weak(), paths=2).mean[2])
        2.0

    References:
        B. Heidergott, on weak derivatives and Taylor series of (max,+)-linear systems, 1999.
    """

    _differentiates_paths: ClassVar[bool] = False

    def _judge(self, analysis: Analysis, readings: list[Reading]) -> Verdict:
        reasons = [
            f"{input_checks.name(law)} has no weak derivative in θ."
            for law in analysis.moving_laws
            if not phantoms.serves(law)
        ]
        if analysis.concrete._has_events:
            reasons.insert(0, "Its phantoms need a path with a fixed number of steps.")
        if analysis.reads_theta(readings):
            reasons.append("θ enters the model or the measure other than through a distribution.")
        if (
            not reasons
            and phantoms.count(
                _menus(analysis), min(analysis.order, analysis.concrete.length or analysis.order), analysis.order
            )
            > _MOST
        ):
            reasons.append(f"It would take more than {_MOST:,} phantoms for each path.")
        return Verdict(Limit(0, reasons[0]), computable=Limit(0, reasons[0])) if reasons else Verdict(UNLIMITED)

    def _surrogate(self, analysis: Analysis, problem: Problem) -> None:
        return None

    def _estimator(self, analysis: Analysis, problem: Problem) -> Estimator:
        menus, order, length = _menus(analysis), analysis.order, int(problem.length)  # pyright: ignore[reportArgumentType]
        if not (order and any(menus)):
            return Pathwise()
        slots = length
        if length > order and (length > _EXACT or phantoms.count(menus, length, order) > _EXACT):
            fitting = [n for n in range(order, min(length, _MOST_SLOTS)) if phantoms.count(menus, n, order) <= _SAMPLED]
            slots = max(fitting, default=order)
        return Differences(phantoms.enumerate_all(menus, slots, order), menus, slots, slots == length)


def _menus(analysis: Analysis) -> tuple[tuple[Option, ...], ...]:
    return tuple(phantoms.options(part, analysis.order) for part in leaves(analysis.inputs))


class Differences(Estimator):
    """Phantoms that change draws in `slots` of the steps."""

    phantoms: Phantoms
    menus: tuple[tuple[Option, ...], ...] = eqx.field(static=True)
    slots: int = eqx.field(static=True)
    exhaustive: bool = eqx.field(static=True)  # the slots are all the steps

    def at(self, problem: Problem) -> Self:
        return self

    def copies(self, problem: Problem) -> int:
        return len(self.phantoms.steps)

    def steps(self, problem: Problem, stream: Stream) -> list[Int[Array, ""]]:
        """One path's steps to change: a uniform sample without replacement, by Floyd's method."""
        chosen: list[Array] = []
        for slot in range(self.slots):
            last = problem.length - self.slots + slot
            step = jnp.minimum((stream.spare(0, jnp.int32(slot)) * (last + 1)).astype(jnp.int32), last)
            chosen.append(jnp.where(functools.reduce(jnp.logical_or, [step == c for c in chosen], False), last, step))
        return chosen

    def estimate(self, problem: Problem, stream: Stream) -> Estimates:
        still = problem.still()

        def run(changes: Array) -> list[Array]:
            return [total.value for total in scan.sum_outputs(Phantom(self, changes), still, stream)]

        count, order = self.phantoms.changes.shape
        batches = -(-count // _BATCH)
        padded = jnp.resize(self.phantoms.changes, (batches, -(-count // batches), order))
        results = [x.reshape(-1, *x.shape[2:])[:count] for x in jax.lax.map(jax.vmap(run), padded)]
        weights = expand(lambda problem: self.weights(problem, stream), problem, order=problem.order)

        def total(values: Array) -> series.Series:
            # Mixed differences first: they are small, and exactly zero for changes that do not interact.
            spread = (-1, *[1] * (values.ndim - 1))
            for j in range(order):
                values -= jnp.where(
                    (self.phantoms.changes[:, j] >= 0).reshape(spread), values[self.phantoms.without[:, j]], 0
                )

            def weigh(term: Array) -> Array:
                return jnp.sum(term.reshape(*term.shape[:2], *spread[2:], -1) * values, 1)

            return series.Series(values[0], series.each(weigh, series.lift(weights, order).higher))

        return Estimates([scan.partials(problem, total(values)) for values in results])

    def weights(self, problem: Problem, stream: Stream) -> Float[Array, "phantoms paths"]:
        """Each phantom's product of coefficients, over the chance that its steps are sampled."""

        def at_step(index: Array) -> Array:
            parts = [part._at(index) for part in leaves(problem.inputs)]
            return jnp.stack([
                phantoms.coefficient(part._laws()[branch], part._shares(index)[branch], phases)
                for part, menu in zip(parts, self.menus, strict=True)
                for branch, phases in menu
            ])  # fmt: skip

        if self.exhaustive:
            steps = jnp.arange(self.slots, dtype=jnp.int32)[:, None]
        else:
            steps = jnp.stack(self.steps(problem, stream))
        table = jax.vmap(jax.vmap(at_step, out_axes=-1))(steps).reshape(-1, steps.shape[1])
        factors = [jnp.where(change[:, None] >= 0, table[change], 1.0) for change in self.phantoms.changes.T]
        odds = [(problem.length - j) / max(self.slots - j, 1) for j in range(problem.order)]
        rarity = jnp.stack(list(itertools.accumulate(odds, jnp.multiply, initial=jnp.ones(()))))
        return functools.reduce(jnp.multiply, factors) * rarity[self.phantoms.steps][:, None]


class Phantom(scan.Recursion):
    """The model's own step, with a few draws changed."""

    plan: Differences
    changes: Int[Array, " order"]

    def start(self, problem: Problem, stream: Stream) -> Any:
        return initial_state(problem.model, problem.inputs), [] if self.plan.exhaustive else self.plan.steps(
            problem, stream
        )

    def advance(self, problem: Problem, stream: Stream, carry: Any, index: Array) -> tuple[Any, tuple[Array, ...]]:
        state, steps = carry
        slot = sum((step == index) * (i + 1) for i, step in enumerate(steps)) - 1 if steps else index
        draws, tree = jax.tree.flatten(problem.draws(stream, index))
        number, spare, values = slot * sum(map(len, self.plan.menus)), itertools.count(1), []
        for draw, menu in zip(draws, self.plan.menus, strict=True):
            most = max((option.phases for option in menu), default=0)
            extras = list(
                itertools.accumulate(
                    special.standard_exponential(stream.spare(next(spare), index)) for _ in range(most)
                )
            )
            value = draw.value()
            for branch, phases in menu:
                law = draw.branches[branch].law
                other = (
                    cast(GammaPhases, law)._lengthened(draw.uniform, extras[phases - 1])
                    if phases
                    else law._draw(draw.uniform)
                )
                here = functools.reduce(jnp.logical_or, [change == number for change in self.changes])
                value, number = jnp.where(here & (slot >= 0), other, value), number + 1
            values.append(value)
        state, record = problem.model.step(state, tree.unflatten(values))
        return (state, steps), problem.read(record)
