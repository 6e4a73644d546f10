"""Resampling of recorded times."""

from collections.abc import Callable, Sequence
from typing import ClassVar

import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxqueue import checks
from jaxqueue.distributions.base import Distribution, namespace


class Empirical(Distribution):
    """One of the given times, each equally likely. It has no density.

    Args:
        values: The recorded times.
        mean: If given, the times are stretched to this mean, which may be differentiated.

    Raises:
        ValueError: If `values` is empty or not finite, or cannot be stretched to a positive mean.

    Example:
        >>> import jaxqueue as jq
        >>> print("mean {:.3g}, variance {:.3g}".format(*jq.Empirical([1.0, 3.0], mean=4.0).moments()))
        mean 4, variance 4
    """

    values: Float[Array, " values"]
    scale: Float[Array, "..."]
    ranks: ClassVar[dict[str, int]] = {"values": 1}
    _is_resampled: ClassVar[bool] = True

    def __init__(self, values: ArrayLike | Sequence[float], mean: ArrayLike | None = None) -> None:
        values = checks.array("values", values)
        if values.ndim != 1 or values.size == 0:
            raise ValueError("values must be a flat array of at least one recorded time.")
        self.values = namespace(values).sort(values)
        if mean is None:
            self.scale = checks.array("scale", 1.0)
            return
        checks.require("The average of values", values.mean(), lambda x: x > 0, "positive, to be given a mean")
        self.scale = checks.positive("mean", mean) / values.mean()

    def quantile(self, u: ArrayLike) -> Array:
        size = self.values.shape[0]
        position = jnp.minimum((jnp.asarray(u) * size).astype(jnp.int32), size - 1)
        return self.scale * jnp.asarray(self.values).at[position].get(mode="promise_in_bounds")

    def support(self) -> tuple[ArrayLike, ArrayLike]:
        return self.scale * self.values[0], self.scale * self.values[-1]

    def moments(self) -> tuple[ArrayLike, ArrayLike]:
        return self.scale * self.values.mean(), self.scale**2 * self.values.var()

    def expect(self, function: Callable[[Array], Array]) -> Array:
        draws = self.scale * jnp.asarray(self.values).reshape(-1, *[1] * self.scale.ndim)
        return jnp.mean(jnp.asarray(function(draws), float), axis=0)
