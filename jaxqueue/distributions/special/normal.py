"""The standard normal's quantile, hazard rate and log survival function.

Each is a polynomial in a variable that makes it smooth out to the end of the floating-point range. The
coefficients are interpolated from SciPy when first needed. The bodies avoid `abs` and `maximum`, so that
their own derivatives are sound where reverse mode inlines them inside a scan and loses the custom rule.
"""

import math
from functools import cache
from itertools import pairwise

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxqueue.distributions.special.elementary import log, log1p_remainder
from jaxqueue.distributions.special.polynomial import evaluate, fit, floating, is_double

_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2
_DEPTH_SHIFT = 3.0
_MILLS_SHIFT = 4.0


def normal_quantile(u: ArrayLike) -> Float[Array, "..."]:
    """The z with P(Z ≤ z) = u, for u in (0, 1)."""
    return _quantile(floating(u))


def normal_hazard(z: ArrayLike) -> Float[Array, "..."]:
    """The density over the survival function, for finite z."""
    return _hazard(floating(z))


def normal_log_survival(z: ArrayLike) -> Float[Array, "..."]:
    """log P(Z > z), for finite z."""
    return _log_survival(floating(z))


@cache
def _quantile_piece(low: float, high: float, terms: int) -> list[float]:
    """z / (2u - 1) for sqrt(depth + shift) between `low` and `high`, where depth = -log(4u(1 - u))."""
    from scipy import special  # Slow to import, and only needed once.

    def ratio(position: np.ndarray) -> np.ndarray:
        depth = (low + (high - low) * (position + 1) / 2) ** 2 - _DEPTH_SHIFT
        centred = np.sqrt(-np.expm1(-depth))
        tail = -special.ndtri_exp(-depth - np.log(2 + 2 * centred))
        return np.where(depth < 1, math.sqrt(2) * special.erfinv(centred), tail) / centred

    return fit(ratio, terms)


@jax.custom_jvp
def _quantile(u: Float[Array, "*lanes"]) -> Float[Array, "*lanes"]:
    start = math.sqrt(_DEPTH_SHIFT)
    edges, terms = ((start, 3.5, 8.0, 26.7), 26) if is_double(u) else ((start, 3.5, 9.5), 11)
    root = jnp.sqrt(_DEPTH_SHIFT - log(4 * u * (1 - u)))
    pieces = [[(low + high) / 2, 2 / (high - low), *_quantile_piece(low, high, terms)] for low, high in pairwise(edges)]
    chosen = [jnp.asarray(entry, u.dtype) for entry in pieces[0]]
    for edge, piece in zip(edges[1:], pieces[1:], strict=False):
        beyond = root > edge
        chosen = [jnp.where(beyond, new, old) for new, old in zip(piece, chosen, strict=True)]
    middle, scale, *coefficients = chosen
    return (2 * u - 1) * evaluate(coefficients, (root - middle) * scale)


@cache
def _mills_coefficients(terms: int) -> list[float]:
    """(z + shift) P(Z > z) / density(z), against (z - shift) / (z + shift)."""
    from scipy import special

    def scaled(position: np.ndarray) -> np.ndarray:
        z = _MILLS_SHIFT * (1 + position) / (1 - position)
        return (z + _MILLS_SHIFT) * math.sqrt(math.pi / 2) * special.erfcx(z / math.sqrt(2))

    return fit(scaled, terms)


def _mills_ratio(z: Float[Array, "*lanes"]) -> Float[Array, "*lanes"]:
    """The smaller tail at z over the density."""
    inverse = 1 / (jnp.where(z < 0, -z, z) + _MILLS_SHIFT)
    coefficients = _mills_coefficients(24 if is_double(z) else 11)
    return inverse * evaluate(coefficients, 1 - 2 * _MILLS_SHIFT * inverse)


def _log_density(z: Float[Array, "*lanes"]) -> Float[Array, "*lanes"]:
    return -0.5 * z * z - _LOG_ROOT_TWO_PI


@jax.custom_jvp
def _hazard(z: Float[Array, "*lanes"]) -> Float[Array, "*lanes"]:
    ratio, density = _mills_ratio(z), jnp.exp(_log_density(z))
    return jnp.where(z < 0, density, 1) / jnp.where(z < 0, 1 - density * ratio, ratio)


@jax.custom_jvp
def _log_survival(z: Float[Array, "*lanes"]) -> Float[Array, "*lanes"]:
    ratio, log_density = _mills_ratio(z), _log_density(z)
    tail = jnp.exp(log_density) * ratio
    logarithm = log(jnp.where(z < 0, 1 - tail, ratio))
    return jnp.where(z < 0, -tail - log1p_remainder(-tail, logarithm), log_density + logarithm)


_quantile.defjvps(lambda tangent, z, _: tangent * jnp.exp(-_log_density(z)))
_hazard.defjvps(lambda tangent, hazard, z: tangent * (hazard * (hazard - z)))
_log_survival.defjvps(lambda tangent, _, z: -tangent * _hazard(z))
