"""How a gamma draw moves with its shape, at a fixed value of the distribution function.

Write the draw at shape + ε as x exp(η). With g(t) = exp(shape t - x (e^t - 1)), keeping the tail fixed means

    ± ∫₀^η exp(εt) g(t) dt = ratio(shape + ε) - ratio(shape) x^-ε Γ(shape + ε) / Γ(shape)

for the upper (+) or lower (-) tail `ratio` of `gamma_tails`. Both sides are expanded in ε, and η is solved
for one coefficient at a time. A series is a list of its coefficients, constant first.

Coefficient k loses a factor of about shape^(k/2) to cancellation, so `gamma_expansion` serves large shapes.
"""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxqueue.distributions.special.elementary import log, log1p_remainder
from jaxqueue.distributions.special.gamma_expansion import expansion_series
from jaxqueue.distributions.special.gamma_tails import split, tail_rule
from jaxqueue.distributions.special.polynomial import floating

Series = list[Any]

_BERNOULLI = {2: 1 / 6, 4: -1 / 30, 6: 1 / 42, 8: -1 / 30, 10: 5 / 66, 12: -691 / 2730}
_RECURRENCES = 16


@partial(jax.jit, static_argnames="order")
def gamma_shape_series(shape: ArrayLike, x: ArrayLike, order: int) -> tuple[Float[Array, "..."], ...]:
    """Taylor coefficients 1 to `order`, in the shape, of the unit-scale quantile that is now at x > 0."""
    if order == 0:
        return ()
    x = lax.stop_gradient(floating(x))
    shape = lax.stop_gradient(jnp.asarray(shape, x.dtype))
    shape = jnp.expand_dims(shape, range(max(x.ndim - shape.ndim, 0)))
    x = jnp.maximum(x, jnp.finfo(x.dtype).tiny)
    x = jnp.broadcast_to(x, jnp.broadcast_shapes(x.shape, shape.shape))
    log_move = _solve(shape, x, _tail_change(shape, x, order))
    trusted, expansion = expansion_series(shape, x, order)
    return tuple(jnp.where(trusted, expansion[k], x * move) for k, move in enumerate(_exp(log_move)[1:]))


def _tail_change(shape: Array, x: Array, order: int) -> Series:
    """The right-hand side, with the sign moved over to it."""
    upper = x > split(shape)
    t, weights = tail_rule(x, x - shape, upper)
    moments = [(weights * t**k).sum(-1) / math.factorial(k) for k in range(order + 1)]
    # Both sides are taken times shape + ε, which removes the pole that would cancel at a small shape.
    ratio = [jnp.where(upper, shape * moments[0], 1 + x * moments[0])] + [
        jnp.where(upper, shape * moments[k] + moments[k - 1], x * moments[k]) for k in range(1, order + 1)
    ]
    growth = _log_gamma_series(shape + 1, order)
    excess = (x - shape - 1) / (shape + 1)
    rough = log(x) - log(shape + 1)
    growth[1] -= jnp.where(jnp.abs(excess) < 0.25, excess - log1p_remainder(excess, rough), rough)
    change: Series = [0.0]
    for moved, factor in zip(ratio[1:], _exp(growth)[1:], strict=True):
        change.append((moved - ratio[0] * factor - change[-1]) / shape)
    return [jnp.where(upper, coefficient, -coefficient) for coefficient in change]


def _solve(shape: Array, x: Array, change: Series) -> Series:
    """The series η whose left-hand side is `change`."""
    order = len(change) - 1
    g = _exp([0.0, shape - x, *(-x / math.factorial(k) for k in range(2, order))])
    powers: dict[tuple[int, int], Any] = {}  # The coefficient of ε^k in η^n, at (n, k).
    for k in range(1, order + 1):
        for n in range(2, k + 1):
            powers[n, k] = sum(powers[1, j] * powers[n - 1, k - j] for j in range(1, k - n + 2))
        powers[1, k] = change[k] - sum(
            g[n - 1 - i] * powers[n, k - i] / (n * math.factorial(i))
            for n in range(2, k + 1)
            for i in range(min(n - 1, k - n) + 1)
        )
    return [0.0, *(powers[1, k] for k in range(1, order + 1))]


def _exp(series: Series) -> Series:
    """The exponential of a series with no constant term."""
    result: Series = [1.0]
    for k in range(1, len(series)):
        result.append(sum(j / k * series[j] * result[k - j] for j in range(1, k + 1)))
    return result


def _log_gamma_series(shape: Array, order: int) -> Series:
    """log Γ(shape + ε) - log Γ(shape) - ε log(shape), by recurrence up to where Stirling's series holds."""
    steps = jnp.arange(_RECURRENCES, dtype=shape.dtype).reshape((-1,) + (1,) * shape.ndim)
    near, far = 1 / (shape[None] + steps), 1 / (shape + _RECURRENCES)
    series: Series = [0.0]
    for k in range(1, order + 1):
        total = (near**k).sum(0) + far**k / 2
        total += far ** (k - 1) / (k - 1) if k > 1 else -jnp.log1p(_RECURRENCES / shape)
        total += sum(b / j * math.comb(j + k - 2, k - 1) * far ** (j + k - 1) for j, b in _BERNOULLI.items())
        series.append((-1) ** k / k * total)
    return series
