"""What `minimize` returns."""

import textwrap
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import PyTree

from jaxqueue.drivers.parameters import split
from jaxqueue.drivers.result import rounded
from jaxqueue.engine.moments import critical_value


class Iterate(NamedTuple):
    """One step of the search.

    Attributes:
        theta: Where it went.
        value: The objective there, as it was then estimated.
        stderr: That estimate's standard error.
        paths: The size of its sample.
        simulated: How many customers, jobs or steps had been simulated by then, in all.
    """

    theta: Any
    value: float
    stderr: float
    paths: int
    simulated: int


@dataclass(frozen=True, repr=False, eq=False)
class Optimum:
    """The best θ that was found. Print it for a table.

    Attributes:
        theta: The minimiser, shaped like the start, in NumPy float64.
        stderr: Its standard error, in the same shape. It is 0 for an entry that a bound holds.
        value: The measure's mean plus the cost at `theta`, from fresh paths.
        value_stderr: That value's standard error.
        converged: Whether the stopping test was met. If not, `caveats` says why.
        history: The iterates, each with `theta`, `value`, `stderr`, `paths` and `simulated`.
        caveats: Whatever else the errors do not cover, as sentences.

    Example:
        >>> import jaxqueue as jq
        >>> def desk(rate):
        ...     return jq.Queue(arrival=jq.Exponential(rate=1.5), service=jq.Exponential(rate=rate))
        >>> best = jq.minimize(desk, 5.0, jq.SteadyState("sojourn"), cost=lambda rate: 0.1 * rate**2)
        >>> print("from {:.1f} to {:.1f}".format(*best.interval()))
        from 2.8 to 2.8
    """

    theta: Any
    stderr: Any
    value: float
    value_stderr: float
    converged: bool
    history: tuple[Iterate, ...]
    caveats: tuple[str, ...]
    _names: list[str] = field(kw_only=True)

    def interval(self, level: float = 0.95) -> tuple[PyTree, PyTree]:
        """The lower and upper ends of a confidence interval for each entry of the optimum.

        Args:
            level: The confidence level, between 0 and 1.
        """
        width, (moving, fixed) = critical_value(10**9, level), split(self.theta)
        low, high = (jax.tree.map(lambda x, error, w=w: x + w * error, moving, self.stderr) for w in (-width, width))
        return eqx.combine(low, fixed), eqx.combine(high, fixed)

    def __repr__(self) -> str:
        theta, stderr = (
            np.concatenate([np.ravel(x) for x in jax.tree.leaves(part)]) for part in (split(self.theta)[0], self.stderr)
        )
        entries = [*zip(self._names, theta, stderr, strict=True), ("value", self.value, self.value_stderr)]
        width = max(len(name) for name, _, _ in entries)
        rows = [f"{name:{width}}  {rounded(x, error)} ± {rounded(error, error)}" for name, x, error in entries]
        title = f"{'Converged' if self.converged else 'Not converged'} after {len(self.history)} steps"
        notes = [textwrap.fill(f"Note: {caveat}", 100, subsequent_indent="      ") for caveat in self.caveats]
        return "\n".join([title, *rows, *notes])
