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

    Raises:
        ValueError: If the value is not finite.

    Example:
        >>> import jaxqueue as jq
        >>> print("mean {:.3g}, variance {:.3g}".format(*jq.Deterministic(value=2.0).moments()))
        mean 2, variance 0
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
