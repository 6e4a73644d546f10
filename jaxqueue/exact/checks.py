"""Argument checks. A known value is refused at once, and a traced one when the compiled code runs."""

import operator
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.core import Tracer
from jax.typing import ArrayLike
from jaxtyping import Array, Float

Scalar = Float[Array, ""]


def positive(name: str, value: ArrayLike) -> Scalar:
    """`value` as a float, if it is above zero."""
    message = f"{name} must be a positive, finite number"
    return _require(_scalar(name, value), lambda x: (x > 0) & (x < jnp.inf), message)


def non_negative(name: str, value: ArrayLike) -> Scalar:
    """`value` as a float, if it is zero or more."""
    message = f"{name} must be a finite number, zero or more"
    return _require(_scalar(name, value), lambda x: (x >= 0) & (x < jnp.inf), message)


def stable(load: Scalar, cure: str = "Lower it, or pass customers= for a finite run.") -> Scalar:
    """The load, if the queue has a steady state."""
    return _require(load, lambda x: x < 1, "A steady state needs a load below 1", cure)


def count(name: str, value: Any) -> int:
    """`value` as an int, if it is a whole number from 1 up."""
    if isinstance(value, Tracer):
        raise TypeError(
            f"{name} sets the size of the calculation, so it cannot be traced. Pass a Python int."
        )
    if isinstance(value, bool) or not hasattr(value, "__index__") or operator.index(value) < 1:
        raise ValueError(f"{name} must be an integer, 1 or more, but it is {value!r}.")
    return operator.index(value)


def _scalar(name: str, value: ArrayLike) -> Scalar:
    try:
        array = jnp.asarray(value)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a number, but it is {value!r}.") from None
    if array.ndim:
        raise ValueError(f"{name} must be one number, but its shape is {array.shape}. Use jax.vmap for many.")
    return array * 1.0


def _require(value: Scalar, holds: Callable[[Any], Any], rule: str, cure: str = "") -> Scalar:
    try:
        known = float(jax.lax.stop_gradient(value))
    except jax.errors.ConcretizationTypeError:
        return eqx.error_if(value, ~holds(value), f"{rule}. {cure}".strip())
    if not holds(known):
        raise ValueError(f"{rule}, but it is {known:.6g}. {cure}".strip())
    return value
