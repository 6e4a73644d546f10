"""How a gamma draw moves with a large shape, from the Cornish-Fisher expansion.

With z the draw's normal score, w = z / √shape and δ = 1 / shape,

    x = shape · Λ,    Λ = Σ C[m, n] δ^m w^n.

At a fixed z each term is a power of the shape, so its Taylor series is binomial and nothing cancels.
"""

from functools import cache

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxqueue.distributions.special.elementary import log, log1p_remainder
from jaxqueue.distributions.special.polynomial import is_double

_ROWS, _COLUMNS = 9, 36
_NEWTON_STEPS = 3


def expansion_series(
    shape: Float[Array, "*#lanes"], x: Float[Array, "*lanes"], order: int
) -> tuple[Bool[Array, "*lanes"], Float[Array, "order *lanes"]]:
    """Where the expansion is to be trusted, and its Taylor coefficients 1 to `order` in the shape."""
    least_shape, reach = (40.0, 1.2) if is_double(x) else (4.0, 1.9)
    large = jnp.maximum(shape, least_shape)
    excess = (x - large) / large
    guess = jnp.sign(excess) * jnp.sqrt(2 * log1p_remainder(excess, log(x) - log(large))) + 1 / (3 * large)
    trusted = (shape >= least_shape) & (jnp.abs(guess) < reach)

    inverse_powers = jnp.stack([large**-m for m in range(_ROWS)])
    polynomials = jnp.tensordot(jnp.asarray(_terms(order), x.dtype), inverse_powers, 1, precision="highest")

    def newton(_: int, w: Array) -> Array:
        value, slope = _horner(polynomials[:, :2], w)
        return w - (value - excess) / slope

    w = lax.fori_loop(0, _NEWTON_STEPS, newton, jnp.where(trusted, guess, 0))
    return trusted, _horner(polynomials[:, 2:], w) * jnp.stack([large**-k for k in range(order)])


def _horner(coefficients: Float[Array, "terms count *#lanes"], w: Array) -> Float[Array, "count *lanes"]:
    start = jnp.zeros((coefficients.shape[1], *w.shape), w.dtype)
    return lax.scan(lambda total, term: (total * w[None] + term, None), start, coefficients, reverse=True)[0]


@cache
def _terms(order: int) -> Float[np.ndarray, "columns order+2 rows"]:
    """The coefficients of Λ - 1, of its slope in w, and of each Taylor coefficient times shape^(k - 1)."""
    table = _cornish_fisher()
    m, n = np.indices(table.shape)
    terms = [np.where(m + n == 0, 0, table), _differentiate(table)]
    for k in range(order):
        table = table * (1 - m - n / 2 - k) / (k + 1)
        terms.append(table)
    return np.stack(terms)[:, :, :_COLUMNS].transpose(2, 0, 1)


def _cornish_fisher() -> Float[np.ndarray, "rows width"]:
    """C, from the quantile's differential equation δ Λ Λ'' + w Λ Λ' = (Λ - 1 + δ) Λ'².

    It is solved in order of n + 2m, the power of 1 / √shape that a term carries.
    """
    width = _COLUMNS + 2 * _ROWS
    one, w, delta = np.zeros((3, _ROWS, width))
    one[0, 0] = w[0, 1] = delta[1, 0] = 1
    table = one + w
    for power in range(2, width - 2):
        slope = _differentiate(table)
        residual = _multiply(table, _multiply(delta, _differentiate(slope)) + _multiply(w, slope))
        residual -= _multiply(table - one + delta, _multiply(slope, slope))
        previous = 0.0
        for m in range(min(power // 2 + 1, _ROWS)):
            n = power - 2 * m
            table[m, n] = previous = residual[m, n] / (n + 1) + (n + 2) * previous
    return table


def _differentiate(table: np.ndarray) -> np.ndarray:
    return np.roll(table * np.arange(table.shape[1]), -1, axis=1)


def _multiply(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The truncated product of two series in δ and w."""
    product = np.zeros_like(left)
    for m in range(_ROWS):
        for i in range(m + 1):
            product[m] += np.convolve(left[i], right[m - i])[: left.shape[1]]
    return product
