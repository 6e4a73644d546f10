"""From a SciPy distribution to one of ours."""

import contextlib
import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxqueue import checks
from jaxqueue.distributions import tails
from jaxqueue.distributions.base import Distribution
from jaxqueue.distributions.families.exponential import Exponential
from jaxqueue.distributions.families.gamma import Gamma
from jaxqueue.distributions.families.lognormal import LogNormal
from jaxqueue.distributions.families.pareto import Pareto
from jaxqueue.distributions.families.triangular import Triangular
from jaxqueue.distributions.families.truncated_normal import TruncatedNormal
from jaxqueue.distributions.families.uniform import Uniform
from jaxqueue.distributions.families.weibull import Weibull
from jaxqueue.distributions.mixture import Bernoulli
from jaxqueue.distributions.shifted import Shifted
from jaxqueue.distributions.tables import RAREST, DiscreteTable, QuantileTable, Table, log_odds

_MEAN_ERROR = 1e-4  # as a share of the mean size of a draw. A table that is further off says so.
_MOST_VALUES = 2**20
_MOST_LEFT_OUT = 1e-6  # of a discrete law's probability


def from_scipy(frozen: Any) -> Distribution:
    """One of our distributions for one of SciPy's: the same family where we have it, and otherwise a table.

    A table has no density. Each of its quantiles is SciPy's for odds within 1.2% of those asked for, out to tails of
    2⁻³³. Its mean is within 0.01% of SciPy's, or a `RuntimeWarning` gives both. A discrete law keeps its values and
    their probabilities. A law that can be negative may be an input of your own model, but is refused as a time.

    Args:
        frozen: A distribution of one variable with its parameters, such as `scipy.stats.gamma(2, scale=3)`.

    Returns:
        The distribution. Its parameters are known numbers: to differentiate in one, write our family yourself.

    Raises:
        TypeError: If it is no frozen SciPy distribution, or a parameter is traced.
        ValueError: If its parameters are invalid, it has no mean, or no table can hold it.

    Example:
        >>> import jaxqueue as jq, scipy.stats
        >>> service = jq.from_scipy(scipy.stats.gamma(2, scale=3))
        >>> print(type(service).__name__, "mean {:.3g}, variance {:.3g}".format(*service.moments()))
        Gamma mean 6, variance 18
    """
    # SciPy works out moments that were not asked for, and warns of those.
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        source = _read(frozen)
        if (law := _same_family(source)) is not None:
            return law
        table = _table(source)
    points, weights = table._quadrature()
    if abs((mean := points @ weights) - source.mean) > _MEAN_ERROR * (np.abs(points) @ weights):
        warnings.warn(
            f"The table of {source.name} has a mean of {mean:.6g}, and SciPy gives {source.mean:.6g}. Its tail is too "
            "heavy for a table, or its support has a gap. For a gap, use a jq.Mixture of the parts.",
            RuntimeWarning,
            stacklevel=2,
        )
    return table


class _Source(NamedTuple):
    """What we need of a law, from either of SciPy's two interfaces."""

    name: str
    law: Any
    parameters: dict[str, Any]  # empty unless it is one of SciPy's own classic families
    lower: Callable[[Any], Any]  # the quantile with this probability below it
    upper: Callable[[Any], Any]
    is_discrete: bool
    low: Any
    high: Any
    mean: Any
    variance: Any


def _read(law: Any) -> _Source:
    from scipy import stats  # slow to import, and loaded already by whoever has such a law

    kind = type(law)
    if issubclass(kind, stats.rv_histogram) or (issubclass(kind, stats.rv_discrete) and hasattr(law, "xk")):
        law = law.freeze()
    family: Any = getattr(law, "dist", None)
    if isinstance(family, stats.rv_continuous | stats.rv_discrete):
        if checks.is_traced((law.args, law.kwds)):
            raise TypeError(
                "SciPy cannot follow a parameter that moves with theta. Call jq.from_scipy outside the model "
                "function, and write a family such as jq.Gamma(mean=..., shape=...) for what moves."
            )
        name = type(family).__name__.removesuffix("_gen")
        names = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
        given = {"loc": 0.0, "scale": 1.0, **dict(zip(names, law.args, strict=False)), **law.kwds}
        is_scipys = type(getattr(stats, name, None)) is type(family)
        parameters = {key: np.asarray(value, float) for key, value in given.items() if is_scipys}
        head = name, law, parameters, law.ppf, law.isf, isinstance(family, stats.rv_discrete)
        variance = law.var()
    elif hasattr(law, "iccdf") and not isinstance(law, type):
        is_discrete = any(base.__name__ == "DiscreteDistribution" for base in type(law).__mro__)
        head, variance = (type(law).__name__, law, {}, law.icdf, law.iccdf, is_discrete), law.variance()
    else:
        raise TypeError(
            "from_scipy takes a SciPy distribution of one variable with its parameters, such as "
            f"scipy.stats.gamma(2, scale=3), not {law!r:.60}."
        )
    (low, high), mean = law.support(), law.mean()
    if np.any(np.isnan(low) | np.isnan(high)):
        raise ValueError(f"SciPy finds the parameters of this {head[0]} invalid. Check their ranges.")
    if not np.all(np.isfinite(mean)):
        raise ValueError(f"This {head[0]} has no finite mean, so no average would settle. Give it a lighter tail.")
    # A cut at 0 that was given in standard deviations can round to just below it.
    low = np.where((low < 0) & (low > -1e-12 * np.abs(mean)), 0.0, low)
    return _Source(*head, low, high, mean, variance)


def _same_family(source: _Source) -> Distribution | None:
    if not (given := source.parameters):
        return None
    loc, scale, low, high = given["loc"], given["scale"], source.low, source.high
    mean, variance = source.law.dist.stats(**_at_zero(source), moments="mv")
    cv = np.sqrt(variance) / mean
    located = {
        "uniform": lambda: Uniform(low=low, high=high),
        "triang": lambda: Triangular(low=low, mode=np.clip(loc + given["c"] * scale, low, high), high=high),
        **dict.fromkeys(
            ("norm", "halfnorm", "truncnorm"), lambda: TruncatedNormal(center=loc, deviation=scale, low=low, high=high)
        ),
    }
    shifted = {
        "expon": lambda: Exponential(mean=scale),
        **dict.fromkeys(("gamma", "erlang"), lambda: Gamma(mean=mean, shape=given["a"])),
        "chi2": lambda: Gamma(mean=mean, shape=given["df"] / 2),
        "lognorm": lambda: LogNormal(mean=mean, cv=cv),
        **dict.fromkeys(("weibull_min", "rayleigh"), lambda: Weibull(mean=mean, cv=cv)),
        "pareto": lambda: Pareto(mean=mean, shape=given["b"]),
        "bernoulli": lambda: Bernoulli(probability=given["p"]),
    }
    with contextlib.suppress(ValueError):  # a table takes what is beyond our family's range
        if source.name in located:
            return located[source.name]()
        # A Pareto that is moved back to 0 could round to below it.
        if source.name in shifted and not np.any((loc < 0) & (low == 0)):
            law = shifted[source.name]()
            return Shifted(law, by=loc) if np.any(loc) else law
    return None


def _at_zero(source: _Source) -> dict[str, Any]:
    """The parameters without `loc`. Taking a large one off the mean would lose digits."""
    left_out = ("loc", "scale") if source.is_discrete else ("loc",)
    return {key: value for key, value in source.parameters.items() if key not in left_out}


def _table(source: _Source) -> Table:
    if np.ndim(source.mean):
        raise ValueError(f"This {source.name} needs a table, so each of its parameters must be one number.")
    ends, index = (float(source.low), float(source.high)), math.inf if np.isfinite(source.variance) else 2.0
    if source.is_discrete:
        values, chances = _atoms(source)
        above = np.append(np.cumsum(chances[:0:-1])[::-1], 0.0) / chances.sum()
        return DiscreteTable(values, ends, min(index, _discrete_index(source, values[-1])), above)  # pyright: ignore[reportArgumentType]
    levels = 1 / (1 + np.exp(-log_odds()[: len(log_odds()) // 2 + 1]))
    values = np.concatenate([source.lower(levels), source.upper(levels[-2::-1])])
    if not np.all(np.isfinite(values)) or np.any(np.diff(values) < -1e-6 * np.ptp(values)):
        raise ValueError(f"SciPy's quantiles of this {source.name} fail in a tail. Write it as a jq.Distribution.")
    if not np.all(np.isfinite(ends)):
        far = tails.LEVELS[:, 1]
        index = min(index, tails.index_of(np.stack([source.upper(far), source.lower(far)], axis=1)))
    return QuantileTable(np.clip(np.sort(values), *ends), ends, index)  # pyright: ignore[reportArgumentType]


def _atoms(source: _Source) -> tuple[Float[np.ndarray, " values"], Float[np.ndarray, " values"]]:
    """A discrete law's values and their probabilities."""
    if hasattr(listed := getattr(source.law, "dist", None), "xk"):
        values, chances = np.asarray(listed.xk, float), np.asarray(listed.pk, float)  # pyright: ignore[reportOptionalMemberAccess]
        return (values - values[0] + source.low)[chances > 0], chances[chances > 0]
    # SciPy's upper quantiles of a heavy tail can take all the memory there is, so the table doubles instead.
    first, size = float(source.lower(RAREST)), 16
    while True:
        values = first + np.arange(size)
        chances = source.law.pmf(values)
        if (left_out := 1 - chances.sum()) < 2 * RAREST or size >= _MOST_VALUES:
            break
        size *= 2
    if not abs(left_out) < _MOST_LEFT_OUT:
        raise ValueError(
            f"A table of {_MOST_VALUES:,} values leaves out {left_out:.2g} of the probability of this {source.name}. "
            "Use a continuous distribution, or a coarser unit."
        )
    kept = (chances > 0) & (np.cumsum(chances[::-1])[::-1] > RAREST / 2)
    return values[kept], chances[kept]


def _discrete_index(source: _Source, last: float) -> float:
    """The index of a power tail, from how the probabilities fall far beyond the table's last value."""
    near, far = source.law.logpmf(last + 256 * np.ceil(abs(last) + 1) * np.array([1, 2]))
    index = float((near - far) / math.log(2) - 1)
    return round(index, 1) if 1 < index < tails.LIGHT else math.inf
