"""Models whose paths take a random number of steps, and whose laws depend on where a path has got to."""

import abc
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxqueue.distributions import Distribution
from jaxqueue.measures import Kind
from jaxqueue.models.base import Model


class Place(NamedTuple):
    """Where a step's draws come from."""

    counter: Int[Array, ""]  # of its random numbers. A step that uses none may leave it as it is.
    row: Int[Array, ""]  # of every parameter that has one entry a period
    number: Int[Array, ""]  # 0 where an input has a special first draw


class Ledger(NamedTuple):
    """What the estimators need to know of the step that led to a state."""

    period: Int[Array, ""]  # to which its record belongs
    # The share of that period that it covered. Over a whole path, each period's shares sum to a fixed number.
    exposure: Float[Array, ""]
    used: PyTree[Bool[Array, ""]]  # for each input, whether its draw mattered. The others add no noise to a score.
    is_over: Bool[Array, ""]  # no later step has a record


class EventModel(Model):
    """Its state has a `ledger`, and its `length` is only about how many steps a path takes.

    An average over such a path is a quotient of two sums: of what each record weighs, and of that times the quantity.
    """

    _has_events: ClassVar[bool] = True

    @property
    @abc.abstractmethod
    def _rows(self) -> int:
        """The number of periods."""

    @abc.abstractmethod
    def _place(self, state: Any) -> Place: ...

    def _uniforms(self, state: Any, at: Callable[[Array], list[Array]]) -> list[Array]:
        """Those of this step, given a function from a counter to a step's uniforms."""
        return at(self._place(state).counter)

    @abc.abstractmethod
    def _conditioned(self, inputs: PyTree[Distribution], state: Any) -> PyTree[Distribution]:
        """The laws of this step, from those of its row."""

    @abc.abstractmethod
    def _weighed(self, record: Any, x: Float[Array, "..."]) -> Float[Array, "..."]:
        """A quantity times what its record weighs, which is nothing on a spare step."""

    @abc.abstractmethod
    def _named(self, name: str, kind: Kind) -> tuple[Callable[[Any], Array], Callable[[Any], Array] | None]:
        """One of the `_derived` names, as a sum over the records and the sum that it is divided by, if any."""

    @abc.abstractmethod
    def _most_records(self) -> int | None:
        """A number of records that a path passes far less than once in a billion, if that is known."""

    @abc.abstractmethod
    def _steps(self, records: float) -> int:
        """The most steps that a path of so many records takes."""

    @abc.abstractmethod
    def _shown(self, records: Any) -> Any:
        """A whole path's records as users see them."""
