"""Models whose step is a Lindley step: a level that moves freely and is then reflected at zero."""

import abc
import math
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jax.lax import stop_gradient
from jaxtyping import Array, Float

from jaxqueue.calculus.marks import continuous
from jaxqueue.distributions.base import Branch
from jaxqueue.distributions.drawing import Draw
from jaxqueue.models.base import Model


@continuous
def reflect(level: Float[Array, "..."]) -> Float[Array, "..."]:
    """max(level, 0). A tie counts as idle, so its derivative is 0, where `jnp.maximum` would halve it."""
    return jnp.where(level > 0, level, 0.0)


@continuous
def lift(level: Float[Array, "..."], free: Float[Array, "..."]) -> Float[Array, "..."]:
    """How far the reflection raised the level. Its derivatives are linear in a corrected level.

    Its value is exactly 0 on a busy step, which `level - free` may miss if XLA computes `free` twice.
    """
    linear = level - free
    return stop_gradient(jnp.where(free > 0, 0.0, 0.0 - free)) + (linear - stop_gradient(linear))


class Pivot(NamedTuple):
    """An input that alone decides whether a step is idle, so that an estimator can condition on it."""

    input: str
    sign: int  # +1 if a larger draw raises the level, and -1 if it lowers it
    lagged: bool = False  # it was drawn in the step before
    highest_order: float = math.inf  # to which conditioning on it is sound
    from_uniform: bool = True  # it is a monotone function of that input's uniform


class Walk(Model):
    """A model whose step is split at the reflection, so that an estimator can correct the level there."""

    _is_walk: ClassVar[bool] = True
    _times_are_inputs: ClassVar[bool] = True

    @abc.abstractmethod
    def _free(self, state: Any, draws: Any) -> Float[Array, ""]:
        """The level before reflection."""

    @abc.abstractmethod
    def _settle(self, state: Any, draws: Any, level: Float[Array, ""]) -> tuple[Any, Any]:
        """The rest of the step, given the reflected level. It is linear in that level."""

    @abc.abstractmethod
    def _pivots(self) -> tuple[Pivot, ...]:
        """The inputs that can be conditioned on, best first. None, if this model is no walk after all."""

    @abc.abstractmethod
    def _threshold(self, pivot: Pivot, state: Any, draws: Any) -> Float[Array, ""]:
        """The draw of the pivot for which the free level would be exactly zero."""

    def _pivot_laws(self, pivot: Pivot, draws: dict[str, Draw]) -> list[Branch]:
        """The laws that the pivot may have come from, given the other draws of its step."""
        return draws[pivot.input].branches

    @abc.abstractmethod
    def _pasts(self, state: Any, level: Float[Array, ""]) -> dict[str, Float[Array, ""]]:
        """For each random input, the latest level that does not depend on this step's draw of it."""

    @abc.abstractmethod
    def _relaxation(self) -> Any:
        """`Stability.relaxation`, for parameters that may be traced: infinite if unstable, and NaN if unknown."""

    def step(self, state: Any, draws: Any) -> tuple[Any, Any]:
        return self._settle(state, draws, reflect(self._free(state, draws)))
