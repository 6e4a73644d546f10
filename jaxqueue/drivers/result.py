"""What `derivatives` returns."""

import math
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from jaxtyping import PyTree

from jaxqueue import checks
from jaxqueue.calculus import monomials
from jaxqueue.drivers.parameters import Parameters
from jaxqueue.engine.moments import Summary, critical_value
from jaxqueue.estimators.base import Method

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS = 60


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """A measure's mean and its derivatives, with their errors. Print it for a table.

    Attributes:
        mean: `mean[0]` is the value, and `mean[k]` the derivative of order `k`, shaped as `k` nested
            `jax.jacfwd` calls would shape it. All are NumPy float64.
        stderr: The standard error of each, in the same shapes.
        unbiased: For each order, whether it is unbiased for the finite model that was simulated.
        caveats: Whatever else the intervals do not cover, as sentences.
        method: The method that was used.
        paths: How many paths were simulated.
        converged: False if `max_paths` came before `rtol` was met.

    Example:
        >>> import jaxqueue as jq
        >>> def queue(service):  # the waits are 0, 0.5, 1 and 1.5
        ...     gap = jq.Deterministic(value=1.0)
        ...     return jq.Queue(arrival=gap, service=jq.Deterministic(value=service), customers=4)
        >>> result = jq.derivatives(queue, 1.5, jq.Last("wait"), order=1, paths=100)
        >>> print(result.mean[1], result.stderr[1], result.unbiased)
        3.0 0.0 (True, True)
    """

    mean: tuple[Any, ...]
    stderr: tuple[Any, ...]
    unbiased: tuple[bool, ...]
    caveats: tuple[str, ...]
    method: Method
    paths: int
    converged: bool
    _title: str = field(kw_only=True)
    _summary: Summary = field(kw_only=True)
    _parameters: Parameters = field(kw_only=True)

    def interval(self, order: int = 0, level: float = 0.95) -> tuple[PyTree, PyTree]:
        """The lower and upper ends of the confidence intervals of one order, shaped like `mean[order]`.

        Args:
            order: Which derivative. 0 is the value.
            level: The confidence level, between 0 and 1.

        Raises:
            ValueError: If the result has no such order, or the level is out of range.
        """
        order = checks.count("order", order, least=0, most=len(self.mean) - 1)
        width = critical_value(self.paths, level)
        low, high = (
            jax.tree.map(lambda mean, stderr, w=w: mean + w * stderr, self.mean[order], self.stderr[order])
            for w in (-width, width)
        )
        return low, high

    def to_frame(self) -> "pd.DataFrame":
        """A row for each distinct derivative.

        The columns are `order`, `parameters`, `mean`, `stderr`, `low` and `high` (the 95% interval), and
        `unbiased`. A measure that is an array, such as `Each`, adds its position as `entry`.
        """
        import pandas as pd

        return pd.DataFrame(self._rows())

    def _rows(self) -> Iterator[dict[str, Any]]:
        names, width = self._parameters.names, critical_value(self.paths)
        for order, (means, stderrs) in enumerate(zip(*self._summary, strict=True)):
            for place, partial in enumerate(monomials.distinct(len(names), order)):
                for entry in np.ndindex(means.shape[1:]):
                    mean, stderr = float(means[place][entry]), float(stderrs[place][entry])
                    yield {
                        "order": order,
                        "parameters": ", ".join(names[i] for i in partial),
                        **({"entry": entry[0] if len(entry) == 1 else entry} if entry else {}),
                        "mean": mean,
                        "stderr": stderr,
                        "low": mean - width * stderr,
                        "high": mean + width * stderr,
                        "unbiased": self.unbiased[order],
                    }

    def __repr__(self) -> str:
        labels = [
            "order",
            *["parameters"] * (len(self._parameters.names) > 1),
            *["entry"] * (self._summary.mean[0].ndim > 1),
        ]
        share = _MOST_ROWS // len(self.mean)
        table, seen = [[*labels, "mean", "stderr", "95% interval", ""]], [0] * len(self.mean)
        for row in self._rows():
            seen[row["order"]] += 1
            if seen[row["order"]] <= share:
                mean, stderr, low, high = (
                    rounded(row[key], row["stderr"]) for key in ("mean", "stderr", "low", "high")
                )
                flag = "" if row["unbiased"] else "biased"
                table.append([*(str(row[label]) for label in labels), mean, stderr, f"{low} to {high}", flag])
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = ["  ".join(map(str.rjust, cells, widths)).rstrip() for cells in table]
        if hidden := sum(seen) - len(table) + 1:
            lines.append(f"... and {hidden:,} more rows, which to_frame() has.")
        notes = [textwrap.fill(f"Note: {caveat}", 100, subsequent_indent="      ") for caveat in self.caveats]
        return "\n".join([f"{self._title} by {self.method}, {self.paths:,} paths", *lines, *notes])


def rounded(value: float, stderr: float) -> str:
    """To the second digit of the standard error."""
    if stderr <= 1e-6 * abs(value) or stderr == 0:
        return f"{value:.6g}"
    decimals = 1 - math.floor(math.log10(stderr))
    if not -7 <= decimals <= 8:
        return f"{value:.{max(1, decimals + math.floor(math.log10(abs(value) or stderr)))}e}"
    return f"{round(value, decimals) + 0.0:.{max(decimals, 0)}f}"
