"""Hazard rates of the unit-scale gamma, through polynomials that are fitted once for each shape.

On each side of the split, that side's tail over x f(x) falls like 1 / (distance + width). What is left is
smooth in width / (distance + width), all the way to 0 and to infinity. The other tail is the complement.
"""

import jax
import jax.numpy as jnp
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxqueue.distributions.special.elementary import log, log1p_remainder
from jaxqueue.distributions.special.gamma_tails import split, tail_ratio
from jaxqueue.distributions.special.polynomial import evaluate, floating, interpolate, is_double, nodes


@jax.jit
def gamma_hazard_table(shape: ArrayLike) -> Float[Array, "*shape entries"]:
    """What both hazard rates need to know of each shape. It carries no derivative."""
    return jnp.vectorize(_table, signature="()->(entries)")(lax.stop_gradient(floating(shape)))


@jax.jit
def gamma_hazard(table: Float[Array, "*shape entries"], x: ArrayLike) -> Float[Array, "..."]:
    """The density over the survival function at x > 0."""
    return _density_over_tail(table, x, upper_tail=True)


@jax.jit
def gamma_reverse_hazard(table: Float[Array, "*shape entries"], x: ArrayLike) -> Float[Array, "..."]:
    """The density over the distribution function at x > 0."""
    return _density_over_tail(table, x, upper_tail=False)


def _density_over_tail(table: Array, x: ArrayLike, *, upper_tail: bool) -> Array:
    limits = jnp.finfo(table.dtype)
    x = jnp.clip(jnp.asarray(x, table.dtype), limits.tiny, limits.max / 1024)
    shape, centre, log_centre_density, *sides = jnp.unstack(table, axis=-1)
    upper = x > centre
    half = len(sides) // 2
    width, scale, *coefficients = (
        jnp.where(upper, above, below) for below, above in zip(sides[:half], sides[half:], strict=True)
    )
    distance = jnp.abs(x - centre)
    inverse = 1 / (distance + width)
    ratio = inverse * evaluate(coefficients, distance * inverse * scale - 1)

    y = log(jnp.maximum(x / centre, limits.tiny))
    fall = centre * log1p_remainder((x - centre) / centre, y) + (centre - shape + 1) * y
    density = jnp.exp(log_centre_density - fall)
    direct = upper if upper_tail else ~upper
    rate = jnp.where(direct, 1, density) / jnp.where(direct, x * ratio, 1 - x * ratio * density)
    return jnp.minimum(rate, limits.max)


def _table(shape: Float[Array, ""]) -> Float[Array, " entries"]:
    terms = 28 if is_double(shape) else 12
    upper = jnp.array([[False], [True]])
    centre = split(shape)
    width = 2.25 * jnp.sqrt(jnp.where(upper, centre, centre + 1))
    span = jnp.where(upper, 1, centre / (centre + width))

    # The split itself rides along as a first node: its two tails sum to 1, which gives the density there.
    fraction = span * jnp.asarray([[0, *(nodes(terms) + 1) / 2]], shape.dtype)
    distance = width * fraction / (1 - fraction)
    offset = jnp.where(upper, distance, -distance)
    ratio = tail_ratio(shape, centre + offset, centre - shape + offset, upper)
    sides = jnp.column_stack([width, 2 / span, interpolate((ratio * (distance + width))[:, 1:])])
    return jnp.concatenate([jnp.stack([shape, centre, -jnp.log(centre * ratio[:, 0].sum())]), sides.ravel()])
