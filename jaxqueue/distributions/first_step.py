"""Inputs whose first step is special. Models use these; users do not."""

import math
from collections.abc import Iterator
from typing import Any, ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array

from jaxqueue.distributions.base import Branch, Distribution


class Absent(Distribution):
    """An input that this step does not have, such as the gap before the first customer. It reads as 0."""

    _is_random: ClassVar[bool] = False
    _is_absent: ClassVar[bool] = True

    def quantile(self, u: ArrayLike) -> Array:
        return jnp.zeros(())

    def support(self) -> tuple[ArrayLike, ArrayLike]:
        return math.inf, -math.inf

    def moments(self) -> tuple[ArrayLike, ArrayLike]:
        return 0.0, 0.0


class Opening(Distribution):
    """One law for the first step, and another whose per-step parameters start at step `offset`."""

    first: Distribution
    rest: Distribution
    offset: int = eqx.field(static=True, default=0)

    def quantile(self, u: ArrayLike) -> Array:
        raise NotImplementedError("An Opening is drawn through its branches.")

    @property
    def _choices(self) -> int:
        return self.first._choices + self.rest._choices

    def _laws(self) -> list[Distribution]:
        return self.first._laws() + self.rest._laws()

    def _weights(self) -> list[Any]:
        return self.first._weights() + self.rest._weights()

    def _shares(self, index: Array) -> list[Any]:
        parts = (self.first, index == 0), (self.rest, index > 0)
        return [jnp.where(now, share, 0.0) for part, now in parts for share in part._shares(index)]

    def _branches(self, index: Array, uniforms: Iterator[Array]) -> list[Branch]:
        return [
            branch._replace(chosen=now if branch.chosen is True else now & branch.chosen)
            for part, now in ((self.first, index == 0), (self.rest, index > 0))
            for branch in part._branches(index, uniforms)
        ]

    def _at(self, index: Array) -> Self:
        later = jnp.maximum(index - self.offset, 0)
        return self._with(first=self.first._at(jnp.zeros_like(index)), rest=self.rest._at(later))

    def _lengths(self) -> list[int]:
        return [length + self.offset for length in self.rest._lengths()]


def gaps(arrival: Distribution) -> Distribution:
    """The time since the previous arrival, which the first customer does not have."""
    empty = 0 in arrival._lengths()  # one customer, and so an empty array of gaps
    return Opening(Absent(), Absent() if empty else arrival, offset=1)
