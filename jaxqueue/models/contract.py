"""What a model offers the estimators, beyond `inputs`, `init` and `step`.

The names keep a leading underscore, since a user's subclass may already use the plain ones. `Model`, `Walk`,
`Network` and `EventModel` each keep one of these contracts, and say there what its members mean.
"""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Protocol, TypeGuard, cast

from jaxtyping import Array, Float, PyTree

from jaxqueue.caveats import Caveat
from jaxqueue.distributions.base import Branch, Distribution
from jaxqueue.distributions.drawing import Draw
from jaxqueue.measures import Kind
from jaxqueue.models.base import Model, Stability
from jaxqueue.models.clock import Clock
from jaxqueue.models.event_graphs.cycle_time import Pace
from jaxqueue.models.event_graphs.graph import Firing, Graph
from jaxqueue.models.event_graphs.network import Network, State
from jaxqueue.models.events import Place
from jaxqueue.models.routing.layout import Layout
from jaxqueue.models.routing.network import QueueingNetwork
from jaxqueue.models.station import Station
from jaxqueue.models.walk import Pivot, Walk


class Offer(Protocol):
    """The offer of every model. The defaults claim nothing, so they are safe for any step."""

    _length_name: ClassVar[str]
    _nonnegative: ClassVar[bool]
    _growing: ClassVar[tuple[str, ...]]
    _one_sided: ClassVar[tuple[str, ...]]
    _level_fields: ClassVar[tuple[str, ...]]
    _lowering: ClassVar[tuple[str, ...]]
    _times_are_inputs: ClassVar[bool]
    _is_walk: ClassVar[bool]
    _is_longest_path: ClassVar[bool]
    _has_events: ClassVar[bool]
    _has_periods: ClassVar[bool]
    _hidden: ClassVar[tuple[str, ...]]

    @property
    def length(self) -> int | None: ...
    def init(self) -> PyTree[Array]: ...
    def step(self, state: Any, draws: Any) -> tuple[Any, Any]: ...
    @property
    def _rows(self) -> int | None: ...
    def _simplest(self) -> Model: ...
    def _derived(self) -> dict[str, Callable[[Any], Float[Array, "..."]]]: ...
    def _each_input(self) -> list[Distribution]: ...
    def _is_overloaded(self) -> Any: ...
    def _stability(self) -> Stability: ...
    def _paces(self) -> list[Pace]: ...
    def _caveats(self) -> list[Caveat]: ...
    def _blurs(self, inputs: PyTree[Distribution], fields: list[str]) -> bool: ...


class ReflectedWalk(Offer, Protocol):
    """A step that is split at one reflection, so that `Leibniz` can correct the level there."""

    def _free(self, state: Any, draws: Any) -> Float[Array, ""]: ...
    def _settle(self, state: Any, draws: Any, level: Float[Array, ""]) -> tuple[Any, Any]: ...
    def _pivots(self) -> tuple[Pivot, ...]: ...
    def _threshold(self, pivot: Pivot, state: Any, draws: Any) -> Float[Array, ""]: ...
    def _pivot_laws(self, pivot: Pivot, draws: dict[str, Draw]) -> list[Branch]: ...
    def _relaxation(self) -> Any: ...
    def _pasts(self, state: Any, level: Float[Array, ""]) -> dict[str, Float[Array, ""]]: ...


class LongestPath(Offer, Protocol):
    """A step that fires a graph of events, so that a departure is the longest path through it."""

    _graph: Graph
    _timed: tuple[str, ...]
    _exit: str
    _stretch: Float[Array, " inputs"] | None

    def _place(self, name: str) -> int: ...
    def _by_event(self, per_input: Sequence[Any]) -> list[Any]: ...
    def _record(self, state: State, firing: Firing, clock: Clock) -> Any: ...


class Events(Offer, Protocol):
    """A path of a random number of steps, whose laws depend on where it has got to."""

    @property
    def _rows(self) -> int: ...
    def _place(self, state: Any) -> Place: ...
    def _uniforms(self, state: Any, at: Callable[[Array], list[Array]]) -> list[Array]: ...
    def _conditioned(self, inputs: PyTree[Distribution], state: Any) -> PyTree[Distribution]: ...
    def _weighed(self, record: Any, x: Float[Array, "..."]) -> Float[Array, "..."]: ...
    def _named(self, name: str, kind: Kind) -> tuple[Callable[[Any], Array], Callable[[Any], Array] | None]: ...
    def _most_records(self) -> int | None: ...
    def _steps(self, records: float) -> int: ...
    def _shown(self, records: Any) -> Any: ...


class Staffed(Events, Protocol):
    """What is asked of a station, to vary its servers and to draw its demand."""

    def _expected(self) -> Float[Any, "classes periods"] | None: ...
    def _restaffed(self, servers: Any, most: int) -> Any: ...


class Routed(Events, Protocol):
    """What is asked of a network with routing, to report on its stations and to draw it."""

    _layout: Layout

    def _outside(self) -> Float[Any, " classes"]: ...


# Flags decide, since testing an instance against a protocol would be much of the cost of a short run.


def is_walk(model: Model) -> TypeGuard[ReflectedWalk]:
    return model._is_walk


def is_longest_path(model: Model) -> TypeGuard[LongestPath]:
    return model._is_longest_path


def as_walk(model: Model) -> ReflectedWalk:
    """For code that runs only once a verdict has found a walk."""
    assert is_walk(model)
    return model


def as_longest_path(model: Model) -> LongestPath:
    assert is_longest_path(model)
    return model


def as_events(model: Model) -> Events:
    assert model._has_events
    return cast(Events, model)


def pivots(model: Model) -> tuple[Pivot, ...]:
    """The inputs that an estimator can condition on, best first."""
    return model._pivots() if is_walk(model) else ()


if TYPE_CHECKING:

    def _kept(
        model: Model, walk: Walk, network: Network, station: Station, routed: QueueingNetwork
    ) -> tuple[Offer, ReflectedWalk, LongestPath, Staffed, Routed]:
        """The type checker fails here if a class breaks its contract."""
        return model, walk, network, station, routed
