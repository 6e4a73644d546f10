"""The lognormal distribution."""

import math

import jax.numpy as jnp
from jax.scipy.special import ndtr
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxqueue import checks
from jaxqueue.distributions import special
from jaxqueue.distributions.base import keyword_only, namespace
from jaxqueue.distributions.families.base import Family


class LogNormal(Family):
    """Skewed times whose logarithm is normal, as service by people often is.

    Args:
        mean: The mean of the time, not of its logarithm.
        cv: The time's standard deviation over its mean.

    Raises:
        ValueError: If `mean` or `cv` is not positive.

    Example:
        >>> import jaxqueue as jq
        >>> print("mean {:.3g}, variance {:.3g}".format(*jq.LogNormal(mean=10.0, cv=0.2).moments()))
        mean 10, variance 4
    """

    log_mean: Float[Array, "..."]
    log_deviation: Float[Array, "..."]

    @keyword_only
    def __init__(self, *, mean: ArrayLike, cv: ArrayLike) -> None:
        mean, cv = checks.positive("mean", mean), checks.positive("cv", cv)
        checks.same_length("LogNormal", mean=mean, cv=cv)
        variance = namespace(cv).log1p(cv**2)
        self.log_mean = namespace(mean).log(mean) - variance / 2
        self.log_deviation = variance**0.5

    def _quantile(self, u: Array) -> Array:
        return self._restore(special.normal_quantile(u))

    def _cdf(self, x: Array) -> Array:
        return ndtr(self._standardise(x))

    def _log_density(self, x: Array) -> Array:
        z = self._standardise(x)
        return -(z**2) / 2 - jnp.log(x) - jnp.log(self.log_deviation * math.sqrt(2 * math.pi))

    def support(self) -> tuple[ArrayLike, ArrayLike]:
        return 0.0, math.inf

    def end_powers(self) -> tuple[ArrayLike, ArrayLike]:
        return math.inf, math.inf

    def moments(self) -> tuple[ArrayLike, ArrayLike]:
        xp = namespace(self)
        mean = xp.exp(self.log_mean + self.log_deviation**2 / 2)
        return mean, mean**2 * xp.expm1(self.log_deviation**2)

    def _standardise(self, x: Array) -> Array:
        return (jnp.log(x) - self.log_mean) / self.log_deviation

    def _restore(self, z: Array) -> Array:
        return jnp.exp(self.log_mean + self.log_deviation * z)

    def _hazard(self, x: Array, upper: bool) -> Array:
        z = self._standardise(x)
        return special.normal_hazard(z if upper else -z) / (self.log_deviation * x)
