"""The settings of a sweep: taking θ apart into them, checking them, and naming the one that fails."""

from collections.abc import Callable, Iterable
from typing import Any

import equinox as eqx
import jax
from jaxtyping import PyTree

from jaxqueue import checks
from jaxqueue.drivers.parameters import Parameters, split
from jaxqueue.measures import AnyMeasure, Measure
from jaxqueue.models import Model
from jaxqueue.models.base import require_model


def settings(thetas: PyTree) -> list[PyTree]:
    """Each setting's θ."""

    def is_column(node: Any) -> bool:
        if isinstance(node, list) and any(isinstance(x, dict) or getattr(x, "ndim", 0) for x in node):
            raise TypeError(
                "In thetas, a list of arrays or dicts could be a list of settings or of parameters. Pass one array "
                "with a row for each setting, or a dict or tuple with an array for each parameter."
            )
        return isinstance(node, list)

    if isinstance(thetas, list) and any(isinstance(x, eqx.Module) for x in thetas):
        raise TypeError("For several modules, pass one with a leading axis on each array, as eqx.filter_vmap makes.")
    thetas, fixed = split(thetas)
    paths, tree = jax.tree.flatten_with_path(thetas, is_leaf=is_column)
    columns = {(name := "thetas" + jax.tree_util.keystr(path)): checks.array(name, x, rank=32) for path, x in paths}
    lengths = {len(column) if column.ndim else 0 for column in columns.values()}
    if len(lengths) != 1 or 0 in lengths:
        shapes = ", ".join(f"{name} has shape {column.shape}" for name, column in columns.items())
        raise ValueError(f"Every array in thetas needs one leading axis of settings, but {shapes or 'there is none'}.")
    points = [tree.unflatten(row) for row in zip(*columns.values(), strict=True)]
    return [eqx.combine(point, fixed) for point in points] if jax.tree.leaves(fixed) else points


def check_settings(model: Callable[[Any], Model], numbered: Iterable[tuple[int, PyTree]], measure: AnyMeasure) -> None:
    """A bad setting should not come to light only after hours of the good ones."""

    def check(theta: PyTree) -> None:
        require_model(built := model(theta))
        if isinstance(measure, Measure) and measure._is_steady and (refusal := built._stability().refusal):
            raise ValueError(refusal)

    for number, theta in numbered:
        at_setting(number, theta, check)


def at_setting(number: int, theta: PyTree, run: Callable[[PyTree], Any]) -> Any:
    try:
        return run(theta)
    except ValueError as error:
        where = Parameters(theta)
        values = ", ".join(f"{name} = {value:g}" for name, value in zip(where.names[:6], where.flat, strict=False))
        raise ValueError(f"At setting {number} ({values}): {error}") from error
