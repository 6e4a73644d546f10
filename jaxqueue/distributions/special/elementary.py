"""Logarithms that vectorise, and the remainders of `log` and `exp` past their linear terms."""

import math
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int

from jaxqueue.distributions.special.polynomial import evaluate, floating, is_double


def log(x: ArrayLike) -> Float[Array, "..."]:
    """The logarithm of a positive, finite, normal number. Any other input gives a meaningless result."""
    return _log(floating(x))


@jax.custom_jvp
def _log(x: Float[Array, "*lanes"]) -> Float[Array, "*lanes"]:
    """Split x into 2^exponent times a mantissa within a factor √2 of 1, where a short series serves."""
    whole, digits, bias = (np.int64, 52, 1023) if is_double(x) else (np.int32, 23, 127)
    fixed = lax.stop_gradient(x)
    exponent, mantissa = _split(fixed)
    # Reverse mode may inline this body inside a scan and lose the rule below. Bits have no derivative,
    # so add a zero that has the right one.
    scale = jnp.maximum(bias - exponent, 1).astype(whole) << digits
    near = mantissa - 1 + (x - fixed) * lax.bitcast_convert_type(scale, x.dtype)
    return exponent.astype(x.dtype) * math.log(2) + (near - _near_log1p_remainder(near))


_log.defjvps(lambda tangent, _, x: tangent / x)


def _split(x: Float[Array, "*lanes"]) -> tuple[Int[Array, "*lanes"], Float[Array, "*lanes"]]:
    """The exponent has 32 bits in either precision, since AVX2 cannot turn a vector of wider ones into floats."""
    whole, digits = (np.int64, 52) if is_double(x) else (np.int32, 23)
    least = np.asarray(math.sqrt(0.5), x.dtype).view(whole)
    above = lax.bitcast_convert_type(x, whole) - least
    high = lax.shift_right_logical(above, whole(32)).astype(np.int32) if is_double(x) else above
    return high >> digits % 32, lax.bitcast_convert_type((above & (2**digits - 1)) + least, x.dtype)


@jax.jit
def standard_exponential(u: Float[Array, "*lanes"]) -> Float[Array, "*lanes"]:
    """`-log(u)` for a uniform number, at less cost, since it has no derivative."""
    u = lax.stop_gradient(floating(u))
    exponent, mantissa = _split(u)
    near = mantissa - 1
    return exponent.astype(u.dtype) * -math.log(2) + (_near_log1p_remainder(near) - near)


def _near_log1p_remainder(x: Float[Array, "*lanes"]) -> Float[Array, "*lanes"]:
    """x - log(1 + x) for 1 + x within a factor √2 of 1."""
    if not is_double(x):  # a polynomial, since XLA ends a kernel at each division
        return x * x * evaluate(_remainder_coefficients(), x)
    # From log(1 + x) = 2 atanh(x / (2 + x)).
    ratio = x / (2 + x)
    square = ratio * ratio
    series = evaluate([2 / (2 * k + 3) for k in range(10)], square)
    return ratio * (x - square * series)


@cache
def _remainder_coefficients() -> list[float]:
    def ratio(x: np.ndarray) -> np.ndarray:
        return (x - np.log1p(x)) / x**2

    return (
        np.polynomial.Chebyshev.interpolate(ratio, 8, (-0.293, 0.415))
        .convert(kind=np.polynomial.Polynomial)
        .coef.tolist()
    )


def log1p_remainder(x: Float[Array, "*lanes"], log1p: Float[Array, "*lanes"]) -> Float[Array, "*lanes"]:
    """x - log(1 + x) without cancellation, given a `log1p` that need only be good away from x = 0."""
    near = jnp.abs(x - 0.06) < 0.35
    return jnp.where(near, _near_log1p_remainder(jnp.where(near, x, 0)), x - log1p)


def expm1_remainder(x: Float[Array, "*lanes"]) -> Float[Array, "*lanes"]:
    """exp(x) - 1 - x without cancellation."""
    series = evaluate([1 / math.factorial(k + 2) for k in range(14 if is_double(x) else 7)], x)
    return jnp.where(jnp.abs(x) < 0.5, x * x * series, jnp.exp(x) - 1 - x)
