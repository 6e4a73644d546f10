"""Checks on (max,+) arrays. Shapes are always checked, and entries wherever they are known."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxqueue import checks


def entries(name: str, value: Any) -> Float[Array, "..."]:
    """An array of any shape, whose entries are finite or `-inf`."""
    result = checks.array(name, value, rank=64, infinite=True)
    checks.require(name, result, lambda x: x < np.inf, "a finite number or -inf")
    return jnp.asarray(result, float)


def square(name: str, value: Any) -> Float[Array, "n n"]:
    result = entries(name, value)
    if result.ndim != 2 or result.shape[0] != result.shape[1] or not result.size:
        raise ValueError(f"{name} must be a square matrix with at least one row, but has shape {result.shape}.")
    return result


def vector(name: str, value: Any) -> Float[Array, " n"]:
    result = entries(name, value)
    if result.ndim != 1 or not result.size:
        raise ValueError(f"{name} must be a vector with one entry a state, but has shape {result.shape}.")
    return result
