"""Measures: what to average over the paths."""

import numbers
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal, Protocol, TypeAlias

import numpy as np
from jax.typing import ArrayLike

from jaxqueue import checks

Quantity: TypeAlias = str | Callable[[Any], ArrayLike]
Kind: TypeAlias = Literal["Last", "Average", "Total", "Each", "SteadyState", "ByPeriod", "Ratio"]


@dataclass(frozen=True)
class Term:
    kind: Kind
    quantity: Quantity
    skip: int = 0
    weight: float = 1.0
    parts: tuple[tuple["Term", ...], ...] = ()  # of a ratio: the terms of its top and of its bottom

    @property
    def is_steady(self) -> bool:
        return self.parts[0][0].is_steady if self.parts else self.kind == "SteadyState"

    @property
    def simple(self) -> list["Term"]:
        """The terms within it that are no ratios, in order."""
        return [one for part in self.parts for term in part for one in term.simple] if self.parts else [self]

    def __str__(self) -> str:
        what = repr(self.quantity) if isinstance(self.quantity, str) else getattr(self.quantity, "__name__", "f")
        what = ", ".join(" + ".join(map(str, part)) for part in self.parts) or what
        call = f"{self.kind}({what}{f', skip={self.skip}' if self.skip else ''})"
        return call if self.weight == 1 else f"{self.weight:g} * {call}"


class Measure:
    """A weighted sum of summaries of a path. Measures add, subtract and scale.

    Raises:
        ValueError: If a `SteadyState` is added to a measure of a finite run.

    Example:
        >>> import jaxqueue as jq
        >>> cost = jq.Total("wait") + 2 * jq.Total("idle")
        >>> isinstance(cost, jq.Measure)
        True
    """

    __array_ufunc__ = None  # so that a NumPy number times a measure is a measure

    def __init__(self, terms: tuple[Term, ...]) -> None:
        if len({term.is_steady for term in terms}) > 1:
            raise ValueError("A SteadyState cannot be added to a measure of a finite run. Pass them in a dict.")
        self._terms = terms

    @property
    def _is_steady(self) -> bool:
        return self._terms[0].is_steady

    def __add__(self, other: "Measure") -> "Measure":
        return Measure(self._terms + other._terms) if isinstance(other, Measure) else NotImplemented

    def __radd__(self, other: int) -> "Measure":
        return self if isinstance(other, int) and other == 0 else NotImplemented  # for `sum`

    def __mul__(self, factor: ArrayLike) -> "Measure":
        if isinstance(factor, Measure):
            raise TypeError("Measures cannot be multiplied. Pass a function of the record to one measure.")
        factor = float(checks.array("A measure's factor", factor, rank=0))
        return Measure(tuple(replace(term, weight=term.weight * factor) for term in self._terms))

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> "Measure":
        return self * (1 / float(divisor)) if isinstance(divisor, numbers.Real | np.ndarray) else NotImplemented

    def __neg__(self) -> "Measure":
        return self * -1

    def __sub__(self, other: "Measure") -> "Measure":
        return self + -other if isinstance(other, Measure) else NotImplemented

    def __repr__(self) -> str:
        return " + ".join(map(str, self._terms))


def _single(kind: Kind, x: Quantity, skip: int = 0) -> tuple[Term]:
    if not (isinstance(x, str) or callable(x)):
        raise TypeError(f'{kind} takes a field\'s name, such as "wait", or a function of the record, not {x!r}.')
    return (Term(kind, x, skip),)


class Last(Measure):
    """A quantity at the last step.

    Args:
        x: A field's name, or a function of one step's record such as `lambda step: step.wait > 2.0`.

    Raises:
        TypeError: If `x` is neither a name nor a function.

    Example:
        >>> import jaxqueue as jq
        >>> def queue(service):  # the waits are 0, 0.5, 1 and 1.5
        ...     gap = jq.Deterministic(value=1.0)
        ...     return jq.Queue(arrival=gap, service=jq.Deterministic(value=service), customers=4)
        >>> result = jq.derivatives(queue, 1.5, jq.Last("wait"), order=1, paths=100)
        >>> print(*result.mean)
        1.5 3.0
    """

    def __init__(self, x: Quantity) -> None:
        super().__init__(_single("Last", x))


class Average(Measure):
    """A quantity averaged over the steps.

    Args:
        x: A field's name, or a function of one step's record.
        skip: How many steps to leave out at the start.

    Raises:
        TypeError: If `x` is neither a name nor a function.
        ValueError: If `skip` is negative.

    Example:
        >>> import jaxqueue as jq
        >>> def queue(service):  # the waits are 0, 0.5, 1 and 1.5
        ...     gap = jq.Deterministic(value=1.0)
        ...     return jq.Queue(arrival=gap, service=jq.Deterministic(value=service), customers=4)
        >>> result = jq.derivatives(queue, 1.5, jq.Average("wait"), order=1, paths=100)
        >>> print(*result.mean)
        0.75 1.5
    """

    def __init__(self, x: Quantity, skip: int = 0) -> None:
        super().__init__(_single("Average", x, checks.count("skip", skip, least=0)))


class Total(Measure):
    """A quantity summed over the steps.

    Args:
        x: A field's name, or a function of one step's record.

    Raises:
        TypeError: If `x` is neither a name nor a function.

    Example:
        >>> import jaxqueue as jq
        >>> def queue(service):  # the waits are 0, 0.5, 1 and 1.5
        ...     gap = jq.Deterministic(value=1.0)
        ...     return jq.Queue(arrival=gap, service=jq.Deterministic(value=service), customers=4)
        >>> result = jq.derivatives(queue, 1.5, jq.Total("wait"), order=1, paths=100)
        >>> print(*result.mean)
        3.0 6.0
    """

    def __init__(self, x: Quantity) -> None:
        super().__init__(_single("Total", x))


class Each(Measure):
    """A quantity at every step. The step axis comes first in the result.

    Args:
        x: A field's name, or a function of one step's record.

    Raises:
        TypeError: If `x` is neither a name nor a function.

    Example:
        >>> import jaxqueue as jq
        >>> def queue(service):  # the waits are 0, 0.5, 1 and 1.5
        ...     gap = jq.Deterministic(value=1.0)
        ...     return jq.Queue(arrival=gap, service=jq.Deterministic(value=service), customers=4)
        >>> result = jq.derivatives(queue, 1.5, jq.Each("wait"), order=1, paths=100)
        >>> print(result.mean[1])
        [0. 1. 2. 3.]
    """

    def __init__(self, x: Quantity) -> None:
        super().__init__(_single("Each", x))


class SteadyState(Measure):
    """A quantity's long-run average. The model's length is not used, and may be left out.

    Each path warms up for long enough that the derivatives settle too, which takes longer than the value.
    The warm-up is checked on the run itself, and stated in the result's caveats.

    Args:
        x: A field's name, or a function of one step's record.

    Raises:
        TypeError: If `x` is neither a name nor a function.

    Example:
        >>> import jaxqueue as jq
        >>> def desk(mean):
        ...     return jq.Queue(arrival=jq.Exponential(mean=1.0), service=jq.Exponential(mean=mean))
        >>> print(f"{jq.derivatives(desk, 0.5, jq.SteadyState('wait'), order=0, paths=1000).mean[0]:.1f}")
        0.5
    """

    def __init__(self, x: Quantity) -> None:
        super().__init__(_single("SteadyState", x))


class ByPeriod(Measure):
    """A quantity's average over those who arrive in each period of a `Station`. The period axis comes first.

    Each entry is an expected sum over an expected count. A period in which nobody arrives gives 0, with a caveat.

    Args:
        x: A field's name, or a function of one customer's record. `"occupancy"` and `"queue_length"` are averages
            over the period's time instead.

    Raises:
        TypeError: If `x` is neither a name nor a function.

    Example:
        >>> import jaxqueue as jq
        >>> service_level = jq.ByPeriod(lambda r: r.served & (r.wait <= 20.0))
        >>> print(jq.ByPeriod("occupancy"))
        ByPeriod('occupancy')
    """

    def __init__(self, x: Quantity) -> None:
        super().__init__(_single("ByPeriod", x))


class Ratio(Measure):
    """The quotient of two measures' means, with its derivatives and their errors.

    Both come from the same paths. Its bias falls as one over their number, far faster than its standard error.

    Args:
        a: The measure on top.
        b: The measure below. Both are of a finite run, or both of a steady state.

    Raises:
        TypeError: If either is not a mean.
        ValueError: If only one is of a steady state.

    Example:
        >>> import jaxqueue as jq
        >>> wait_of_the_served = jq.Ratio(jq.Total(lambda r: r.wait * r.served), jq.Total("served"))
        >>> print(jq.Ratio(jq.Total("wait"), jq.Total("sojourn")))
        Ratio(Total('wait'), Total('sojourn'))
    """

    def __init__(self, a: Measure, b: Measure) -> None:
        for part in (a, b):
            if not isinstance(part, Measure):
                raise TypeError(f'Ratio takes two means, such as jq.Total("wait"), not {part!r:.60}.')
        if a._is_steady != b._is_steady:
            raise ValueError("A Ratio's measures must both be of a steady state, or both of a finite run.")
        super().__init__((Term("Ratio", "", parts=(a._terms, b._terms)),))


class Quantile:
    """The level that a share `q` of the steps stay within, with its first derivative.

    A quantile is not a mean, so it does not add to other measures, and its estimate has a small bias that
    shrinks faster than its standard error. Names that only have a mean, such as `"queue_length"`, are refused.

    Args:
        x: A field's name or a function of the record, pooled over all steps (or in the steady state, if the
            model has no length). To choose the steps, pass `Last(x)`, `Average(x, skip=)` or `SteadyState(x)`.
        q: The share, between 0 and 1.

    Raises:
        TypeError: If `x` is a measure other than `Last`, `Average` or `SteadyState`.
        ValueError: If `q` is not between 0 and 1.

    Example:
        >>> import jaxqueue as jq
        >>> def queue(mean):
        ...     return jq.Queue(arrival=jq.Exponential(mean=1.0), service=jq.Exponential(mean=mean), customers=8)
        >>> result = jq.derivatives(queue, 0.7, jq.Quantile("wait", 0.25), order=0, paths=1000)
        >>> print(result.mean[0])  # more than a quarter of the customers do not wait
        0.0
    """

    def __init__(self, x: Quantity | Measure, q: float) -> None:
        self._q = float(checks.array("q", q, rank=0))
        checks.require("q", self._q, lambda q: (q > 0) & (q < 1), "a share between 0 and 1, such as 0.95")
        if not isinstance(x, Measure):
            _single("Average", x)
        elif not isinstance(x, Last | Average | SteadyState):
            raise TypeError(f"Quantile takes a field, a function, Last, Average or SteadyState, not {x}.")
        self._x = x

    def _pooled(self, *, finite: bool) -> Term:
        x = self._x
        return (x if isinstance(x, Measure) else Average(x) if finite else SteadyState(x))._terms[0]

    def __repr__(self) -> str:
        return f"Quantile({getattr(self._x, '__name__', None) or repr(self._x)}, {self._q:g})"


class Throughput:
    """Jobs finished in a unit of time: their number over the mean makespan.

    For a network with no length, it is one over the steady cycle time. It is not a mean, so it does not add to
    other measures, and its estimate has a bias that falls as one over the number of paths.

    Example:
        >>> import jaxqueue as jq
        >>> def line(time):
        ...     return jq.Line(services=[jq.Deterministic(value=time)], jobs=3)
        >>> print(*jq.derivatives(line, 2.0, jq.Throughput(), order=1, paths=100).mean)
        0.5 -0.25
    """

    def __repr__(self) -> str:
        return "Throughput()"


AnyMeasure: TypeAlias = Measure | Quantile | Throughput


class MeanOffer(Protocol):
    """What a `Measure` offers the drivers: the terms of its sum, and whether they are of a steady state."""

    _terms: tuple[Term, ...]

    @property
    def _is_steady(self) -> bool: ...


class QuantileOffer(Protocol):
    """What a `Quantile` offers the drivers: its share, and the steps that it pools, in a run of either kind."""

    _q: float

    def _pooled(self, *, finite: bool) -> Term: ...


if TYPE_CHECKING:

    def _kept(mean: Measure, quantile: Quantile) -> tuple[MeanOffer, QuantileOffer]:
        """The type checker fails here if a class breaks its contract."""
        return mean, quantile
