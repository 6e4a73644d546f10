"""Ordinary JAX functions that also tell our jaxpr readers something that they could not work out."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax
from jaxtyping import Array, Float

# No `def` can have these names, so no function of a user's is taken for one of ours.
DISPLACEMENT = "jaxqueue.displacement"
CONTINUOUS = "jaxqueue.continuous"

Function = TypeVar("Function", bound=Callable[..., Any])


def _named(name: str, function: Function) -> Function:
    def call(*args: Any) -> Any:
        return function(*args)

    call.__name__ = call.__qualname__ = name
    call.__doc__ = function.__doc__
    return cast(Function, jax.jit(call))


def continuous(function: Function) -> Function:
    """Vouch that a piecewise linear function has kinks but no jumps, though it is written with `where`.

    `jnp.maximum` needs no such mark, but it splits the derivative at a tie, and ties are common in queues.
    """
    return _named(CONTINUOUS, function)


def _displacement(x: Float[Array, "..."]) -> Float[Array, "..."]:
    """x(θ) - x(θ₀): zero in value, with all the derivatives of x."""
    return x - jax.lax.stop_gradient(x)


displacement = _named(DISPLACEMENT, _displacement)
