"""The lowest point of a Brownian path within one step, which makes a reflected step exact.

A step falls by `dip` to its lowest point and climbs by `rise` from there, so that reflection gives

    level ← max(level - dip, 0) + rise.

Given the rise, that is a Lindley step with the dip as its gap. So the boundary rule holds, with the hazard rate
of the dip given the rise.
"""

import math

import jax.numpy as jnp
from jax.lax import stop_gradient
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxqueue.calculus.marks import continuous
from jaxqueue.distributions import Distribution, special
from jaxqueue.distributions.families.normal import Normal


@continuous
def dip_and_rise(increment: Float[Array, ""], depth: Float[Array, ""]) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """`depth` is 4 · dip · rise, which is exponential with twice the increment's variance as its mean."""
    up = stop_gradient(increment) > 0
    larger = (jnp.sqrt(increment**2 + depth) + jnp.where(up, increment, -increment)) / 2
    smaller = depth / (4 * larger)  # a difference would cancel
    return jnp.where(up, smaller, larger), jnp.where(up, larger, smaller)


class Dip(Distribution):
    """The law of the dip given the rise: its density is proportional to (dip + rise) · φ(w), with `w` as below."""

    increment: Normal
    rise: Float[Array, ""]

    @property
    def _has_density(self) -> bool:
        return True

    @property
    def _has_cdf(self) -> bool:
        return True

    def quantile(self, u: ArrayLike) -> Array:
        raise NotImplementedError("A dip is drawn together with its rise.")

    def support(self) -> tuple[ArrayLike, ArrayLike]:
        return 0.0, math.inf

    def _draw(self, u: Array) -> Array:
        """Only ever asked for a point at which the other members are safe."""
        return jnp.asarray(self.increment.deviation)

    def _follow(self, x: Array) -> Array:
        law, rise = self.increment, self.rise
        scaled_depth = stop_gradient(4 * x * rise / law.deviation**2)
        return dip_and_rise(law._follow(rise - x), scaled_depth * law.deviation**2)[0]

    def _hazard(self, x: Array, upper: bool) -> Array:
        return (x + self.rise) / self._tail(x)

    def _log_density(self, x: Array) -> Array:
        zero = jnp.zeros_like(x)
        return jnp.log((x + self.rise) / self._tail(zero)) + (self._w(zero) ** 2 - self._w(x) ** 2) / 2

    def _w(self, x: Array) -> Array:
        return (x + self.rise + self.increment.mean) / self.increment.deviation

    def _tail(self, x: Array) -> Array:
        """The integral of (dip + rise) · φ(w) above x, over φ(w) at x."""
        law = self.increment
        return law.deviation * (law.deviation - law.mean / special.normal_hazard(self._w(x)))
