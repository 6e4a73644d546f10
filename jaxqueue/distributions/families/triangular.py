"""The triangular distribution."""

from typing import ClassVar

import jax.numpy as jnp
from jax.lax import stop_gradient
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxqueue import checks
from jaxqueue.distributions.base import keyword_only, namespace
from jaxqueue.distributions.families.base import Family


class Triangular(Family):
    """A three-point estimate: the density rises in a line to the mode and falls in a line after it.

    Args:
        low: The least time.
        mode: The most likely time.
        high: The greatest time.

    Raises:
        ValueError: Unless `low <= mode <= high` and `low < high`.

    Example:
        >>> import jaxqueue as jq
        >>> print("mean {:.3g}, variance {:.3g}".format(*jq.Triangular(low=0.0, mode=3.0, high=6.0).moments()))
        mean 3, variance 1.5
    """

    low: Float[Array, "..."]
    mode: Float[Array, "..."]
    high: Float[Array, "..."]
    _has_corner: ClassVar[bool] = True

    @keyword_only
    def __init__(self, *, low: ArrayLike, mode: ArrayLike, high: ArrayLike) -> None:
        self.low, self.high = checks.array("low", low), checks.array("high", high)
        self.mode = checks.array("mode", mode)
        checks.ordered("Triangular", low=self.low, high=self.high)
        checks.ordered("Triangular", strictly=False, low=self.low, mode=self.mode)
        checks.ordered("Triangular", strictly=False, mode=self.mode, high=self.high)

    def _quantile(self, u: Array) -> Array:
        rising = stop_gradient(u * (self.high - self.low)) < stop_gradient(self.mode - self.low)
        distance = jnp.sqrt(jnp.where(rising, u, 1 - u) * self._span(rising))
        return jnp.where(rising, self.low + distance, self.high - distance)

    def _cdf(self, x: Array) -> Array:
        rising, distance = self._side(x)
        return jnp.where(rising, distance**2, self._rest(x)) / self._span(rising)

    def _log_density(self, x: Array) -> Array:
        rising, distance = self._side(x)
        return jnp.log(2 * distance) - jnp.log(self._span(rising))

    def support(self) -> tuple[ArrayLike, ArrayLike]:
        return self.low, self.high

    def end_powers(self) -> tuple[ArrayLike, ArrayLike]:
        where = namespace(self).where
        return where(self.mode > self.low, 2.0, 1.0), where(self.mode < self.high, 2.0, 1.0)

    def moments(self) -> tuple[ArrayLike, ArrayLike]:
        rise, fall = self.mode - self.low, self.high - self.mode
        return (self.low + self.mode + self.high) / 3, (rise**2 + rise * fall + fall**2) / 18

    def _hazard(self, x: Array, upper: bool) -> Array:
        rising, distance = self._side(x)
        return 2 * distance / jnp.where(rising == upper, self._rest(x), distance**2)

    def _side(self, x: Array) -> tuple[Array, Array]:
        """Whether x is before the mode, and its distance from that side's end."""
        at, mode, high = stop_gradient((x, self.mode, self.high))
        rising = (at < mode) | (mode == high)
        return rising, jnp.where(rising, x - self.low, self.high - x)

    def _rest(self, x: Array) -> Array:
        """`span - distance²`, as positive terms that do not cancel when the mode is near an end."""
        rising, distance = self._side(x)
        rise, fall = self.mode - self.low, self.high - self.mode
        return rise * fall + (x - self.mode) * jnp.where(rising, -(rise + distance), fall + distance)

    def _span(self, rising: Array) -> Array:
        return (self.high - self.low) * jnp.where(rising, self.mode - self.low, self.high - self.mode)
