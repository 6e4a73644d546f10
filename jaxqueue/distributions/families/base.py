"""What the built-in families with a density share: the right answers at and beyond the ends."""

import abc
import math

import jax.numpy as jnp
from jax.lax import stop_gradient
from jax.typing import ArrayLike
from jaxtyping import Array

from jaxqueue import checks
from jaxqueue.distributions.base import Distribution


class Family(Distribution):
    """A subclass writes formulas that hold within the support. The estimators use those bare."""

    @abc.abstractmethod
    def _quantile(self, u: Array) -> Array: ...

    @abc.abstractmethod
    def _cdf(self, x: Array) -> Array: ...

    @abc.abstractmethod
    def _log_density(self, x: Array) -> Array: ...

    def quantile(self, u: ArrayLike) -> Array:
        """The value that a share `u` of the draws lie below."""
        checks.require("u", u, lambda u: (u >= 0) & (u <= 1), "a probability, from 0 to 1")
        u, (low, high) = jnp.asarray(u, float), self.support()
        first, last = stop_gradient(u) == 0, stop_gradient(u) == 1
        x = self._quantile(jnp.where(first | last, 0.5, u))
        return jnp.where(first, low, jnp.where(last, high, x))

    def cdf(self, x: ArrayLike) -> Array:
        """The probability of a draw of at most `x`."""
        x = jnp.asarray(x, float)
        at, (low, high) = stop_gradient((x, self.support()))
        below, above = at <= low, at >= high
        return jnp.where(below, 0.0, jnp.where(above, 1.0, self._cdf(self._replace(x, below | above))))

    def log_density(self, x: ArrayLike) -> Array:
        """The logarithm of the density, which is `-inf` outside the support."""
        x = jnp.asarray(x, float)
        at, (low, high), (first, last) = stop_gradient((x, self.support(), self.end_powers()))
        vanishes = ((at == low) & jnp.greater(first, 1)) | ((at == high) & jnp.greater(last, 1))
        zero, pole = (at < low) | (at > high) | jnp.isinf(at) | vanishes, (at == low) & jnp.less(first, 1)
        value = self._log_density(self._replace(x, zero | pole))
        return jnp.where(zero, -math.inf, jnp.where(pole, math.inf, value))

    def _replace(self, x: Array, unsafe: Array) -> Array:
        """A NaN in the branch that `where` drops would still reach the gradient."""
        return jnp.where(unsafe, stop_gradient(self)._typical(), x)

    def _typical(self) -> Array:
        """A point well inside the support."""
        return self._quantile(jnp.full((), 0.5))

    def _draw(self, u: Array) -> Array:
        return self._quantile(u)

    def _restore(self, z: Array) -> Array:
        return self._quantile(z)


def off_zero(x: Array) -> Array:
    """`x`, or the least positive float in place of 0, so that 0 · log(x) is 0."""
    return jnp.where(stop_gradient(x) == 0, jnp.finfo(x.dtype).tiny, x)
