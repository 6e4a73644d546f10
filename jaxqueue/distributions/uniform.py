"""The uniform distribution."""

import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxqueue import checks
from jaxqueue.distributions.base import Distribution, keyword_only


class Uniform(Distribution):
    """Any time between two bounds, all equally likely.

    Args:
        low: The least time.
        high: The greatest time.
    """

    low: Float[Array, "..."]
    high: Float[Array, "..."]

    @keyword_only
    def __init__(self, *, low: ArrayLike, high: ArrayLike) -> None:
        self.low, self.high = checks.array("low", low), checks.array("high", high)
        checks.ordered("Uniform", low=self.low, high=self.high)

    def quantile(self, u: ArrayLike) -> Array:
        return self.low + (self.high - self.low) * jnp.asarray(u)

    def cdf(self, x: ArrayLike) -> Array:
        return (jnp.asarray(x) - self.low) / (self.high - self.low)

    def log_density(self, x: ArrayLike) -> Array:
        return jnp.zeros_like(x, float) - jnp.log(self.high - self.low)

    def support(self) -> tuple[ArrayLike, ArrayLike]:
        return self.low, self.high

    def moments(self) -> tuple[ArrayLike, ArrayLike]:
        return (self.low + self.high) / 2, (self.high - self.low) ** 2 / 12

    def _standardise(self, x: Array) -> Array:
        return self.cdf(x)

    def _hazard(self, x: Array, upper: bool) -> Array:
        return 1 / (self.high - x if upper else x - self.low)
