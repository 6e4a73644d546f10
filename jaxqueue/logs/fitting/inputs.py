"""The gaps or the services of a fitted model: a profile of local means, and a distribution about it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float, Int

import jaxqueue as jq
from jaxqueue.logs.fitting import families
from jaxqueue.logs.fitting.smoothing import Trend, Values
from jaxqueue.logs.fitting.smoothing import local_means as smooth

if TYPE_CHECKING:
    from jax.typing import ArrayLike

# Turns a profile along the log into one along the model's steps.
Layout = Callable[["Input"], "Input"]


@dataclass(frozen=True, eq=False, repr=False)
class Input:
    """The gaps or the services of a fitted model. Call it with a mean to get their distribution.

    Attributes:
        mean: The log's own mean.
        family: The name of the distribution's class.
        cv: The coefficient of variation about the local mean.
        candidates: The families with a density, best first, with their goodness of fit. Empty if the times
            are constant, or too few to show a shape.
    """

    mean: float
    family: str
    cv: float
    candidates: tuple[families.Candidate, ...]
    width: float | None  # of the kernel, in customers: infinite for one mean a run, None for one mean in all
    profile: Float[np.ndarray, " steps"] | float  # each step's local mean, as a multiple of `mean`
    _ratios: Values
    trend: Trend
    _layout: Layout

    def __call__(self, mean: ArrayLike | None = None) -> jq.Distribution:
        """The distribution, with every step's local mean scaled to `mean`. By default, that is the log's own."""
        means = (self.mean if mean is None else mean) * self.profile
        match self.family:
            case "Empirical":
                return jq.Empirical(self._ratios, mean=means)
            case "Deterministic":
                return jq.Deterministic(value=means)
            case "Exponential":
                return jq.Exponential(mean=means)
            case family:
                return getattr(jq, family)(mean=means, cv=self.cv)

    def _refitted(self, random: np.random.Generator) -> Input:
        """The fit, with the same family and kernel, to another log like this one."""
        trend = self.trend.resampled(random)
        mean = self.mean * float(trend.times.mean() / self.trend.times.mean())
        return _input(trend, mean, self.family, (), self._layout)

    def __repr__(self) -> str:
        family = {"Empirical": "resampled from the log"}.get(self.family, self.family.lower())
        if self.width is None:
            means = "one mean throughout"
        elif np.isinf(self.width):
            means = "one mean for each run"
        else:
            means = f"a mean that follows the log (kernel width {self.width:,.0f} customers)"
        return f"{family}, cv {self.cv:.2f}, with {means}"


def fit_input(
    times: Values, run: Int[np.ndarray, " values"], mean: float, local_means: bool, resample: bool, layout: Layout
) -> Input:
    few, constant = len(times) < 4, times.std() <= 1e-9 * mean
    flat = few or constant or not local_means
    trend = Trend(times, run, *((np.full(len(times), times.mean()), None) if flat else smooth(times, run)))
    candidates = () if few or constant else families.ranked(_positive_ratios(trend))
    if few and not resample:  # Too few to show a shape.
        family = "Exponential"
    elif constant:
        family = "Deterministic"
    else:
        family = "Empirical" if resample else next(iter(candidates)).family
    return _input(trend, mean, family, candidates, layout)


def _input(trend: Trend, mean: float, family: str, candidates: tuple[families.Candidate, ...], layout: Layout) -> Input:
    ratios = trend.ratios
    match family:
        case "Deterministic":
            cv = 0.0
        case "Exponential":
            cv = 1.0
        case "Empirical":
            cv = float(ratios.std() / ratios.mean())
        case _:
            cv = (candidates[0] if candidates else families.fitted(family, _positive_ratios(trend))).cv
    profile = 1.0 if trend.width is None else trend.means / trend.times.mean()
    return layout(Input(mean, family, cv, candidates, trend.width, profile, ratios, trend, layout))


def _positive_ratios(trend: Trend) -> Values:
    """A time of 0 was rounded down, and has no likelihood as it stands."""
    return np.maximum(trend.times, trend.times[trend.times > 0].min() / 4) / trend.means
