"""Give an optax optimiser what it asks for, or say which part of it asks for what a simulation cannot give."""

import inspect
import re
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np


class Stepper:
    """An optimiser and its state, on the flat θ. It keeps `points` copies of θ: `lookahead` has a fast and a slow."""

    def __init__(self, optimizer: Any, unflatten: Callable[[Any], Any], start: np.ndarray) -> None:
        import optax

        def own(points: list[Any]) -> Any:
            trees: list[Any] = [unflatten(jnp.asarray(point)) for point in points]
            return optax.LookaheadParams(*trees) if len(trees) == 2 else trees[0]

        def update(state: Any, points: list[Any], value: Any, gradient: Any) -> tuple[jax.Array, Any]:
            extra = _accepted(optimizer.update, {"value": value, "grad": unflatten(gradient)})
            changes, state = optimizer.update(unflatten(gradient), state, own(points), **extra)
            if jax.tree.map(jnp.shape, changes) != jax.tree.map(jnp.shape, own(points)):
                raise ValueError("its updates are not shaped like theta")
            return jnp.concatenate([jnp.ravel(x) for x in jax.tree.leaves(changes)]).reshape(len(points), -1), state

        self.points, self._state, self._update = 1, None, jax.jit(update)
        try:
            paired = jax.eval_shape(optimizer.init, own([start] * 2))
            self.points += any(isinstance(part, optax.LookaheadState) for part in _parts(paired))
        except Exception:  # Then it is no `lookahead`. A real fault shows again below.
            pass
        try:
            self._state = optimizer.init(own([start] * self.points))
            self._update.eval_shape(self._state, [start] * self.points, 0.0, start)
        except Exception as error:  # It is another project's code, or the user's, and may raise anything.
            raise TypeError(
                f"The optimizer{self._name()} must work from the mean's value and gradient alone, and does not: "
                f"{str(error).rstrip('.'):.200}. A simulation has no exact function for a line search or for "
                "curvature, and no gradient for each example. Use one such as optax.adam(0.05), or leave it out."
            ) from error

    def __call__(self, points: list[np.ndarray], value: float, gradient: np.ndarray) -> np.ndarray:
        """The change in each point."""
        changes, self._state = self._update(self._state, points, float(value), gradient)
        if not np.isfinite(changes).all():
            raise ValueError(
                f"The optimizer{self._name()} gave an update that is not finite. Lower its learning rate, or leave "
                "it out."
            )
        return np.asarray(changes)

    def _name(self) -> str:
        """An optimiser is a pair of closures, and only its states have names: `ScaleByLBFGSState`, say."""
        kinds = (type(part).__name__ for part in _parts(self._state))
        stems = (kind.removesuffix("State") for kind in kinds if kind.endswith("State") and kind != "EmptyState")
        names = dict.fromkeys(re.sub(r"(?<=[a-z])(?=[A-Z])", "_", stem).lower() for stem in stems)
        return f" ({', '.join(names)})" if names else ""


def _accepted(update: Callable[..., Any], offered: dict[str, Any]) -> dict[str, Any]:
    """By its signature, since `MultiSteps` passes extra arguments on and is not of the type that says so."""
    parameters = inspect.signature(update).parameters
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    return {name: x for name, x in offered.items() if takes_any or name in list(parameters)[3:]}


def _parts(state: Any) -> Iterator[Any]:
    """The state and all the states within it."""
    yield state
    for part in state.values() if isinstance(state, dict) else state if isinstance(state, tuple | list) else ():
        yield from _parts(part)
