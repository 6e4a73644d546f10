"""Derivatives at many settings of θ, on common random numbers."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from jaxtyping import PyTree

from jaxqueue import checks
from jaxqueue.engine.derivatives import derivatives, require_function, warn_of_bias
from jaxqueue.engine.effort import DEFAULT_PATHS
from jaxqueue.engine.progress import progress
from jaxqueue.engine.result import Result
from jaxqueue.estimators import BiasWarning, Method
from jaxqueue.estimators.study import require_model
from jaxqueue.measures import AnyMeasure
from jaxqueue.models import Model

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False, eq=False)
class Sweep:
    """The results at each setting. `sweep[i]` is the `Result` of one.

    Attributes:
        thetas: The settings, in NumPy float64.
        mean: As in a `Result`, with a leading axis of settings on every array.
        stderr: Likewise. The settings share their random numbers, so their errors are not independent.
        unbiased: For each order, whether it is unbiased at every setting.
        caveats: Those of all the settings.
    """

    thetas: Any
    mean: tuple[Any, ...]
    stderr: tuple[Any, ...]
    unbiased: tuple[bool, ...]
    caveats: tuple[str, ...]
    _results: tuple[Result, ...] = field(kw_only=True)

    @staticmethod
    def _of(results: Sequence[Result]) -> "Sweep":
        def stack(trees: list[PyTree]) -> PyTree:
            return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)

        return Sweep(
            stack([result._parameters.unflatten(result._parameters.flat) for result in results]),
            stack([result.mean for result in results]),
            stack([result.stderr for result in results]),
            tuple(map(all, zip(*(result.unbiased for result in results), strict=True))),
            tuple(dict.fromkeys(caveat for result in results for caveat in result.caveats)),
            _results=tuple(results),
        )

    def __len__(self) -> int:
        return len(self._results)

    def __getitem__(self, setting: int) -> Result:
        return self._results[setting]

    def to_frame(self) -> "pd.DataFrame":
        """The rows of `Result.to_frame` for every setting, after its number and a column for each parameter.

        A parameter whose name is that of another column gets `theta.` in front.
        """
        import pandas as pd

        rows = []
        for setting, result in enumerate(self._results):
            for row in result._rows():
                names = [f"theta.{name}" if name in ("setting", *row) else name for name in result._parameters.names]
                rows.append({"setting": setting, **dict(zip(names, result._parameters.flat, strict=True)), **row})
        return pd.DataFrame(rows)

    def __repr__(self) -> str:
        first = self._results[0]
        title = f"{first._title} at {len(self):,} settings, {first.paths:,} paths each"
        notes = [f"Note: {caveat}" for caveat in self.caveats[:5]]
        notes += [f"... and {len(self.caveats) - 5:,} more caveats."] * (len(self.caveats) > 5)
        return "\n".join([title, self.to_frame().to_string(index=False, max_rows=40), *notes])


def sweep(
    model: Callable[[Any], Model],
    thetas: PyTree,
    measure: AnyMeasure,
    *,
    order: int = 2,
    method: Method | None = None,
    paths: int = DEFAULT_PATHS,
    seed: int = 0,
) -> Sweep:
    """`derivatives` at many settings of θ. It compiles once, and every setting sees the same random numbers.

    Each setting is checked and judged by itself, so it has the numbers that `derivatives` would give there.

    Args:
        model: A function from θ to a model.
        thetas: Like θ, with a leading axis of settings on every array. A list of numbers counts as an array.
        measure: What to average.
        order: The highest derivative.
        method: As for `derivatives`.
        paths: How many paths to simulate at each setting.
        seed: One seed gives one answer.

    Example:
        >>> import jaxqueue as jq
        >>> def queue(mean):
        ...     return jq.Queue(arrival=jq.Exponential(mean=1.0), service=jq.Exponential(mean=mean), customers=8)
        >>> print(jq.sweep(queue, [0.5, 0.7, 0.9], jq.Last("wait"), order=1).mean[0].round(0))
        [0. 1. 2.]
    """
    require_function(model)
    if not isinstance(measure, AnyMeasure):
        raise TypeError(f'measure must be one measure, like jq.Average("wait"), not {measure!r:.60}.')
    points = settings(thetas)
    # A bad setting should not come to light only after hours of the good ones.
    for number, theta in enumerate(points):
        at_setting(number, lambda theta=theta: require_model(model(theta)))
    results = []
    with progress(len(points), "settings") as advance, warnings.catch_warnings(action="ignore", category=BiasWarning):
        for number, theta in enumerate(points):
            options = {"order": order, "method": method, "paths": paths, "seed": seed}
            results.append(at_setting(number, lambda t=theta, o=options: derivatives(model, t, measure, **o)))
            advance(number + 1)
    warn_of_bias(results)
    return Sweep._of(results)


def settings(thetas: PyTree) -> list[PyTree]:
    """Each setting's θ."""

    def is_column(node: Any) -> bool:
        return isinstance(node, list) and all(not isinstance(x, dict | np.ndarray | jax.Array) for x in node)

    paths, tree = jax.tree.flatten_with_path(thetas, is_leaf=is_column)
    columns = {(name := "thetas" + jax.tree_util.keystr(path)): checks.array(name, x, rank=32) for path, x in paths}
    lengths = {len(column) if column.ndim else 0 for column in columns.values()}
    if len(lengths) != 1 or 0 in lengths:
        shapes = ", ".join(f"{name} has shape {column.shape}" for name, column in columns.items())
        raise ValueError(f"Every array in thetas needs one leading axis of settings, but {shapes or 'there is none'}.")
    return [tree.unflatten(row) for row in zip(*columns.values(), strict=True)]


def at_setting(number: int, run: Callable[[], Any]) -> Any:
    try:
        return run()
    except ValueError as error:
        raise ValueError(f"At setting {number}: {error}") from error
