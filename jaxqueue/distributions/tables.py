"""Laws that are known only by a table: of quantiles, or of values and their probabilities."""

import math
from collections.abc import Callable
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxqueue import checks
from jaxqueue.distributions.base import Distribution, namespace

RAREST = 2.0**-33  # no uniform lies nearer to 0 or 1
_CELLS = 4096
_REACH = -math.log(RAREST)
_WIDTH = 2 * _REACH / _CELLS


def log_odds() -> Float[np.ndarray, " knots"]:
    """Where the knots lie. Even steps in log-odds resolve both tails, and a draw finds its cell with no search."""
    return np.linspace(-_REACH, _REACH, _CELLS + 1)


class Table(Distribution):
    """It has no density. The support and the tail index are those of the law that it stands for.

    Its moments are its own, since a control variate needs the mean of what is drawn.
    """

    values: Float[Array, " values"]
    ends: tuple[float, float] = eqx.field(static=True)
    index: float = eqx.field(static=True)
    ranks: ClassVar[dict[str, int]] = {"values": 1, "above": 1}
    _is_resampled: ClassVar[bool] = True

    def support(self) -> tuple[ArrayLike, ArrayLike]:
        return self.ends

    def tail_index(self) -> ArrayLike:
        return self.index

    def moments(self) -> tuple[ArrayLike, ArrayLike]:
        points, weights = self._quadrature()
        mean = (weights * points).sum()
        return mean, (weights * (points - mean) ** 2).sum() if self.index > 2 else math.inf

    def expect(self, function: Callable[[Array], Array]) -> Array:
        points, weights = map(jnp.asarray, self._quadrature())
        return jnp.tensordot(weights, jnp.asarray(function(points), float), 1, precision="highest")

    def _quadrature(self) -> tuple[Float[Array, " points"], Float[Array, " points"]]:
        raise NotImplementedError


class QuantileTable(Table):
    """`values` are the quantiles at `log_odds()`, and are joined by straight lines."""

    def quantile(self, u: ArrayLike) -> Array:
        u = _probability(u)
        return jnp.where(u == 0, self.ends[0], jnp.where(u == 1, self.ends[1], self._at_odds(u / (1 - u))))

    def _draw(self, u: Array) -> Array:
        return self._at_odds((1 - u) / u)  # floats are densest near 0, so that end gives the upper tail

    def _at_odds(self, odds: Array) -> Array:
        place = jnp.clip(jnp.log(odds) / _WIDTH, -_CELLS // 2, _CELLS // 2)
        cell = jnp.minimum(jnp.floor(place), _CELLS // 2 - 1)
        first = cell.astype(jnp.int32) + _CELLS // 2
        low, high = (jnp.asarray(self.values).at[i].get(mode="clip") for i in (first, first + 1))
        return low + (place - cell) * (high - low)

    def _quadrature(self) -> tuple[Array, Array]:
        """Two Gauss points in each cell."""
        shares = 0.5 + np.array([[-0.5], [0.5]]) / math.sqrt(3)
        weights = np.cosh((log_odds()[:-1] + shares * _WIDTH) / 2).ravel() ** -2
        points = self.values[:-1] + shares * namespace(self.values).diff(self.values)
        return points.ravel(), weights / weights.sum()


class DiscreteTable(Table):
    """`values` rise, and `above` has the probability of more than each."""

    above: Float[Array, " values"]

    def quantile(self, u: ArrayLike) -> Array:
        return self._draw(1 - _probability(u))

    def _draw(self, u: Array) -> Array:
        method = "compare_all" if self.above.shape[0] <= 32 else "scan_unrolled"
        place = jnp.searchsorted(-jnp.asarray(self.above), -u, method=method)
        return jnp.asarray(self.values).at[place].get(mode="clip")

    def _quadrature(self) -> tuple[Array, Array]:
        return self.values, -namespace(self.above).diff(self.above, prepend=1.0)


def _probability(u: ArrayLike) -> Array:
    checks.require("u", u, lambda u: (u >= 0) & (u <= 1), "a probability, from 0 to 1")
    return jnp.asarray(u, float)
