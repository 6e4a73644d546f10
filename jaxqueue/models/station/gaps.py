"""The law of the next gap between arrivals, given where in the day the last one came. Users see neither class."""

import math
from collections.abc import Iterator
from typing import Any, ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int

from jaxqueue.calculus import series
from jaxqueue.distributions import Distribution, special
from jaxqueue.distributions.base import Branch, namespace

_NEVER = 1e30
_GHOSTS = 0.5  # on a path, on average. More would add noise to the value, and fewer to the derivatives.


class Gap(Distribution):
    """`reach` is the time left in the period."""

    reach: Float[Array, ""]

    def quantile(self, u: ArrayLike) -> Array:
        return self._draw(jnp.asarray(u))

    def support(self) -> tuple[ArrayLike, ArrayLike]:
        return 0.0, math.inf

    def _given(self, period: Int[Array, ""], reach: Float[Array, ""]) -> Self:
        return self._with(reach=reach)


class PoissonGap(Gap):
    """An exponential gap, of which nothing is known past the end of its period but that it got there.

    So the scores of a period's gaps sum to `count / rate - period`. No score can see a rate of 0 rise. Such a period
    gets a few *ghost* arrivals, on paths whose weight is 0 at θ₀ and grows with that rate.
    """

    rate: Float[Array, "..."]
    ghost_rate: Float[Array, "..."] | None

    def __init__(self, rate: Float[Array, "..."], span: Float[Array, ""]) -> None:
        self.rate, self.reach, self.ghost_rate = rate, span, None

    @property
    def _has_density(self) -> bool:
        return True

    @property
    def _is_tilted(self) -> bool:
        return self.ghost_rate is not None

    def _prepared(self, order: int) -> Self:
        if not (rising := _rising(self.rate)).any():
            return self
        span = np.asarray(series.values(self.reach))
        return self._with(ghost_rate=rising * _GHOSTS / (rising.sum() * span))

    def _following(self, at_theta0: Any) -> Self:
        if not series.moves(at_theta0.rate):
            return self
        rising = _moving(at_theta0.rate) & (stop_gradient(self.rate) == 0)
        return self._with(ghost_rate=rising * _GHOSTS / (jnp.maximum(rising.sum(), 1) * stop_gradient(self.reach)))

    def _draw(self, u: Array) -> Array:
        rate = self.rate if self.ghost_rate is None else self.rate + self.ghost_rate
        is_open = stop_gradient(rate) > 0
        return special.standard_exponential(u) * jnp.where(is_open, 1 / jnp.where(is_open, rate, 1.0), _NEVER)

    def _log_likelihood(self, u: Array, source: Self | None = None) -> Array:
        gap = stop_gradient((self if source is None else source)._draw(u))
        counts = (gap < self.reach) & (stop_gradient(self.rate) > 0)
        return jnp.log(jnp.where(counts, self.rate, 1.0)) - self.rate * jnp.minimum(gap, self.reach)

    def _tilt(self, u: Array) -> Array:
        assert self.ghost_rate is not None
        gap, haunted = stop_gradient(self._draw(u)), self.ghost_rate > 0
        ghost = jnp.where(haunted & (gap < self.reach), self.rate / jnp.where(haunted, self.ghost_rate, 1.0), 1.0)
        return ghost * jnp.exp(self.ghost_rate * jnp.minimum(gap, self.reach))


class RenewalGap(Gap):
    """A gap of mean 1 on a clock that counts expected arrivals, turned into time through the periods that it spans.

    The first gap of a day is a uniform `part` of the one that covers time 0.
    """

    base: Distribution
    rates: Float[Array, " periods+1"]  # the last is made up, so that every gap ends
    expected: Float[Array, " periods+1"]  # arrivals before each period
    span: Float[Array, ""]
    period: Int[Array, ""]
    part: Float[Array, ""]
    is_first: bool = eqx.field(static=True)
    ranks: ClassVar[dict[str, int]] = {"rates": 1, "expected": 1}

    def __init__(self, base: Distribution, rates: Any, span: Float[Array, ""], *, is_first: bool) -> None:
        xp = namespace(rates, span)
        self.base, self.span, self.reach, self.is_first = base, span, span, is_first
        self.rates, self.expected = xp.append(rates, 1 / span), xp.append(0.0, xp.cumsum(rates * span))
        self.period, self.part = xp.zeros((), np.int32), xp.ones(())

    @property
    def _has_density(self) -> bool:
        return self.base._has_density

    @property
    def _is_random(self) -> bool:  # pyright: ignore[reportIncompatibleVariableOverride]
        return self.base._is_random

    @property
    def _choices(self) -> int:
        return int(self.is_first)

    def _prepared(self, order: int) -> Self:
        if _rising(self.rates).any():
            raise ValueError(
                "A rate of RenewalArrivals is 0 and moves with θ, and no path shows what its first arrival would do. "
                "Hold that rate fixed, or use jq.PoissonArrivals."
            )
        return super()._prepared(order)

    def _branches(self, index: Array, uniforms: Iterator[Array]) -> list[Branch]:
        return [Branch(self._with(part=next(uniforms)) if self.is_first else self)]

    def _at(self, index: Array) -> Self:
        return super()._at(index)._with(period=index)

    def _lengths(self) -> list[int]:
        return [*super()._lengths(), self.rates.shape[0] - 1]

    def _given(self, period: Array, reach: Array) -> Self:
        return self._with(period=period, reach=reach)

    def _draw(self, u: Array) -> Array:
        here, last, rest = self._pieces(u)
        return here + jnp.maximum(last - self.period - 1, 0) * self.span + rest

    def _log_likelihood(self, u: Array, source: Self | None = None) -> Array:
        """The times are held still, so the gap on the clock of arrivals moves."""
        source = self if source is None else source
        pieces = stop_gradient(source._pieces(u))
        (warped, rate), (still, old_rate) = self._warped(*pieces), stop_gradient(source._warped(*pieces))
        # Written as a change, so that a gap too small for float32 keeps the likelihood that its law gives it.
        stretch = jnp.where(still > 1e-20, warped / jnp.where(still > 1e-20, still, 1.0), rate / old_rate)
        base: Any = self.base
        return base._with(mean=base.mean / stretch)._log_likelihood(u, source.base) - jnp.log(stretch) + jnp.log(rate)

    def _warped(self, here: Array, last: Int[Array, ""], rest: Array) -> tuple[Array, Array]:
        """A gap's length on the clock of arrivals, and the rate at its end."""
        rates, expected = jnp.asarray(self.rates), jnp.asarray(self.expected)
        between = jnp.where(last > self.period + 1, expected[last] - expected[self.period + 1], 0.0)
        return rates[self.period] * here + between + rates[last] * rest, rates[last]

    def _pieces(self, u: Array) -> tuple[Array, Int[Array, ""], Array]:
        """The time that the gap takes in its own period, the period where it ends, and the time that it takes there."""
        rates, expected = jnp.asarray(self.rates), jnp.asarray(self.expected)
        owed, rate, periods = self.part * self.base._draw(u), rates[self.period], len(rates) - 1
        beyond, last = owed - rate * self.reach, self.period + 1
        for stride in (2**k for k in reversed(range(periods.bit_length()))):
            trial = jnp.minimum(last + stride, periods)
            last = jnp.where(expected[trial] - expected[self.period + 1] <= beyond, trial, last)
        rest = (beyond - (expected[last] - expected[self.period + 1])) / rates[last]
        ends_here = beyond < 0
        here = jnp.where(ends_here, owed / jnp.where(ends_here, rate, 1.0), self.reach)
        return here, jnp.where(ends_here, self.period, last), jnp.where(ends_here, 0.0, rest)


def _rising(rate: Any) -> np.ndarray:
    """Which rates are 0 at θ₀, and move."""
    if not series.moves(rate):
        return np.zeros((), bool)
    return _moving(rate) & (np.asarray(rate.value) == 0)


def _moving(rate: Any) -> np.ndarray:
    return np.asarray(np.any([np.any(np.asarray(term), 0) for term in rate.higher if term is not None], 0))
