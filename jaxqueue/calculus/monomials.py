"""The distinct entries of a symmetric tensor of derivatives."""

import functools
import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int


@functools.cache
def distinct(parameters: int, order: int) -> tuple[tuple[int, ...], ...]:
    """The sorted index of each distinct partial derivative."""
    return tuple(itertools.combinations_with_replacement(range(parameters), order))


@functools.cache
def positions(parameters: int, order: int) -> Int[np.ndarray, " entries"]:
    """For each entry of the flattened tensor, its place in `distinct`."""
    place = {index: i for i, index in enumerate(distinct(parameters, order))}
    return np.array([place[tuple(sorted(index))] for index in itertools.product(range(parameters), repeat=order)])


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
