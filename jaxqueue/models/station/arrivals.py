"""Arrivals whose rate follows a profile."""

import abc
from collections.abc import Sequence
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxqueue import checks
from jaxqueue.distributions import Deterministic, Distribution, Empirical, Exponential, Gamma
from jaxqueue.distributions.base import keyword_only, require_distribution
from jaxqueue.distributions.first_step import Opening
from jaxqueue.models.station.gaps import PoissonGap, RenewalGap
from jaxqueue.module import Module


class Arrivals(Module):
    """A rate for each period, and the sizes of the groups that arrive at that rate."""

    rate: Float[Array, "..."]
    group: Distribution | None
    _is_memoryless: ClassVar[bool] = False  # a gap that passes the end of its period is drawn afresh

    def _set(self, rate: Any, group: Distribution | None) -> None:
        self.rate = checks.nonnegative("rate", rate)
        if not self.rate.size:
            raise ValueError("rate is empty. Give a number, or one for each period.")
        self.group = None if group is None else _sizes(group)

    @abc.abstractmethod
    def _gaps(self, span: Float[Array, ""], periods: int) -> Distribution:
        """The law of the next gap, in a day of such periods."""

    @abc.abstractmethod
    def _steady_gaps(self) -> Distribution: ...


class PoissonArrivals(Arrivals):
    """Arrivals that come independently of each other, at a rate that may change from period to period.

    Args:
        rate: Arrivals in a unit of time: a number, or one for each period. It may be 0.
        group: The distribution of the number who arrive together, such as `jq.Empirical([1, 1, 2, 4])`. The rate
            then counts groups.

    Raises:
        ValueError: If a rate is negative, or a group's size is not a whole number from 1 up.

    Example:
        >>> import jaxqueue as jq
        >>> print(jq.PoissonArrivals(rate=[2.0, 5.0, 3.0]).rate)
        [2. 5. 3.]
    """

    _is_memoryless: ClassVar[bool] = True

    @keyword_only
    def __init__(self, *, rate: ArrayLike | Sequence[Any], group: Distribution | None = None) -> None:
        self._set(rate, group)

    def _gaps(self, span: Array, periods: int) -> Distribution:
        return PoissonGap(self.rate, span)

    def _steady_gaps(self) -> Distribution:
        return Exponential(rate=self.rate)


class RenewalArrivals(Arrivals):
    """Arrivals that are smoother or burstier than Poisson, at a rate that may change from period to period.

    Gamma gaps are laid out on a clock that runs as fast as the rate. The day begins at a random point of a gap, so
    each period has its rate times its length of arrivals, on average.

    Args:
        rate: Arrivals in a unit of time: a number, or one for each period. It may be 0.
        cv: The standard deviation of a gap over its mean. 0 is evenly spaced, 1 is Poisson, and more is burstier.
        group: The distribution of the number who arrive together. The rate then counts groups.

    Raises:
        ValueError: If a rate is negative, `cv` is above 10, or a group's size is not a whole number from 1 up.

    Example:
        >>> import jaxqueue as jq
        >>> print(jq.RenewalArrivals(rate=[2.0, 5.0], cv=0.5).cv)
        0.5

    References:
        I. Gerhardt and B. Nelson, *Transforming renewal processes for simulation of nonstationary arrival
        processes*, 2009.
    """

    cv: Float[Array, ""] | None  # None for evenly spaced

    @keyword_only
    def __init__(self, *, rate: ArrayLike | Sequence[Any], cv: ArrayLike, group: Distribution | None = None) -> None:
        self._set(rate, group)
        cv = checks.nonnegative("cv", cv, rank=0)
        checks.require("cv", cv, lambda x: (x == 0) | ((x >= 0.002) & (x <= 10)), "0, or from 0.002 to 10")
        self.cv = None if not checks.is_traced(cv) and cv == 0 else cv

    def _gaps(self, span: Array, periods: int) -> Distribution:
        rates = jnp.broadcast_to(self.rate, periods) if checks.is_traced(self.rate) else np.resize(self.rate, periods)
        if self.cv is None:
            usual = covering = Deterministic(value=1.0)
        else:
            # The gap that covers a given moment is longer than most: it has one more phase.
            usual, covering = Gamma(mean=1.0, cv=self.cv), Gamma(mean=1 + self.cv**2, shape=1 + self.cv**-2.0)
        return Opening(RenewalGap(covering, rates, span, is_first=True), RenewalGap(usual, rates, span, is_first=False))

    def _steady_gaps(self) -> Distribution:
        mean = 1 / checks.positive("rate", self.rate)
        return Deterministic(value=mean) if self.cv is None else Gamma(mean=mean, cv=self.cv)


def _sizes(group: Distribution) -> Distribution:
    advice = "Give whole numbers from 1 up, as in jq.Empirical([1, 1, 2, 4]), or a Mixture of Deterministic ones."
    for law in require_distribution("group", group)._laws():
        if not isinstance(law, Deterministic | Empirical):
            raise ValueError(f"group cannot be drawn from a {type(law).__name__}. {advice}")
        sizes = checks.known(law.value if isinstance(law, Deterministic) else law.values * law.scale)
        if sizes is not None and np.any(bad := (sizes < 1) | (sizes != np.round(sizes))):
            raise ValueError(f"group can be {np.ravel(sizes)[np.argmax(bad)]:g}. {advice}")
    return group
