"""What an estimator is given: a model whose parameters are series in θ, and the sums to take along a path."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, Protocol, Self, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int, PyTree, UInt32

from jaxqueue.calculus import series
from jaxqueue.calculus.traced import Traced
from jaxqueue.distributions import Distribution
from jaxqueue.distributions.base import select, tree_map
from jaxqueue.distributions.drawing import Draw, resolve, share
from jaxqueue.measures import Kind
from jaxqueue.models import Model
from jaxqueue.models.contract import Events, as_events
from jaxqueue.module import Module

Parts: TypeAlias = tuple[Model, PyTree[Distribution]]  # a model and its inputs


class Stream(Protocol):
    """The random numbers of one path, or of a block of paths."""

    @property
    def path(self) -> UInt32[Array, "..."]: ...

    def on(self, path: UInt32[Array, "..."]) -> Self: ...

    def uniforms(self, index: Int[Array, ""]) -> list[Float[Array, "..."]]: ...

    def table(self, index: Int[Array, ""]) -> Float[Array, "count ..."]: ...

    def spare(self, number: int, index: Int[Array, ""]) -> Float[Array, "..."]: ...


class Reading(Module):
    """A function of one step's record."""

    function: Traced
    kind: Kind = eqx.field(static=True)
    tolerant: Traced | None = None  # what is run in its place where fixed times may tie: see `lattice`
    tolerance: float = eqx.field(static=True, default=0.0)
    periods: int = eqx.field(static=True, default=0)  # see `spread_over`
    is_live: bool = eqx.field(static=True, default=False)  # traced again wherever it is called

    def __call__(self, model: Model, record: Any) -> Float[Array, "..."]:
        function = self.tolerant or self.function
        x = (function.afresh if self.is_live else function)(eqx.filter(model, eqx.is_array), record)
        if not self.periods:
            return x
        return jnp.where((jnp.arange(self.periods) == record.period).reshape(-1, *[1] * x.ndim), x, 0.0)

    def spread_over(self, periods: int) -> "Reading":
        """This reading with a leading axis of periods, which is 0 but for the record's own."""
        return replace(self, periods=periods)

    @property
    def shape(self) -> tuple[int, ...]:
        return (*[self.periods] * bool(self.periods), *self.function.shape)


class Window(Module):
    """A weight times a reading, summed over the steps from `first` to before `stop`, or kept for `each` step.

    For an event model, `each` sums it for each period.
    """

    weight: Float[ArrayLike, ""]
    first: Int[ArrayLike, ""]
    stop: Int[ArrayLike, ""]
    reading: int = eqx.field(static=True)
    each: bool = eqx.field(static=True, default=False)


class Problem(Module):
    """Each output is a sum of windows."""

    model: Model
    inputs: PyTree[Distribution]
    readings: tuple[Reading, ...]
    outputs: tuple[tuple[Window, ...], ...]
    length: Int[ArrayLike, ""]
    order: int = eqx.field(static=True)
    parameters: int = eqx.field(static=True)
    code: Hashable = eqx.field(static=True, default=None)  # see `flow.code`

    @property
    def has_events(self) -> bool:
        return self.model._has_events

    @property
    def events(self) -> Events:
        return as_events(self.model)

    @property
    def periods(self) -> int:
        return self.events._rows

    @property
    def is_steady(self) -> bool:
        return self.readings[0].kind == "SteadyState"

    def still(self) -> "Problem":
        """The problem at θ₀, without derivatives."""
        return replace(series.values(self), order=0)

    def draws(self, stream: Stream, index: Int[Array, ""], state: Any = None) -> PyTree[Draw]:
        """The draws of a step. Those of an event model hang on the state that it starts from."""
        if not self.has_events:
            return resolve(self.inputs, index, stream.uniforms(index))
        row = self.events._place(state).row
        return self.draws_of_row(tree_map(lambda part: part._at(row), self.inputs), stream, state)

    def draws_of_row(self, laws: PyTree[Distribution], stream: Stream, state: Any) -> PyTree[Draw]:
        model = self.events
        return share(
            model._conditioned(laws, state), model._place(state).number, model._uniforms(state, stream.uniforms)
        )

    def read(self, record: Any) -> tuple[Float[Array, "..."], ...]:
        return tuple(reading(self.model, record) for reading in self.readings)

    def shape(self, output: tuple[Window, ...]) -> tuple[int, ...]:
        """An output's shape on one path."""
        shapes = [self.readings[window.reading].shape for window in output]
        shape = np.broadcast_shapes(*shapes)
        return (self.model._rows or 0, *shape) if any(window.each for window in output) else shape


def drawn(draws: PyTree[Draw]) -> PyTree[Float[Array, ""]]:
    return jax.tree.map(Draw.value, draws)


def held(draw: Draw) -> Float[Array, ""]:
    """The draw, held still if its law has a density to answer for its motion."""

    def value(law: Any) -> Array:
        return stop_gradient(law._draw(draw.uniform)) if law._has_density else law._draw(draw.uniform)

    return jnp.asarray(select(draw.branches, value), float)


def with_uses(draws: PyTree[Draw], used: PyTree[Array] | None) -> list[tuple[Draw, Any]]:
    each = jax.tree.leaves(draws)
    return list(zip(each, [True] * len(each) if used is None else jax.tree.leaves(used), strict=True))


def log_likelihood(draws: PyTree[Draw], used: PyTree[Array] | None = None) -> Float[Array, ""]:
    """That of a step's draws, which are held still."""
    total = jnp.zeros(())
    for draw, is_used in with_uses(draws, used):
        for law, chosen, log_weight in draw.branches:
            parts = [log_weight, law._log_likelihood(draw.uniform) if law._has_density else None]
            total += sum(jnp.where(chosen & is_used, part, 0.0) for part in parts if part is not None)
    return total


def blank_draws(inputs: PyTree[Distribution]) -> PyTree[Float[Array, ""]]:
    return tree_map(lambda _: jnp.zeros(()), inputs)


def initial_state(model: Model, inputs: PyTree[Distribution]) -> PyTree[Array]:
    """`model.init()`, in the types and shapes that its step gives back, so that `0` will do for `0.0`."""
    state = jax.tree.map(jnp.asarray, model.init())
    result = jax.eval_shape(lambda state: model.step(state, blank_draws(inputs)), state)
    name = type(model).__name__
    if not (isinstance(result, tuple) and len(result) == 2 and hasattr(result[1], "_fields")):
        raise TypeError(f"{name}.step must return (state, record), where the record is a NamedTuple.")
    if jax.tree.structure(result[0]) != jax.tree.structure(state):
        raise TypeError(f"{name}.step must return a state with the same structure as {name}.init().")
    return jax.tree.map(lambda x, like: jnp.broadcast_to(x, like.shape).astype(like.dtype), state, result[0])
