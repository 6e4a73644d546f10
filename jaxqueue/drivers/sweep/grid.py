"""Derivatives at many settings of θ, on common random numbers."""

import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from jaxtyping import PyTree

from jaxqueue.drivers.result import Result
from jaxqueue.drivers.run_setup import require_function, warn_of_bias
from jaxqueue.drivers.sweep import resumable, table
from jaxqueue.drivers.sweep.batches import Question
from jaxqueue.drivers.sweep.folder import Folder
from jaxqueue.drivers.sweep.settings import settings
from jaxqueue.engine.progress import progress
from jaxqueue.engine.stopping import DEFAULT_PATHS
from jaxqueue.estimators import BiasWarning, Method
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

    Example:
        >>> import jaxqueue as jq
        >>> def queue(mean):
        ...     return jq.Queue(arrival=jq.Exponential(mean=1.0), service=jq.Exponential(mean=mean), customers=8)
        >>> sweep = jq.sweep(queue, [0.5, 0.7, 0.9], jq.Last("wait"), order=1)
        >>> print(sweep.mean[1].shape, f"{sweep[1].mean[1]:.0f}")
        (3,) 3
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
            return jax.tree.map(lambda *leaves: np.array(leaves), *trees)

        return Sweep(
            results[0]._parameters.moving(np.array([result._parameters.flat for result in results])),
            stack([result.mean for result in results]),
            stack([result.stderr for result in results]),
            tuple(map(all, zip(*(result.unbiased for result in results), strict=True))),
            tuple(dict.fromkeys(caveat for result in results for caveat in result.caveats)),
            _results=tuple(results),
        )

    @staticmethod
    def run(experiment: str | os.PathLike[str], folder: str | os.PathLike[str]) -> "Sweep":
        """Run an experiment file, and save each block of settings as it ends. If it is stopped, the same call resumes.

        Args:
            experiment: A TOML file with a model, a measure and a grid, as for `jaxqueue sweep`.
            folder: New, empty, or this sweep's. It also gets the table `results.csv`.

        Returns:
            The whole sweep, as `load` gives it.

        Raises:
            ValueError: If the file is faulty, or the folder holds something else, is in use or cannot be written.
        """
        resumable.run(Path(experiment), Path(folder))
        return Sweep.load(folder)

    @staticmethod
    def load(folder: str | os.PathLike[str]) -> "Sweep":
        """Read the folder that `run` or `jaxqueue sweep --out` wrote. Its θ is a dict of the grid's parameters.

        Args:
            folder: The sweep's folder.

        Returns:
            Every setting's result, caveats included.

        Raises:
            ValueError: If the sweep is unfinished or damaged. The same command then completes it.
        """
        results = list(Folder.open(Path(folder)).results())
        warn_of_bias(results)
        return Sweep._of(results)

    def __len__(self) -> int:
        return len(self._results)

    def __getitem__(self, setting: int) -> Result:
        return self._results[setting]

    def to_frame(self) -> "pd.DataFrame":
        """The rows of `Result.to_frame` for every setting, after its number and a column for each parameter.

        A parameter whose name is that of another column gets `theta.` in front.
        """
        import pandas as pd

        return pd.DataFrame(table.rows(self._results))

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the rows of `to_frame`. A name that a spreadsheet would take for a formula gets `'` in front.

        Args:
            path: The file to write. One that exists is replaced only by a complete one.
        """
        table.write_csv(Path(path), self._results)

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

    Each setting has the numbers that `derivatives` would give there. Small ones run side by side where they can.

    Args:
        model: A function from θ to a model.
        thetas: Like θ, with a leading axis of settings on every array. A list of numbers counts as an array.
        measure: What to average.
        order: The highest derivative.
        method: As for `derivatives`.
        paths: How many paths to simulate at each setting.
        seed: One seed gives one answer.

    Returns:
        The results, with a leading axis of settings.

    Raises:
        TypeError: If `measure` is not one measure.
        ValueError: If the model is invalid at a setting, or `derivatives` would refuse there.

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
    with progress(len(points), "settings") as advance, warnings.catch_warnings(action="ignore", category=BiasWarning):
        results = Question(model, measure, order, method, paths, seed).results(points, advance)
    warn_of_bias(results)
    return Sweep._of(results)
