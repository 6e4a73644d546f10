"""The normal distribution, cut to an interval."""

import math

import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxqueue import checks
from jaxqueue.distributions import special
from jaxqueue.distributions.base import keyword_only
from jaxqueue.distributions.families.base import Family

# This many deviations out, the normal density is zero in any precision. It stands in for infinity.
_FAR = 40.0


class TruncatedNormal(Family):
    """A normal time, drawn again until it falls between two bounds. The cut moves its mean off the centre.

    Args:
        center: The mean of the normal before the cut.
        deviation: Its standard deviation before the cut.
        low: The least time.
        high: The greatest time.

    Raises:
        ValueError: If `deviation` is not positive, `low` is not below `high`, or `center` lies 10 deviations
            or more outside them.

    Example:
        >>> import jaxqueue as jq
        >>> half_normal = jq.TruncatedNormal(center=0.0, deviation=1.0)
        >>> print(f"{half_normal.moments()[0]:.3f}")
        0.798
    """

    center: Float[Array, "..."]
    deviation: Float[Array, "..."]
    low: Float[Array, "..."]
    high: Float[Array, "..."]

    @keyword_only
    def __init__(
        self, *, center: ArrayLike, deviation: ArrayLike, low: ArrayLike = 0.0, high: ArrayLike = math.inf
    ) -> None:
        self.center, self.deviation = checks.array("center", center), checks.positive("deviation", deviation)
        self.low, self.high = (
            checks.array("low", low, infinite=True),
            checks.array("high", high, infinite=True),
        )
        checks.same_length("TruncatedNormal", **self._fields())
        checks.ordered("TruncatedNormal", low=self.low, high=self.high)
        for distance in (self.low - self.center, self.center - self.high):
            name = "The distance from center to the nearer bound, in deviations,"
            checks.require(name, distance / self.deviation, lambda x: x < 10, "under 10 when center is outside")

    def _quantile(self, u: Array) -> Array:
        low, high = self._bounds()
        mass = _between(low, high)
        below, above = _survival(-low) + u * mass, _survival(high) + (1 - u) * mass
        lower_half = stop_gradient(below) < stop_gradient(above)
        z = special.normal_quantile(jnp.where(lower_half, below, above))
        x = self.center + self.deviation * jnp.where(lower_half, z, -z)
        return x + stop_gradient(jnp.clip(x, self.low, self.high) - x)  # rounding must not cross a bound

    def _cdf(self, x: Array) -> Array:
        low, high = self._bounds()
        return _between(low, self._score(x)) / _between(low, high)

    def _log_density(self, x: Array) -> Array:
        mass = _between(*self._bounds())
        return -(self._score(x) ** 2) / 2 - jnp.log(mass * self.deviation * math.sqrt(2 * math.pi))

    def support(self) -> tuple[ArrayLike, ArrayLike]:
        return self.low, self.high

    # The moments are left to quadrature, as the closed form cancels for a narrow or a distant interval.

    def _hazard(self, x: Array, upper: bool) -> Array:
        (low, high), z = self._bounds(), self._score(x)
        return _density(z) / (self.deviation * (_between(z, high) if upper else _between(low, z)))

    def _score(self, x: Array) -> Array:
        return (x - self.center) / self.deviation

    def _bounds(self) -> tuple[Array, Array]:
        def standard(bound: Array, far: float) -> Array:
            finite = jnp.isfinite(bound)
            return jnp.where(finite, self._score(jnp.where(finite, bound, 0.0)), far)

        return standard(self.low, -_FAR), standard(self.high, _FAR)


def _density(z: Array) -> Array:
    return jnp.exp(-(z**2) / 2) / float(np.sqrt(2 * np.pi))


def _survival(z: Array) -> Array:
    return jnp.exp(special.normal_log_survival(z))


def _between(low: Array, high: Array) -> Array:
    """The normal probability of an interval, from the tail in which it does not cancel."""
    sign = jnp.where(stop_gradient(low + high) > 0, 1.0, -1.0)
    return sign * (_survival(sign * low) - _survival(sign * high))
