"""The exponential distribution."""

import math
from typing import ClassVar

import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxqueue import checks
from jaxqueue.distributions import special
from jaxqueue.distributions.base import keyword_only
from jaxqueue.distributions.families.base import Family


class Exponential(Family):
    """Memoryless times. As gaps, they make Poisson arrivals. Give either `mean` or `rate`.

    Args:
        mean: The mean time.
        rate: Events in a unit of time: one over the mean.

    Raises:
        TypeError: Unless exactly one of `mean` and `rate` is given.
        ValueError: If it is not positive.

    Example:
        >>> import jaxqueue as jq
        >>> print("mean {:.3g}, variance {:.3g}".format(*jq.Exponential(rate=2.0).moments()))
        mean 0.5, variance 0.25
    """

    mean: Float[Array, "..."]
    _is_memoryless: ClassVar[bool] = True

    @keyword_only
    def __init__(self, *, mean: ArrayLike | None = None, rate: ArrayLike | None = None) -> None:
        if (mean is None) == (rate is None):
            raise TypeError("Exponential needs exactly one of mean= and rate=.")
        self.mean = checks.positive("mean", mean) if rate is None else 1 / checks.positive("rate", rate)

    def _quantile(self, u: Array) -> Array:
        return -self.mean * jnp.log1p(-u)

    def _cdf(self, x: Array) -> Array:
        return -jnp.expm1(-x / self.mean)

    def _log_density(self, x: Array) -> Array:
        return -jnp.log(self.mean) - x * (1 / self.mean)

    def support(self) -> tuple[ArrayLike, ArrayLike]:
        return 0.0, math.inf

    def moments(self) -> tuple[ArrayLike, ArrayLike]:
        return self.mean, self.mean**2

    def _draw(self, u: Array) -> Array:
        return self._restore(special.standard_exponential(u))

    def _standardise(self, x: Array) -> Array:
        return x * (1 / self.mean)

    def _restore(self, z: Array) -> Array:
        return self.mean * z

    @property
    def _has_phases(self) -> bool:
        return True

    def _moves_in_scale_alone(self) -> bool:
        return self._is_built_in  # a subclass may have other fields that move

    def _phases(self) -> tuple[Array | float, Array]:
        return 1.0, jnp.log(self.mean)

    def _lengthened(self, u: Array, extra: Array) -> Array:
        return self._draw(u) + extra * self.mean

    def _hazard(self, x: Array, upper: bool) -> Array:
        return 1 / self.mean if upper else 1 / (self.mean * jnp.expm1(x / self.mean))
