"""The normal distribution, for the increments of Brownian motion. It is no time, so users do not need it."""

import math

import jax.numpy as jnp
from jax.scipy.special import ndtr
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxqueue.distributions import special
from jaxqueue.distributions.families.base import Family


class Normal(Family):
    mean: Float[Array, "..."]
    deviation: Float[Array, "..."]

    def support(self) -> tuple[ArrayLike, ArrayLike]:
        return -math.inf, math.inf

    def moments(self) -> tuple[ArrayLike, ArrayLike]:
        return self.mean, self.deviation**2

    def _quantile(self, u: Array) -> Array:
        return self._restore(special.normal_quantile(u))

    def _cdf(self, x: Array) -> Array:
        return ndtr(self._standardise(x))

    def _log_density(self, x: Array) -> Array:
        return -(self._standardise(x) ** 2) / 2 - jnp.log(self.deviation * math.sqrt(2 * math.pi))

    def _standardise(self, x: Array) -> Array:
        return (x - self.mean) * (1 / self.deviation)

    def _restore(self, z: Array) -> Array:
        return self.mean + self.deviation * z

    def _hazard(self, x: Array, upper: bool) -> Array:
        z = self._standardise(x)
        return special.normal_hazard(z if upper else -z) * (1 / self.deviation)
