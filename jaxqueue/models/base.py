"""What a model is: random inputs, a starting state and a step."""

import abc
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxqueue import checks
from jaxqueue.caveats import Caveat
from jaxqueue.distributions.base import Distribution, is_distribution, leaves, require_distribution
from jaxqueue.models.event_graphs.cycle_time import Pace
from jaxqueue.module import Module


class Stability(NamedTuple):
    """What a model knows of its own steady state."""

    relaxation: float | None = None  # the steps over which the start is forgotten by a factor of e
    refusal: str = ""  # why there is no steady state
    drain: float | None = None  # the backlog that a step clears, if all the inputs are times
    gaps: int | None = None  # the place among the inputs of the gaps between arrivals


class Model(Module):
    """A recursion driven by independent random inputs. Subclass it to add a model.

    Write `init` and `step` for one path, in `jax.numpy`. Every estimator works from them. All the randomness
    must come through `inputs`.

    Attributes:
        length: The number of steps, as a static field or a property. It may be `None` for a steady state.

    Example:
        >>> from typing import NamedTuple
        >>> import equinox as eqx, jax, jax.numpy as jnp, jaxqueue as jq
        >>> class Stock(NamedTuple):
        ...     level: jax.Array
        >>> class Tank(jq.Model):
        ...     inflow: jq.Distribution
        ...     length: int = eqx.field(static=True)
        ...     def inputs(self):
        ...         return {"inflow": self.inflow}
        ...     def init(self):
        ...         return 0.0
        ...     def step(self, level, draws):
        ...         level = jnp.minimum(level + draws["inflow"], 5.0)
        ...         return level, Stock(level)
        >>> print(jq.simulate(Tank(jq.Deterministic(value=2.0), 3), jax.random.key(0)).level)
        [2. 4. 5.]
    """

    length: eqx.AbstractVar[int | None]

    @abc.abstractmethod
    def inputs(self) -> PyTree[Distribution]:
        """The distributions that each step draws from, in a dict or any other pytree."""

    @abc.abstractmethod
    def init(self) -> PyTree[Array]:
        """The state before the first step."""

    @abc.abstractmethod
    def step(self, state: Any, draws: Any) -> tuple[Any, Any]:
        """The next state and this step's record. `draws` is shaped like `inputs()`.

        The record is a `NamedTuple` of arrays, whose fields are what measures name.
        """

    # The rest is the offer that `contract.py` states.

    _length_name: ClassVar[str] = "length"
    _nonnegative: ClassVar[bool] = False  # every field of the record is
    _growing: ClassVar[tuple[str, ...]] = ()  # fields that have no steady state
    _has_events: ClassVar[bool] = False  # it is an `EventModel`
    _has_periods: ClassVar[bool] = False  # its records fall into periods of a day
    _hidden: ClassVar[tuple[str, ...]] = ()  # fields of the record that are not for users
    _one_sided: ClassVar[tuple[str, ...]] = ()  # inputs whose derivative at 0 is the one from the right
    # A walk's fields that depend on the past, and on a pivot, only through the reflected level.
    _level_fields: ClassVar[tuple[str, ...]] = ()
    # Inputs that can only lower those fields, so that a heavy tail in them does no harm.
    _lowering: ClassVar[tuple[str, ...]] = ()
    _times_are_inputs: ClassVar[bool] = False  # the step has no fixed time of its own
    _is_walk: ClassVar[bool] = False  # it offers `contract.ReflectedWalk`
    _is_longest_path: ClassVar[bool] = False  # it offers `contract.LongestPath`

    def _derived(self) -> dict[str, Callable[[Any], Float[Array, "..."]]]:
        """Further names that a measure may use, as functions of the record. Only their long-run means are true."""
        return {}

    def _simplest(self) -> "Model":
        """The same model in the form that has the quietest estimators."""
        return self

    @property
    def _rows(self) -> int | None:
        """How many entries a parameter of an input has, if it has more than one."""
        return self.length

    def _each_input(self) -> list[Distribution]:
        """The laws of its times, each by itself."""
        return leaves(self.inputs())

    def _is_overloaded(self) -> Any:
        """Whether its means alone rule out a steady state. Unlike `_stability`, it takes traced numbers."""
        return False

    def _stability(self) -> Stability:
        return Stability()

    def _paces(self) -> list[Pace]:
        """The parts that could each be the bottleneck of a steady state."""
        return []

    def _blurs(self, inputs: PyTree[Distribution], fields: list[str]) -> bool:
        """Whether these fields are either exactly 0 or have a density, in spite of the atoms among the inputs."""
        return False

    def _caveats(self) -> list[Caveat]:
        """What separates this model from the thing that it stands for."""
        return []


def require_model(model: Any) -> Model:
    if not isinstance(model, Model):
        raise TypeError(f"Expected a model, such as jq.Queue(...), but got {model!r:.60}.")
    return model


def check_inputs(model: Model) -> None:
    length = None if model.length is None else checks.count(model._length_name, model.length)
    for path, part in jax.tree.leaves_with_path(model.inputs(), is_leaf=is_distribution):
        name = f"{type(model).__name__}.inputs(){jax.tree_util.keystr(path)}"
        for entries in require_distribution(name, part)._lengths():
            if entries != model._rows:
                raise ValueError(f"A parameter of {name} has {entries} entries, but the length is {length}.")


def times(name: str, distribution: Any, steps: int | None, unit: str) -> Distribution:
    """Check a distribution of times, which has `steps` entries in each parameter that varies by step."""
    require_distribution(name, distribution)
    for length in distribution._lengths():
        if steps is None:
            raise ValueError(f"{name} varies by step, so the model needs a length, and has no steady state.")
        if length != steps:
            raise ValueError(f"A parameter of {name} has {length} entries. It needs {steps}: {unit}.")
    low = checks.known(distribution.support()[0], lambda low: low >= 0)
    if low is not None and np.any(low < 0):
        cure = "Cut it off at 0, as jq.TruncatedNormal does, or fit a law that starts there (floc=0 in SciPy)."
        raise ValueError(
            f"{name} is a time, but can be as low as {np.min(low):g}. Keep it at zero or more."
            + (f" {cure}" if distribution._is_random else "")
        )
    return distribution
