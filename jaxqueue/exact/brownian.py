"""Brownian motion reflected at zero, in continuous time."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jax.scipy.stats import norm
from jax.typing import ArrayLike

from jaxqueue.distributions.special import normal_hazard, normal_log_survival
from jaxqueue.exact.checks import Scalar, finite, negative, nonnegative, positive


def brownian_level(
    *,
    drift: ArrayLike,
    volatility: ArrayLike,
    horizon: ArrayLike | None = None,
    start: ArrayLike = 0.0,
    tail: ArrayLike | None = None,
) -> Scalar:
    """The mean level of a reflected Brownian motion.

    In the steady state the level is exponential, with mean `volatility² / (2 |drift|)`.

    Args:
        drift: The mean change in a unit of time.
        volatility: The standard deviation of that change.
        horizon: Give the level at this time, for any drift. `None` gives the steady state.
        start: The level at time 0.
        tail: Give P(level > tail) in place of the mean.

    Returns:
        The mean level, or P(level > tail).

    Raises:
        ValueError: If a steady state is asked for at a drift of 0 or more, or an argument is out of range.

    Example:
        >>> import jaxqueue as jq
        >>> print(f"{jq.exact.brownian_level(drift=-0.5, volatility=1.0, horizon=5.0):.4f}")
        0.8845
    """
    start = nonnegative("start", start)
    tail = None if tail is None else nonnegative("tail", tail)
    if horizon is None:
        mean = _steady_mean(drift, volatility, "Lower it, or pass horizon= for a finite time.")
        return mean if tail is None else jnp.exp(-tail / mean)
    horizon = positive("horizon", horizon)
    # In units of the free motion's deviation at the horizon, both the volatility and the horizon are 1.
    unit = positive("volatility", volatility) * jnp.sqrt(horizon)
    drift, start = finite("drift", drift) * horizon / unit, start / unit
    return unit * _mean(drift, start) if tail is None else _tail(drift, start, tail / unit)


def brownian_moment(*, drift: ArrayLike, volatility: ArrayLike, power: ArrayLike) -> Scalar:
    """The steady-state mean of `level ** power`, which is `power! · mean ** power`.

    Args:
        drift: The mean change in a unit of time. It must be negative.
        volatility: The standard deviation of that change.
        power: Zero or more. It need not be whole.

    Returns:
        The moment, as one number.

    Raises:
        ValueError: If the drift is 0 or more, the volatility is not positive, or the power is negative.

    Example:
        >>> import jaxqueue as jq
        >>> print(f"{jq.exact.brownian_moment(drift=-0.5, volatility=1.0, power=3):.3f}")
        6.000
    """
    power = nonnegative("power", power)
    return jnp.exp(gammaln(power + 1) + power * jnp.log(_steady_mean(drift, volatility)))


def brownian_laplace(*, drift: ArrayLike, volatility: ArrayLike, at: ArrayLike) -> Scalar:
    """The steady level's Laplace transform: the mean of `exp(-at · level)`, which is `1 / (1 + at · mean)`.

    Args:
        drift: The mean change in a unit of time. It must be negative.
        volatility: The standard deviation of that change.
        at: The transform's argument, zero or more.

    Returns:
        The transform, as one number.

    Raises:
        ValueError: If the drift is 0 or more, the volatility is not positive, or `at` is negative.

    Example:
        >>> import jaxqueue as jq
        >>> print(jq.exact.brownian_laplace(drift=-0.5, volatility=1.0, at=3.0))
        0.25
    """
    return 1 / (1 + nonnegative("at", at) * _steady_mean(drift, volatility))


def _steady_mean(drift: ArrayLike, volatility: ArrayLike, cure: str = "") -> Scalar:
    return positive("volatility", volatility) ** 2 / (-2 * negative("A steady state's drift", drift, cure))


@jax.jit
def _tail(drift: Scalar, start: Scalar, level: Scalar) -> Scalar:
    """The paths that end above the level freely, and those that the reflection lifts there."""
    return _survival(level - start - drift) + _survival(level + start + drift, 2 * drift * level)


@jax.jit
def _mean(drift: Scalar, start: Scalar) -> Scalar:
    """The integral of each of the tail's two terms."""
    end = start + drift
    small = jnp.abs(drift) < 1
    near, far = jnp.where(small, drift, 0.0), jnp.where(small, 1.0, drift)
    closed = (_survival(start - far, -2 * far * start) - _survival(start + far)) / (2 * far)
    # That is a difference quotient of Mills' ratio, and 0 / 0 at no drift. There, average the ratio's slope.
    nodes, weights = (jnp.asarray(part, end.dtype) for part in np.polynomial.legendre.leggauss(16))
    z = start + near * nodes
    averaged = norm.pdf(end) * (weights @ (1 - z / normal_hazard(z))) / 2
    return end * _survival(-end) + norm.pdf(end) + jnp.where(small, averaged, closed)


def _survival(z: Scalar, exponent: ArrayLike = 0.0) -> Scalar:
    """exp(exponent) · P(normal > z), where either factor alone may be out of range."""
    return jnp.exp(exponent + normal_log_survival(z))
