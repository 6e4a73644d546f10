"""The distinct entries of a symmetric tensor of derivatives, and the product and quotient rules on them."""

import functools
import itertools
import math
from collections import Counter
from collections.abc import Sequence
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

Partial = TypeVar("Partial", np.ndarray, Array)  # those of one order, shaped [distinct, ...]


@functools.cache
def distinct(parameters: int, order: int) -> tuple[tuple[int, ...], ...]:
    """The sorted index of each distinct partial derivative."""
    return tuple(itertools.combinations_with_replacement(range(parameters), order))


@functools.cache
def positions(parameters: int, order: int) -> Int[np.ndarray, " entries"]:
    """For each entry of the flattened tensor, its place in `distinct`."""
    place = {index: i for i, index in enumerate(distinct(parameters, order))}
    entries = itertools.product(range(parameters), repeat=order)
    # JAX remembers what it made of an array, so one that is kept must have the same type in either precision.
    return np.array([place[tuple(sorted(index))] for index in entries], np.int32)


def factorials(parameters: int, order: int) -> Float[np.ndarray, " distinct"]:
    """What turns the coefficient of each monomial into its partial derivative."""
    indices = distinct(parameters, order)
    return np.array([math.prod(math.factorial(index.count(i)) for i in set(index)) for index in indices], float)


def partials(term: Float[Array, "entries ..."], parameters: int, order: int) -> Float[Array, "distinct ..."]:
    """The distinct partial derivatives, from one term of a series."""
    weights = factorials(parameters, order)
    if len(weights) < len(term):
        term = jax.ops.segment_sum(term, jnp.asarray(positions(parameters, order)), len(weights))
    return term * jnp.asarray(weights, term.dtype).reshape(-1, *[1] * (term.ndim - 1))


def product(first: Sequence[Partial], second: Sequence[Partial], parameters: int) -> list[Partial]:
    """The distinct partial derivatives of a product, order by order, from those of its factors.

    The arrays all have the same number of axes, and those after the first broadcast. NumPy arrays give NumPy arrays.
    """
    assert len(first) == len(second)
    return [_leibniz(first, second, parameters, order, 0) for order in range(len(first))]


def quotient(top: Sequence[Partial], bottom: Sequence[Partial], parameters: int) -> list[Partial]:
    """The same for `top / bottom`. Each order solves the product rule for its one unknown term."""
    assert len(top) == len(bottom)
    result = [top[0] / bottom[0]]
    for order in range(1, len(top)):
        result.append((top[order] - _leibniz(bottom, result, parameters, order, 1)) / bottom[0])
    return result


def _leibniz(first: Sequence[Partial], second: Sequence[Partial], parameters: int, order: int, least: int) -> Partial:
    """The terms of the product rule that give at least `least` of the derivatives to the first factor."""

    def term(taken: int) -> Partial:
        a, b = first[taken], second[order - taken]
        if taken in (0, order):
            return a * b
        left, right, counts = _splits(parameters, order, taken)
        pairs = a[left] * b[right]
        return (pairs * counts.astype(pairs.dtype).reshape(*counts.shape, *[1] * (a.ndim - 1))).sum(0)

    return sum(map(term, range(least + 1, order + 1)), term(least))


@functools.cache
def _splits(parameters: int, order: int, taken: int) -> Int[np.ndarray, "3 ways distinct"]:
    """The ways to share each partial derivative between two factors: its part in each, and how often that occurs.

    Short lists are padded with ways that occur 0 times, so that the rule needs a gather and no scatter.
    """
    left, right = ({index: i for i, index in enumerate(distinct(parameters, k))} for k in (taken, order - taken))
    rows = []
    for index in distinct(parameters, order):
        # The subsets of one size, in order, are the complements of those of the other size in reverse.
        rests = reversed(list(itertools.combinations(index, order - taken)))
        ways = Counter(zip(itertools.combinations(index, taken), rests, strict=True))
        rows.append([(left[own], right[rest], count) for (own, rest), count in ways.items()])
    width = max(map(len, rows))
    return np.array([row + [(*row[0][:2], 0)] * (width - len(row)) for row in rows], np.int32).T
