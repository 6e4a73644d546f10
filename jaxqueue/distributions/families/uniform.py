"""The uniform distribution."""

import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxqueue import checks
from jaxqueue.distributions.base import keyword_only
from jaxqueue.distributions.families.base import Family


class Uniform(Family):
    """Any time between two bounds, all equally likely.

    Args:
        low: The least time.
        high: The greatest time.

    Raises:
        ValueError: Unless `low < high`.

    Example:
        >>> import jaxqueue as jq
        >>> print("mean {:.3g}, variance {:.3g}".format(*jq.Uniform(low=0.0, high=6.0).moments()))
        mean 3, variance 3
    """

    low: Float[Array, "..."]
    high: Float[Array, "..."]

    @keyword_only
    def __init__(self, *, low: ArrayLike, high: ArrayLike) -> None:
        self.low, self.high = checks.array("low", low), checks.array("high", high)
        checks.ordered("Uniform", low=self.low, high=self.high)

    def _quantile(self, u: Array) -> Array:
        return self.low + (self.high - self.low) * u

    def _cdf(self, x: Array) -> Array:
        return (x - self.low) / (self.high - self.low)

    def _log_density(self, x: Array) -> Array:
        return jnp.zeros_like(x, float) - jnp.log(self.high - self.low)

    def support(self) -> tuple[ArrayLike, ArrayLike]:
        return self.low, self.high

    def moments(self) -> tuple[ArrayLike, ArrayLike]:
        return (self.low + self.high) / 2, (self.high - self.low) ** 2 / 12

    def _standardise(self, x: Array) -> Array:
        return self._cdf(x)

    def _hazard(self, x: Array, upper: bool) -> Array:
        return 1 / (self.high - x if upper else x - self.low)
