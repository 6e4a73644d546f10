"""Poisson probabilities, and the wait behind a number of exponential stages."""

import math

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxqueue.exact.checks import Scalar


def poisson_probabilities(mean: Float[Array, "*batch"], size: int) -> Float[Array, "*batch size"]:
    """P(N = 0), ..., P(N = size - 1), with sound derivatives for any mean from 0 up."""
    # A running product underflows at a large mean, and logarithms have no derivative at 0.
    small = mean < 1
    by_product = _by_product(jnp.where(small, mean, 0), size)
    return jnp.where(small[..., None], by_product, _by_logarithms(jnp.where(small, 1, mean), size))


def wait_behind(rate: Scalar, size: int, tail: Scalar | None) -> Float[Array, " size"]:
    """The mean of 0, ..., size - 1 exponential stages in a row, or the chance that they outlast `tail`."""
    if tail is None:
        return jnp.arange(size, dtype=rate.dtype) / rate
    return jnp.pad(jnp.cumsum(poisson_probabilities(rate * tail, size)), (1, 0))[:-1]


def _by_product(mean: Array, size: int) -> Array:
    counts = jnp.arange(1, size + 1, dtype=mean.dtype)
    _, terms = lax.scan(lambda term, count: (term * mean / count, term), jnp.exp(-mean), counts)
    return jnp.moveaxis(terms, 0, -1)


def _by_logarithms(mean: Array, size: int) -> Array:
    """Each probability is taken relative to its peak, at mean = count, so that no large terms cancel."""
    log_peaks = np.array([k * math.log(max(k, 1)) - k - math.lgamma(k + 1) for k in range(size)], mean.dtype)
    counts, log_peaks, mean = jnp.broadcast_arrays(np.arange(size, dtype=mean.dtype), log_peaks, mean[..., None])
    excess = mean - counts
    return jnp.exp(log_peaks + counts * jnp.log1p(excess / jnp.maximum(counts, 1)) - excess)
