"""The tails of the unit-scale gamma by quadrature: slow and accurate, to build the fast tables from.

With f the density, and x e^t as the variable of integration,

    tail / (x f(x)) = ∫ exp(-(x - shape) t - x (e^t - 1 - t)) dt

over t > 0 for the upper tail and t < 0 for the lower. On the side of the `split` where each is used, the
integrand falls from 1 and nothing cancels, whatever the shape. A small shape would make the lower one decay
slowly, so it is taken at shape + 1, with ratio(shape) = (1 + x ratio(shape + 1)) / shape.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxqueue.distributions.special.elementary import expm1_remainder
from jaxqueue.distributions.special.polynomial import is_double


def split(shape: Float[Array, "*batch"]) -> Float[Array, "*batch"]:
    """Where the lower tail ends and the upper begins: the mean, but clear of the singularity at 0."""
    return jnp.maximum(shape, 0.5)


def tail_rule(
    x: Float[Array, "*batch"], excess: Float[Array, "*batch"], upper: Bool[Array, "*batch"]
) -> tuple[Float[Array, "*batch nodes"], Float[Array, "*batch nodes"]]:
    """Nodes t and weights, integrand included. `excess` is x - shape, which a caller may know better."""
    count, depth = (48, 44.0) if is_double(x) else (24, 24.0)
    rate = jnp.where(upper, excess, 1 - excess)
    # Where the integrand has fallen to exp(-depth), from bounds on e^t - 1 - t.
    share = depth / jnp.maximum(x, 0.5)
    above = 2 * share / (rate / x + jnp.sqrt((rate / x) ** 2 + 2 * share))
    above = jnp.minimum(above, jnp.log(1 + share + jnp.sqrt(2 * share)) + 1e-3)
    slope = 2 * rate - depth
    below = 4 * depth / (slope + jnp.sqrt(slope**2 + 8 * depth * (rate + x)))
    end = jnp.where(upper, above, -below)[..., None]

    roots, weights = np.polynomial.legendre.leggauss(count)
    t = end * _along_last((roots + 1) / 2, end)
    exponent = rate[..., None] * jnp.abs(t) + x[..., None] * expm1_remainder(t)
    return t, jnp.abs(end) * _along_last(weights / 2, end) * jnp.exp(-exponent)


def tail_ratio(
    shape: Float[Array, "*batch"],
    x: Float[Array, "*batch"],
    excess: Float[Array, "*batch"],
    upper: Bool[Array, "*batch"],
) -> Float[Array, "*batch"]:
    """The upper or lower tail at x, over x f(x)."""
    integral = tail_rule(x, excess, upper)[1].sum(-1)
    return jnp.where(upper, integral, (1 + x * integral) / shape)


def _along_last(values: np.ndarray, like: Array) -> Array:
    return jnp.asarray(values, like.dtype).reshape((1,) * (like.ndim - 1) + (-1,))
