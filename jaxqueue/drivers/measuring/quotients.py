"""Measures that are quotients of means, or sums of such, and their errors by the delta method.

Every array here is one order's distinct partial derivatives, with a last axis for several changes at once.
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxqueue.calculus import monomials
from jaxqueue.caveats import Caveat, Kind
from jaxqueue.engine.moments import Summary

Partials: TypeAlias = list[Float[np.ndarray, "distinct ... changes"]]


class Quotient(NamedTuple):
    weight: float
    top: "Formula"
    bottom: "Formula"
    is_average: bool = False  # the bottom counts what the top sums, and has only its leading axes


# A sum of quotients and of means, each of which is given by its place among the outputs of a run.
Formula: TypeAlias = tuple[int | Quotient, ...]


class Value(NamedTuple):
    partials: Partials
    changes: Partials  # to first order, given some changes in the means
    divisors: list[tuple[np.ndarray, np.ndarray, bool]]  # each one's value and changes, and whether it is a count


def evaluate(formula: Formula, means: Sequence[Partials], changes: Sequence[Partials], parameters: int) -> Value:
    """An entry whose divisor is 0 is 0."""
    values = [
        Value(means[part], changes[part], []) if isinstance(part, int) else _divided(part, means, changes, parameters)
        for part in formula
    ]
    rank = max(value.partials[0].ndim for value in values)

    def total(each: list[Partials]) -> Partials:
        return [np.asarray(sum(orders)) for orders in zip(*(_padded(one, rank) for one in each), strict=True)]

    divisors = [divisor for value in values for divisor in value.divisors]
    return Value(total([value.partials for value in values]), total([value.changes for value in values]), divisors)


def value_of(formula: Formula, means: Sequence[Float[Array, "..."]]) -> Float[Array, "..."]:
    """The same on JAX arrays without their derivatives, which JAX then takes."""

    def one(part: int | Quotient) -> Array:
        if isinstance(part, int):
            return means[part]
        top, bottom = value_of(part.top, means), value_of(part.bottom, means)
        bottom = jnp.expand_dims(bottom, tuple(range(bottom.ndim, top.ndim))) if part.is_average else bottom
        return part.weight * jnp.where(bottom == 0, 0.0, top / jnp.where(bottom == 0, 1.0, bottom))

    return sum(map(one, formula[1:]), one(formula[0]))


def ratio(
    top: Sequence[Int[np.ndarray, "distinct ..."]] | None,
    bottom: Sequence[Int[np.ndarray, "distinct ..."]],
    mean: Float[np.ndarray, " rows"],
    covariance: Float[np.ndarray, "all all"],
    parameters: int,
) -> Summary:
    """`top` and `bottom` give, for each order, the rows of `mean` that hold its partial derivatives. None is 1.

    `covariance` is that of the estimates in `mean`, and may go on to others after them.
    """
    unit = np.eye(len(mean))
    means, changes = (
        [[table[rows] for rows in part] for part in (top or bottom, bottom)] for table in (mean[:, None], unit)
    )
    if top is None:
        means[0] = [np.full_like(part, order == 0) for order, part in enumerate(means[0])]
        changes[0] = list(map(np.zeros_like, changes[0]))
    value = evaluate((Quotient(1.0, (0,), (1,)),), means, changes, parameters)
    variances = [np.sum(part @ covariance[: len(mean), : len(mean)] * part, -1) for part in value.changes]
    return Summary([part[..., 0] for part in value.partials], [np.sqrt(np.maximum(part, 0)) for part in variances])


def caveats_of(value: Value) -> list[Caveat]:
    """What a quotient's interval does not cover. Raises if there is nothing at all to divide by."""
    found = {}
    for divisor, changes, is_count in value.divisors:
        size, error = np.abs(divisor[..., 0]), np.sqrt(np.sum(changes**2, -1))
        if not size.any():
            raise ValueError(
                "Nobody arrived on any path, so there is no average. Raise the rate, or run more paths."
                if is_count
                else "The measure below in a Ratio is 0 on every path. Run more paths, or divide by another."
            )
        if not size.all():
            places = ", ".join(map(str, np.flatnonzero(size == 0)[:8])) + ", ..." * (int(np.sum(size == 0)) > 8)
            what = f"Nobody arrived in period {places}" if is_count else f"A Ratio's divisor is 0 in entry {places}"
            found[f"{what}, so there is no quotient there, and 0 stands in its place."] = Kind.RARE_EVENTS
        # The bias, as a share of the standard error, is at most the divisor's relative error.
        if (worst := np.max(error[size > 0] / size[size > 0])) > 0.05:
            noisy = f"A divisor is known only to within {worst:.0%}, so the quotient and its interval are rough."
            found[f"{noisy} Run more paths."] = Kind.NOT_A_MEAN
    return [Caveat(kind, text) for text, kind in found.items()]


def _divided(quotient: Quotient, means: Sequence[Partials], changes: Sequence[Partials], parameters: int) -> Value:
    top, bottom = (evaluate(part, means, changes, parameters) for part in (quotient.top, quotient.bottom))
    rank = max(top.partials[0].ndim, bottom.partials[0].ndim)
    over, over_changes = (_padded(part, rank) for part in top[:2])
    under, under_changes = (_padded(part, rank, at_end=quotient.is_average) for part in bottom[:2])
    is_zero = under[0] == 0
    under = [np.where(is_zero, 1.0, under[0]), *under[1:]]

    def divided(partials: Partials) -> Partials:
        return [np.where(is_zero, 0.0, part) for part in monomials.quotient(partials, under, parameters)]

    value = divided(over)
    carried = monomials.product(value, under_changes, parameters)
    moved = divided([own - part for own, part in zip(over_changes, carried, strict=True)])
    divisors = [*top.divisors, *bottom.divisors, (bottom.partials[0][0], bottom.changes[0][0], quotient.is_average)]
    return Value([quotient.weight * x for x in value], [quotient.weight * x for x in moved], divisors)


def _padded(partials: Partials, rank: int, *, at_end: bool = False) -> Partials:
    first = partials[0].ndim - 1 if at_end else 1
    return [np.expand_dims(part, tuple(range(first, first + rank - part.ndim))) for part in partials]
