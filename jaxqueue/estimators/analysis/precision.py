"""Run in float64 where float32 would give a wrong number, and nowhere else.

A path has the same random bits in both, so the choice changes a result by rounding alone.
"""

from collections.abc import Callable
from contextvars import ContextVar
from typing import TypeVar

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float, PyTree

Value = TypeVar("Value")

# Float32 reaches from 2⁻¹²⁶ to 2¹²⁷. The rest is left for the spread of the draws and for sums along a path.
_SAFE_BITS = 88
_SPARE_POWERS = 2  # a density or a variance holds further powers of a time

_may_widen = ContextVar("may_widen", default=False)


class _TooNarrowError(Exception):
    """Ends the attempt in float32."""


def is_wide() -> bool:
    return jax.dtypes.canonicalize_dtype(float) == np.float64


def enough(work: Callable[[], Value]) -> Value:
    """Do the work in JAX's precision, and start it again in float64 if it calls `widen`."""
    token = _may_widen.set(True)
    try:
        return work()
    except _TooNarrowError:
        pass
    finally:
        _may_widen.reset(token)
    try:
        with jax.enable_x64(True):
            return work()
    except TypeError as error:
        error.add_note("This model needs float64, so its code must work under jax.enable_x64().")
        raise


def widen() -> None:
    """Ask the enclosing `enough` for float64. It returns only if there is none to ask, or no need."""
    if _may_widen.get() and not is_wide():
        raise _TooNarrowError


def bits(theta: Float[np.ndarray, " parameters"], model: PyTree = None) -> float:
    """By how many powers of 2 the furthest of the parameters lies from 1. A model's array counts by its largest."""
    arrays = [np.abs(leaf) for leaf in map(np.asarray, filter(eqx.is_inexact_array_like, jax.tree.leaves(model)))]
    sizes = np.array([*np.abs(theta), *(np.max(x, initial=0.0, where=np.isfinite(x)) for x in arrays)], float)
    return float(np.max(np.abs(np.log2(sizes[sizes > 0])), initial=0.0))


def require_range(bits: float, power: float) -> None:
    """Widen unless float32 holds this power of a number that lies so many `bits` from 1."""
    if bits * (power + _SPARE_POWERS) > _SAFE_BITS:
        widen()
