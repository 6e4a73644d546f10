"""A running total of time that does not drift in float32."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float


class Clock(NamedTuple):
    """Kahan's compensated sum. A plain one rounds every small step the same way, which is a bias."""

    time: Float[Array, "..."]
    excess: Float[Array, "..."]

    @staticmethod
    def zero(shape: tuple[int, ...] = ()) -> "Clock":
        return Clock(jnp.zeros(shape), jnp.zeros(shape))

    def advance(self, duration: Float[Array, "..."]) -> "Clock":
        owed = duration - self.excess
        time = self.time + owed
        return Clock(time, (time - self.time) - owed)
