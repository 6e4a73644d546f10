"""Uniform numbers that are never 0 or 1."""

import jax.numpy as jnp
from jaxtyping import Array, Float, UInt32


def from_bits(bits: UInt32[Array, "..."]) -> Float[Array, "..."]:
    """The midpoint of one of 2³² equal cells, rounded to the working precision.

    Floats are densest near 0, so families with a long tail map small uniforms to it.
    """
    u = (bits.astype(float) + 0.5) * 2.0**-32
    return u if u.dtype == jnp.float64 else jnp.minimum(u, 1 - 2.0**-24)


def interior(u: Float[Array, "..."]) -> Float[Array, "..."]:
    """Pull a probability in from 0 and 1, where a quantile function may be infinite."""
    precision = jnp.finfo(u.dtype)
    return jnp.clip(u, precision.eps**1.5, 1 - precision.epsneg)
