"""The gamma distribution."""

import math
from typing import ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
from jax.lax import stop_gradient
from jax.scipy.special import gammainc, gammaln
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxqueue import checks
from jaxqueue.calculus import series
from jaxqueue.calculus.marks import displacement
from jaxqueue.distributions import special
from jaxqueue.distributions.base import keyword_only
from jaxqueue.distributions.families.base import Family, off_zero
from jaxqueue.distributions.families.shape_derivative import HIGHEST_ORDER, TOO_HIGH, follow_shape


class Gamma(Family):
    """Times from very regular to very bursty. A whole shape is an Erlang. Give either `shape` or `cv`.

    Args:
        mean: The mean time.
        shape: From 0.01 to a million.
        cv: The standard deviation over the mean, which is `shape ** -0.5`.

    Raises:
        TypeError: Unless exactly one of `shape` and `cv` is given.
        ValueError: If the mean is not positive, or the shape is out of range.

    Example:
        >>> import jaxqueue as jq
        >>> print("mean {:.3g}, variance {:.3g}".format(*jq.Gamma(mean=2.0, shape=4).moments()))
        mean 2, variance 1
    """

    mean: Float[Array, "..."]
    shape: Float[Array, "..."]
    _draws: Float[Array, "... entries"] | None = eqx.field(repr=False)
    _hazards: Float[Array, "... entries"] | None = eqx.field(repr=False)
    # How many derivatives in the shape a draw carries. None: as many as JAX asks for.
    _shape_order: int | None = eqx.field(static=True, repr=False)
    ranks: ClassVar[dict[str, int]] = {"_draws": 1, "_hazards": 1}

    @keyword_only
    def __init__(self, *, mean: ArrayLike, shape: ArrayLike | None = None, cv: ArrayLike | None = None) -> None:
        if (shape is None) == (cv is None):
            raise TypeError("Gamma needs exactly one of shape= and cv=, beside mean=.")
        self.mean = checks.positive("mean", mean)
        self.shape = checks.positive("shape", shape) if cv is None else checks.positive("cv", cv) ** -2.0
        checks.same_length("Gamma", mean=self.mean, shape=self.shape)
        limits = "from 0.01 to a million (a cv from 0.001 to 10)"
        checks.require("Gamma's shape", self.shape, lambda x: (x > 0.00999) & (x < 1.001e6), limits)
        self._draws, self._hazards, self._shape_order = None, None, 0

    def _quantile(self, u: Array) -> Array:
        return self._traceable()._draw(u)

    def _cdf(self, x: Array) -> Array:
        return gammainc(self.shape, self._standardise(x))

    def _log_density(self, x: Array) -> Array:
        return _log_density(x, jnp.log(off_zero(x)), self.mean, self.shape)

    def support(self) -> tuple[ArrayLike, ArrayLike]:
        return 0.0, math.inf

    def end_powers(self) -> tuple[ArrayLike, ArrayLike]:
        return self.shape, math.inf

    def moments(self) -> tuple[ArrayLike, ArrayLike]:
        return self.mean, self.mean**2 / self.shape

    def _prepared(self, order: int) -> Self:
        if self._draws is not None:
            return self
        moves = series.moves(self.shape) or checks.is_traced(self.shape)
        if moves and order > HIGHEST_ORDER:
            raise ValueError(TOO_HIGH)
        shape = stop_gradient(jnp.asarray(series.values(self.shape), float))
        tables = {"_draws": special.gamma_table(shape), "_hazards": special.gamma_hazard_table(shape)}
        return self._with(**tables, _shape_order=order if moves else 0)

    def _traceable(self) -> Self:
        if self._draws is not None:
            return self
        table = special.gamma_table(stop_gradient(jnp.asarray(self.shape, float)))
        return self._with(_draws=table, _shape_order=None if checks.is_traced(self.shape) else 0)

    def _typical(self) -> Array:
        return self.mean

    def _draw(self, u: Array) -> Array:
        assert self._draws is not None
        return self._restore(special.gamma_quantile(stop_gradient(self._draws), u))

    def _standardise(self, x: Array) -> Array:
        return x * (self.shape / self.mean)

    def _restore(self, z: Array) -> Array:
        """Only for a `z` that does not move: it stands for a quantile of the present shape."""
        if self._shape_order is None:
            z = follow_shape(self.shape, z)
        elif self._shape_order:
            change = displacement(self.shape)
            coefficients = special.gamma_shape_series(stop_gradient(self.shape), z, self._shape_order)
            z = z + sum(coefficient * change ** (k + 1) for k, coefficient in enumerate(coefficients))
        return z * (self.mean / self.shape)

    def _held(self, u: Array) -> tuple[Array, Array]:
        """The draw from `u`, and its logarithm as it is near 0, where the draw itself may underflow."""
        small = (jnp.log(u) + gammaln(self.shape + 1)) / self.shape + jnp.log(self.mean / self.shape)
        return stop_gradient((self._draw(u), small))

    def _log_likelihood(self, u: Array, source: Self | None = None) -> Array:
        return _log_density(*(self if source is None else source)._held(u), self.mean, self.shape)

    def _transport(self, origin: Self, u: Array, source: Self) -> tuple[Array, Array | float]:
        # Only the scale is carried along the path. The shape is left to its score.
        x, log_x = source._held(u)
        z, log_z = origin._standardise(x), log_x + jnp.log(origin.shape / origin.mean)
        left_out = _log_density(z, log_z, self.shape, self.shape) if self._shape_order != 0 else 0.0
        return z * (self.mean / self.shape), left_out

    @property
    def _has_phases(self) -> bool:
        return True

    def _moves_in_scale_alone(self) -> bool:
        return not series.moves(self.shape)

    def _phases(self) -> tuple[Array | float, Array]:
        return stop_gradient(self.shape), jnp.log(self.mean)

    def _lengthened(self, u: Array, extra: Array) -> Array:
        return self._draw(u) + extra * (self.mean / self.shape)

    def _hazard(self, x: Array, upper: bool) -> Array:
        assert self._hazards is not None
        hazard = special.gamma_hazard if upper else special.gamma_reverse_hazard
        return hazard(self._hazards, self._standardise(x)) * (self.shape / self.mean)


def _log_density(x: Array, log_x: Array, mean: Array, shape: Array) -> Array:
    """`log_x` is read only where x is too small to use."""
    # Written about the mean, with Stirling's series, because the textbook terms cancel for a large shape.
    large = stop_gradient(shape) > 20
    big = jnp.where(large, shape, 20.0)
    stirling = jnp.log(big / (2 * math.pi)) / 2 - (1 / 12 - (1 / 360 - 1 / (1260 * big**2)) / big**2) / big
    constant = jnp.where(large, stirling, shape * jnp.log(shape) - shape - gammaln(shape))
    ratio = x / mean
    usable = stop_gradient(ratio) > 1e-20
    log_ratio = jnp.where(usable, jnp.log(jnp.where(usable, ratio, 1.0)), log_x - jnp.log(mean))
    return (shape - 1) * log_ratio - shape * (ratio - 1) + constant - jnp.log(mean)
