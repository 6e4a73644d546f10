"""Gamma draws by inversion, through polynomials that are fitted once for each shape.

On each side of the split, let depth = -log(tail). Then log x is a smooth function of log(depth + offset),
once the lower tail's asymptote -depth / shape is taken out. So a draw costs two logarithms, a polynomial and
an exponential, and one uniform gives common random numbers across shapes.
"""

import math

import jax
import jax.numpy as jnp
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxqueue.distributions.special.elementary import expm1_remainder, log
from jaxqueue.distributions.special.gamma_tails import split, tail_ratio
from jaxqueue.distributions.special.polynomial import evaluate, floating, interpolate, is_double, nodes

_NEWTON_STEPS = 7


@jax.jit
def gamma_table(shape: ArrayLike) -> Float[Array, "*shape entries"]:
    """What `gamma_quantile` needs to know of each shape. It carries no derivative."""
    return jnp.vectorize(_table, signature="()->(entries)")(lax.stop_gradient(floating(shape)))


@jax.jit
def gamma_quantile(table: Float[Array, "*shape entries"], u: ArrayLike) -> Float[Array, "..."]:
    """The quantile of the unit-scale gamma at u in (0, 1), and at least the smallest normal number."""
    u = jnp.asarray(u, table.dtype)
    centre, lower_mass, *sides = jnp.unstack(table, axis=-1)
    upper = u > lower_mass
    half = len(sides) // 2
    start, slope, reach, stretch, scale, *coefficients = (
        jnp.where(upper, above, below) for below, above in zip(sides[:half], sides[half:], strict=True)
    )
    depth = -log(jnp.where(upper, 1 - u, u)) - start
    position = log(1 + jnp.minimum(depth, reach) * stretch) * scale - 1
    x = centre * jnp.exp(evaluate(coefficients, position) - slope * depth)
    return jnp.maximum(x, jnp.finfo(x.dtype).tiny)


def _table(shape: Float[Array, ""]) -> Float[Array, " entries"]:
    terms, lower_bits, upper_bits = (34, 65, 53) if is_double(shape) else (14, 33, 24)
    upper = jnp.array([False, True])
    centre = split(shape)
    both = jnp.broadcast_to(centre, (2,))
    ratio = tail_ratio(shape, both, both - shape, upper)
    start = jnp.log1p(ratio[::-1] / ratio)

    slope = jnp.where(upper, 0, 1 / shape)
    reach = jnp.array([lower_bits, upper_bits], shape.dtype) * math.log(2) - start
    # Once x is below the rounding error, the lower asymptote is exact.
    reach = jnp.where(upper, reach, jnp.minimum(reach, shape * upper_bits * math.log(2)))
    stretch = jnp.where(upper, 1, 1 / jnp.minimum(shape, 1))
    span = jnp.log1p(reach * stretch)

    fraction = jnp.asarray((nodes(terms)[None] + 1) / 2, shape.dtype)
    depth = jnp.expm1(span[:, None] * fraction) / stretch[:, None]
    log_x = _solve(shape, depth, ratio[:, None], upper[:, None])
    coefficients = interpolate(log_x + slope[:, None] * depth)
    sides = jnp.column_stack([start, slope, reach, stretch, 2 / span, coefficients])
    return jnp.concatenate([jnp.stack([centre, ratio[0] / ratio.sum()]), sides.ravel()])


def _solve(shape: Array, depth: Array, centre_ratio: Array, upper: Array) -> Array:
    """log(x / split) where the tail is exp(-depth) times its value at the split.

    The log of either tail is concave in log x, so Newton's method converges steadily from too far out.
    """
    centre = split(shape)

    def newton(_: int, y: Array) -> Array:
        remainder = expm1_remainder(y)
        ratio = tail_ratio(shape, centre * jnp.exp(y), centre - shape + centre * jnp.expm1(y), upper)
        error = jnp.log(ratio / centre_ratio) - (centre - shape) * y - centre * remainder + depth
        return y + jnp.where(upper, ratio, -ratio) * error

    share = depth / jnp.where(upper, centre, shape)
    distance = share + jnp.sqrt(2 * share)
    return lax.fori_loop(0, _NEWTON_STEPS, newton, jnp.where(upper, jnp.log1p(distance), -distance))
