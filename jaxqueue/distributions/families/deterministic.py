"""Times that are not random."""

from collections.abc import Callable
from typing import ClassVar

import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxqueue import checks
from jaxqueue.distributions.base import Distribution, keyword_only


class Deterministic(Distribution):
    """A fixed time. As gaps, an array of them is an appointment book.

    Args:
        value: The time.
    """

    value: Float[Array, "..."]
    _is_random: ClassVar[bool] = False

    @keyword_only
    def __init__(self, *, value: ArrayLike) -> None:
        self.value = checks.array("value", value)

    def quantile(self, u: ArrayLike) -> Array:
        return self.value + jnp.zeros_like(u, float)

    def support(self) -> tuple[ArrayLike, ArrayLike]:
        return self.value, self.value

    def moments(self) -> tuple[ArrayLike, ArrayLike]:
        return self.value, 0 * self.value

    def expect(self, function: Callable[[Array], Array]) -> Array:
        return jnp.asarray(function(jnp.asarray(self.value)[None]), float)[0]

    def _draw(self, u: Array) -> Array:
        return jnp.asarray(self.value)
