"""Check the user's function from θ to a model: that θ reaches the model as numbers, and that it sits on no kink."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jaxtyping import Float, PyTree

from jaxqueue import checks
from jaxqueue.calculus import kinks, series
from jaxqueue.estimators.analysis import dataflow, input_checks
from jaxqueue.models import Model

_DIRECTIONS = 8  # to either side, where θ has several entries


def require_no_closure(model: Model, inputs: PyTree) -> None:
    """A function that closes over θ hides it: the model holds the function, and so seems not to move."""
    try:
        programs = [program for law in input_checks.laws(inputs) for program in input_checks.programs(law)]
        if not model._is_built_in:
            programs += dataflow.trace(model, inputs)[:2]
        hidden = any(checks.is_traced(program.consts) for program in programs)
    except jax.errors.UnexpectedTracerError:
        hidden = True
    if hidden:
        raise ValueError(
            "A function in the model closes over theta, so its derivatives cannot be followed. Hold theta in a "
            "field of its own, or bind it with jax.tree_util.Partial(function, theta) in a field that is not static."
        )


def is_kinked(series_at: Callable[[np.ndarray], PyTree], theta: Float[np.ndarray, " parameters"]) -> bool:
    """Whether a tie at θ shows in the model's series. Branches may meet smoothly, as a Huber loss's do at order 1."""

    def terms(point: np.ndarray) -> list[np.ndarray]:
        leaves = jax.tree.leaves(series_at(point), is_leaf=series.is_series)
        return [np.asarray(term, float) for leaf in leaves for term in _terms(leaf)]

    rng, step = np.random.default_rng(0), 3e-5 * np.where(theta == 0, 1.0, np.abs(theta))
    directions = rng.uniform(0.5, 1.5, (_DIRECTIONS, len(theta))) * rng.choice([-1, 1], (_DIRECTIONS, len(theta)))
    here = terms(theta)
    for direction in (sign * one for one in directions[: 1 if len(theta) == 1 else None] for sign in (1, -1)):
        near, far = terms(theta + step * direction), terms(theta + 4 * step * direction)
        for at, close, distant in zip(here, near, far, strict=True):
            undefined = np.isnan(at) != np.isnan(close)
            with np.errstate(invalid="ignore"):
                if np.any(undefined | kinks.is_abrupt(close - at, distant - at, np.abs(at) + np.abs(close))):
                    return True
    return False


def _terms(leaf: Any) -> list[Any]:
    if series.is_series(leaf):
        return [leaf.value, *(term for term in leaf.higher if term is not None)]
    return [leaf] if isinstance(leaf, np.ndarray | jax.Array) else []
