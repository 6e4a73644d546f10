"""The Pareto distribution."""

import math

import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxqueue import checks
from jaxqueue.distributions import special
from jaxqueue.distributions.base import keyword_only, namespace
from jaxqueue.distributions.families.base import Family


class Pareto(Family):
    """Heavy-tailed times: the chance of exceeding `x` is `(low / x) ** shape`.

    Args:
        mean: The mean time. The least time, `low`, is `mean * (shape - 1) / shape`.
        shape: Above 1. Moments of this order and higher are infinite.

    Raises:
        ValueError: If the mean is not positive, or the shape is 1 or less.

    Example:
        >>> import jaxqueue as jq
        >>> print("mean {:.3g}, variance {:.3g}".format(*jq.Pareto(mean=3.0, shape=3.0).moments()))
        mean 3, variance 3
    """

    low: Float[Array, "..."]
    shape: Float[Array, "..."]

    @keyword_only
    def __init__(self, *, mean: ArrayLike, shape: ArrayLike) -> None:
        mean, self.shape = checks.positive("mean", mean), checks.array("shape", shape)
        checks.require("Pareto's shape", self.shape, lambda x: x > 1, "above 1, or it has no mean")
        checks.same_length("Pareto", mean=mean, shape=self.shape)
        self.low = mean * (self.shape - 1) / self.shape

    def _quantile(self, u: Array) -> Array:
        return self._restore(-jnp.log1p(-u))

    def _cdf(self, x: Array) -> Array:
        return -jnp.expm1(-self._standardise(x))

    def _log_density(self, x: Array) -> Array:
        return jnp.log(self.shape) - jnp.log(x) - self._standardise(x)

    def support(self) -> tuple[ArrayLike, ArrayLike]:
        return self.low, math.inf

    def tail_index(self) -> ArrayLike:
        return self.shape

    def moments(self) -> tuple[ArrayLike, ArrayLike]:
        xp, finite = namespace(self), self.shape > 2
        mean = self.low * self.shape / (self.shape - 1)
        return mean, xp.where(finite, mean**2 / (self.shape * xp.where(finite, self.shape - 2, 1)), math.inf)

    def _draw(self, u: Array) -> Array:
        return self._restore(special.standard_exponential(u))

    def _standardise(self, x: Array) -> Array:
        return self.shape * jnp.log(x / self.low)

    def _restore(self, z: Array) -> Array:
        return self.low * jnp.exp(z * (1 / self.shape))

    def _hazard(self, x: Array, upper: bool) -> Array:
        return self.shape / x if upper else self.shape / (x * jnp.expm1(self._standardise(x)))
