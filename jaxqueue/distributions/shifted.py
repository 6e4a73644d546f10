"""A distribution moved along the time axis."""

from collections.abc import Callable, Iterator
from typing import Any, Self, cast

import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxqueue import checks
from jaxqueue.calculus import series
from jaxqueue.distributions.base import Branch, Distribution, require_distribution, require_one_length
from jaxqueue.distributions.contract import GammaPhases


class Shifted(Distribution):
    """A draw from another distribution plus a fixed time, such as a set-up.

    Args:
        base: The distribution to draw from.
        by: The time to add.

    Raises:
        TypeError: If `base` is not a distribution.
        ValueError: If `by` is not finite.

    Example:
        >>> import jaxqueue as jq
        >>> with_setup = jq.Shifted(jq.Exponential(mean=2.0), by=1.0)
        >>> print("mean {:.3g}, variance {:.3g}".format(*with_setup.moments()))
        mean 3, variance 4
    """

    base: Distribution
    by: Float[Array, "..."]

    def __init__(self, base: Distribution, *, by: ArrayLike) -> None:
        self.base, self.by = require_distribution("base", base), checks.array("by", by)
        require_one_length(self)

    def quantile(self, u: ArrayLike) -> Array:
        return self.base.quantile(u) + self.by

    def cdf(self, x: ArrayLike) -> Array:
        return self.base.cdf(jnp.asarray(x) - self.by)

    def log_density(self, x: ArrayLike) -> Array:
        return self.base.log_density(jnp.asarray(x) - self.by)

    def support(self) -> tuple[ArrayLike, ArrayLike]:
        low, high = self.base.support()
        return self.by + low, self.by + high

    def end_powers(self) -> tuple[ArrayLike, ArrayLike]:
        return self.base.end_powers()

    def tail_index(self) -> ArrayLike:
        return self.base.tail_index()

    def moments(self) -> tuple[ArrayLike, ArrayLike]:
        mean, variance = self.base.moments()
        return self.by + mean, variance

    def expect(self, function: Callable[[Array], Array]) -> Array:
        return self.base.expect(lambda x: function((x[:, None] if x.ndim == self.by.ndim else x) + self.by))

    @property
    def _is_random(self) -> bool:  # pyright: ignore[reportIncompatibleVariableOverride]
        return self.base._is_random

    @property
    def _has_corner(self) -> bool:  # pyright: ignore[reportIncompatibleVariableOverride]
        return self.base._has_corner

    @property
    def _has_density(self) -> bool:
        return self.base._has_density

    @property
    def _has_cdf(self) -> bool:
        return self.base._has_cdf

    def _cdf(self, x: Array) -> Array:
        return self.base._cdf(x - self.by)

    def _log_density(self, x: Array) -> Array:
        return self.base._log_density(x - self.by)

    def _draw(self, u: Array) -> Array:
        return self.base._draw(u) + self.by

    def _follow(self, x: Array) -> Array:
        return self.base._follow(x - self.by) + self.by

    def _log_likelihood(self, u: Array, source: Any = None) -> Array:
        # Adding the shift and taking it off again would round a small draw away.
        return self.base._log_likelihood(u, None if source is None else source.base)

    def _transport(self, origin: Self, u: Array, source: Self) -> tuple[Array, Array | float]:
        moved, log_density = self.base._transport(origin.base, u, source.base)
        return moved + self.by, log_density

    @property
    def _unshifted(self) -> Distribution:
        return self.base._unshifted

    @property
    def _has_phases(self) -> bool:
        return self.base._has_phases

    def _moves_in_scale_alone(self) -> bool:
        return not series.moves(self.by) and cast(GammaPhases, self.base)._moves_in_scale_alone()

    def _phases(self) -> tuple[Array | float, Array]:
        return cast(GammaPhases, self.base)._phases()

    def _lengthened(self, u: Array, extra: Array) -> Array:
        return cast(GammaPhases, self.base)._lengthened(u, extra) + self.by

    def _hazard(self, x: Array, upper: bool) -> Array:
        return self.base._hazard(x - self.by, upper)

    @property
    def _choices(self) -> int:
        return self.base._choices

    def _laws(self) -> list[Distribution]:
        return [self._with(base=law) for law in self.base._laws()]

    def _weights(self) -> list[Any]:
        return self.base._weights()

    def _shares(self, index: Array) -> list[Any]:
        return self.base._shares(index)

    def _branches(self, index: Array, uniforms: Iterator[Array]) -> list[Branch]:
        return [b._replace(law=self._with(base=b.law)) for b in self.base._branches(index, uniforms)]
