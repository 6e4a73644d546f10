"""The distributions that arise as `plus` and `minus`, and belong to no family of ours."""

import abc
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxqueue.distributions import Distribution


class Root(Distribution):
    """`scale · base ** (1 / power)`. It is a Weibull where the base is exponential."""

    base: Distribution
    scale: float
    power: float

    def quantile(self, u: ArrayLike) -> Array:
        return self.scale * self.base.quantile(u) ** (1 / self.power)

    def cdf(self, x: ArrayLike) -> Array:
        return self.base.cdf((jnp.maximum(x, 0) / self.scale) ** self.power)


class Lobe(Distribution):
    """A density's derivative between two of its zeros, normalised.

    In a standardised variable `z`, the derivative's integral is `polynomial(z) · envelope(z)`.
    """

    polynomial: Float[np.ndarray, " coefficients"]  # from the highest power
    low: float
    high: float
    ranks: ClassVar[dict[str, int]] = {"polynomial": 1}

    @abc.abstractmethod
    def _envelope(self, z: ArrayLike) -> Array: ...

    def _integral(self, z: ArrayLike) -> Array:
        return jnp.polyval(jnp.asarray(self.polynomial), jnp.asarray(z)) * self._envelope(z)

    def _share(self, z: Array) -> Array:
        first, last = self._integral(self.low), self._integral(self.high)
        return (self._integral(jnp.clip(z, self.low, self.high)) - first) / (last - first)

    def cdf(self, x: ArrayLike) -> Array:
        return self._share(self._standardise(jnp.maximum(jnp.asarray(x, float), 0)))

    def quantile(self, u: ArrayLike) -> Array:
        return self._restore(_invert(self, jnp.asarray(u, float)))


@jax.jit
def _invert(lobe: Lobe, u: Array) -> Array:
    """By bisection: the density vanishes at the ends, where Newton's method would stall."""

    def halve(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (ends[0] + ends[1]) / 2
        below = lobe._share(middle) < u
        return jnp.where(below, middle, ends[0]), jnp.where(below, ends[1], middle)

    return jax.lax.fori_loop(0, 64, halve, (jnp.full_like(u, lobe.low), jnp.full_like(u, lobe.high)))[1]


class ExponentialLobe(Lobe):
    scale: float

    def _envelope(self, z: ArrayLike) -> Array:
        return jnp.exp(-jnp.asarray(z))

    def _standardise(self, x: Array) -> Array:
        return x / self.scale

    def _restore(self, z: Array) -> Array:
        return self.scale * z


class LogNormalLobe(Lobe):
    log_mean: float
    log_deviation: float

    def _envelope(self, z: ArrayLike) -> Array:
        return jnp.exp(-jnp.square(z) / 2)

    def _standardise(self, x: Array) -> Array:
        return (jnp.log(x) - self.log_mean) / self.log_deviation

    def _restore(self, z: Array) -> Array:
        return jnp.exp(self.log_mean + self.log_deviation * z)
