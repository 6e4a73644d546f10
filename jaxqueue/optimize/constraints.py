"""Where θ may lie."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float

from jaxqueue import checks
from jaxqueue.drivers.parameters import Parameters, split
from jaxqueue.measures import Measure, Quantile


@dataclass(frozen=True)
class Budget:
    """The entries of θ sum to `total`, as when work or time is shared out.

    Args:
        total: The sum.

    Raises:
        TypeError: If `total` is not a number.

    Example:
        >>> import jaxqueue as jq
        >>> work = jq.Budget(3.0)  # for jq.minimize(..., constraints=[work])
        >>> print(work.total)
        3.0
    """

    total: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "total", float(checks.array("total", self.total, rank=0)))


@dataclass(frozen=True)
class AtMost:
    """A measure's mean is at most `limit`: a service level.

    `AtMost(Average(lambda step: step.wait > 5), 0.1)` and `AtMost(Quantile("wait", 0.9), 5)` say the same.

    Args:
        measure: A mean, such as a probability, or a `Quantile`.
        limit: The most that it may be.

    Raises:
        TypeError: If `measure` is not a measure, or `limit` is not a number.

    Example:
        >>> import jaxqueue as jq
        >>> level = jq.AtMost(jq.Quantile("wait", 0.9), 5.0)  # for jq.minimize(..., constraints=[level])
        >>> print(level.limit)
        5.0
    """

    measure: Measure | Quantile
    limit: float

    def __post_init__(self) -> None:
        if not isinstance(self.measure, Measure | Quantile):
            raise TypeError(f'AtMost takes a measure such as jq.Average("wait"), not {self.measure!r:.60}.')
        object.__setattr__(self, "limit", float(checks.array("limit", self.limit, rank=0)))

    def _as_mean(self, finite: bool) -> tuple[Measure, float]:
        """A quantile is within a limit just when the share of steps above that limit is small enough."""
        if isinstance(self.measure, Measure):
            return self.measure, self.limit
        term = self.measure._pooled(finite=finite)

        def exceeds(step: Any) -> Any:
            value: Any = getattr(step, term.quantity) if isinstance(term.quantity, str) else term.quantity(step)
            return value > self.limit

        return Measure((replace(term, quantity=exceeds),)), 1 - self.measure._q


class Region(NamedTuple):
    """The constraints that need no simulation, on the flat θ."""

    low: Float[np.ndarray, " parameters"]
    high: Float[np.ndarray, " parameters"]
    total: float | None

    def nearest(self, theta: Float[np.ndarray, " parameters"]) -> Float[np.ndarray, " parameters"]:
        if self.total is None:
            return np.clip(theta, self.low, self.high)
        from scipy.optimize import brentq

        def excess(shift: float) -> float:
            return float(np.clip(theta + shift, self.low, self.high).sum()) - (self.total or 0.0)

        ends = np.concatenate([self.low, self.high, theta])
        reach = 2 * (abs(self.total) + np.abs(ends[np.isfinite(ends)]).sum()) + 1e-300
        shift: Any = brentq(excess, -reach, reach, xtol=1e-14 * reach)
        return np.clip(theta + shift, self.low, self.high)


def sort_out(parameters: Parameters, bounds: Any, constraints: Sequence[Any]) -> tuple[Region, list[AtMost]]:
    if not isinstance(constraints, list | tuple) or not all(isinstance(one, Budget | AtMost) for one in constraints):
        raise TypeError(f"constraints must be a list of jq.Budget(...) and jq.AtMost(...), not {constraints!r:.60}.")
    if bounds is not None and not (isinstance(bounds, tuple | list) and len(bounds) == 2):
        raise TypeError("bounds must be (low, high), where each is None, a number, or shaped like theta.")
    low, high = (
        _side(parameters, side, far) for side, far in zip(bounds or (None, None), (-np.inf, np.inf), strict=True)
    )
    for name, start, least, most in zip(parameters.names, parameters.flat, low, high, strict=True):
        if not least <= start <= most:
            raise ValueError(
                f"{name} starts at {start:g}, outside its bounds of {least:g} and {most:g}. Start within them."
            )
    totals = {one.total for one in constraints if isinstance(one, Budget)}
    if len(totals) > 1 or any(not low.sum() <= total <= high.sum() for total in totals):
        raise ValueError(
            f"The budget cannot be met: give one total, from {low.sum():g} to {high.sum():g} as the bounds allow."
        )
    return Region(low, high, next(iter(totals), None)), [one for one in constraints if isinstance(one, AtMost)]


def _side(parameters: Parameters, side: Any, far: float) -> Float[np.ndarray, " parameters"]:
    def spread(bound: Any, part: Any) -> list[np.ndarray]:
        if not any(jax.tree_util.treedef_is_leaf(jax.tree.structure(x)) for x in (part, bound)):
            parts, tree = eqx.tree_flatten_one_level(part)
            return [x for pair in zip(tree.flatten_up_to(bound), parts, strict=True) for x in spread(*pair)]
        bound = [far if one is None else one for one in bound] if isinstance(bound, list | tuple) else bound
        bound = checks.array("bounds", far if bound is None else bound, rank=32, infinite=True)
        return [np.broadcast_to(bound, np.shape(leaf)).ravel() for leaf in jax.tree.leaves(part)]

    try:
        return np.concatenate(spread(split(side)[0], parameters.moving(parameters.flat)))
    except ValueError as error:
        raise ValueError(f"Each of the bounds must be None, a number, or shaped like theta. {error}") from None
