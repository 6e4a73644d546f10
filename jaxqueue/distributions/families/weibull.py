"""The Weibull distribution."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy  # its submodules load on first use
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxqueue import checks
from jaxqueue.calculus import series
from jaxqueue.distributions import special
from jaxqueue.distributions.base import keyword_only, namespace
from jaxqueue.distributions.families.base import Family, off_zero


class Weibull(Family):
    """Times whose hazard rate is a power of their age, as for wear.

    Args:
        mean: The mean time.
        cv: The standard deviation over the mean, from 0.001 to 10.

    Raises:
        ValueError: If the mean is not positive, or `cv` is out of range.

    Example:
        >>> import jaxqueue as jq
        >>> print("mean {:.3g}, variance {:.3g}".format(*jq.Weibull(mean=2.0, cv=0.5).moments()))
        mean 2, variance 1
    """

    scale: Float[Array, "..."]
    shape: Float[Array, "..."]

    @keyword_only
    def __init__(self, *, mean: ArrayLike, cv: ArrayLike) -> None:
        mean, cv = checks.positive("mean", mean), checks.positive("cv", cv)
        checks.same_length("Weibull", mean=mean, cv=cv)
        checks.require("Weibull's cv", cv, lambda x: (x > 0.000999) & (x < 10.001), "from 0.001 to 10")
        self.shape = 1 / _inverse_shape(cv)
        self.scale = mean / _gamma(1 + 1 / self.shape)

    def _quantile(self, u: Array) -> Array:
        return self._restore(jnp.log(-jnp.log1p(-u)))

    def _cdf(self, x: Array) -> Array:
        return -jnp.expm1(-jnp.exp(self._standardise(x)))

    def _log_density(self, x: Array) -> Array:
        log_ratio = jnp.log(off_zero(x / self.scale))
        return (self.shape - 1) * log_ratio - jnp.exp(self.shape * log_ratio) + jnp.log(self.shape / self.scale)

    def support(self) -> tuple[ArrayLike, ArrayLike]:
        return 0.0, math.inf

    def end_powers(self) -> tuple[ArrayLike, ArrayLike]:
        # A cv of 1 is the exponential, and rounding in the solved shape must not give its density a pole.
        xp = namespace(self)
        return xp.where(abs(self.shape - 1) < 1e-5, 1.0, self.shape), math.inf

    def moments(self) -> tuple[ArrayLike, ArrayLike]:
        mean = self.scale * _gamma(1 + 1 / self.shape)
        return mean, mean**2 * namespace(self).expm1(_log_spread(1 / self.shape)[0])

    def _draw(self, u: Array) -> Array:
        return self._restore(special.log(special.standard_exponential(u)))

    def _standardise(self, x: Array) -> Array:
        return self.shape * jnp.log(x / self.scale)

    def _restore(self, z: Array) -> Array:
        return self.scale * jnp.exp(z * (1 / self.shape))

    @property
    def _has_phases(self) -> bool:
        return True

    def _moves_in_scale_alone(self) -> bool:
        return not series.moves(self.shape)

    def _phases(self) -> tuple[Array | float, Array]:
        return 1.0, self.shape * jnp.log(self.scale)

    def _lengthened(self, u: Array, extra: Array) -> Array:
        return self._restore(jnp.log(extra - jnp.log(u)))

    def _hazard(self, x: Array, upper: bool) -> Array:
        cumulative = jnp.exp(self._standardise(x))
        return self.shape / x * (cumulative if upper else cumulative / jnp.expm1(cumulative))


def _functions(x: Any) -> Any:
    return jax.scipy.special if checks.is_traced(x) else scipy.special


def _gamma(x: Any) -> Any:
    return namespace(x).exp(_functions(x).gammaln(x))


def _log_spread(r: Any) -> tuple[Any, Any]:
    """log(1 + cv²) for a shape of 1 / r, and its slope in r."""
    xp, functions = namespace(r), _functions(r)
    value = functions.gammaln(1 + 2 * r) - 2 * functions.gammaln(1 + r)
    slope = 2 * (functions.digamma(1 + 2 * r) - functions.digamma(1 + r))
    # For small r those differences cancel, and their power series does not.
    small = (jax.lax.stop_gradient(r) if xp is jnp else r) < 0.08
    r = xp.where(small, r, 0.0)
    near_value = near_slope = 0.0
    for n in range(22, 1, -1):
        coefficient = (-1) ** n * float(scipy.special.zeta(n)) * (2**n - 2)
        near_value, near_slope = near_value * r + coefficient / n, near_slope * r + coefficient
    return xp.where(small, near_value * r**2, value), xp.where(small, near_slope * r, slope)


def _inverse_shape(cv: Any) -> Any:
    """Solve for 1 / shape by Newton's method."""
    xp = namespace(cv)
    target = xp.log1p(cv**2)

    def newton(r: Any, target: Any) -> Any:
        value, slope = _log_spread(r)
        return r - (value - target) / slope

    r = 0.78 * target**0.5 + 0.5 * target
    if xp is np:
        for _ in range(10):
            r = newton(r, target)
        return r
    r, fixed = jax.lax.stop_gradient((r, target))
    r = jax.lax.fori_loop(0, 10, lambda _, r: newton(r, fixed), r)
    # From the root, each step doubles the number of exact derivatives: 1, 3, 7, 15.
    # Unrolled, their higher derivatives would be very slow to compile.
    return jax.lax.scan(lambda r, _: (newton(r, target), None), r, length=4)[0]
