"""What the (max,+) networks share: a graph of events, some of which take a random time."""

import abc
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxqueue import checks
from jaxqueue.distributions import Distribution
from jaxqueue.distributions.first_step import Opening, gaps
from jaxqueue.models.base import Model, Stability, times
from jaxqueue.models.clock import Clock
from jaxqueue.models.event_graphs import cycle_time, graph
from jaxqueue.models.event_graphs.graph import Firing, Graph, History, Time

ARRIVAL = "arrival"
_MOST_TOKENS = 100_000


class State(NamedTuple):
    """Times count from the latest departure, which the clock holds."""

    history: History
    clock: Clock


class Network(Model):
    """`x(k + 1) = A(k) ⊗ x(k)`, given by arcs. Its record has `departure` and `cycle_time` at the least."""

    _durations: tuple[Distribution, ...]
    _stretch: Float[Array, " inputs"] | None  # a factor on each, for `critical_path` to differentiate in
    _timed: tuple[str, ...] = eqx.field(static=True)  # the event that takes each of them
    _graph: Graph = eqx.field(static=True, repr=False)
    _exit: str = eqx.field(static=True)  # the event whose finish is the departure
    length: int | None = eqx.field(static=True)  # pyright: ignore[reportIncompatibleVariableOverride]

    _nonnegative: ClassVar[bool] = True
    _length_name: ClassVar[str] = "jobs"
    _is_longest_path: ClassVar[bool] = True
    _times_are_inputs: ClassVar[bool] = True

    def _wire(
        self,
        events: Mapping[str, Distribution | None],
        arcs: Sequence[tuple[str, str, int]],
        exit: str,
        length: int | None,
    ) -> None:
        """For `__init__`."""
        self._timed = tuple(name for name, duration in events.items() if duration is not None)
        self._durations = tuple(duration for duration in events.values() if duration is not None)
        # All tokens are there at time 0, so more of them than there are steps make no difference.
        capped = [(source, target, min(tokens, length or tokens)) for source, target, tokens in arcs]
        if (tokens := sum(tokens for *_, tokens in capped)) > _MOST_TOKENS:
            raise ValueError(
                f"The network has {tokens:,} places, and the limit is {_MOST_TOKENS:,}. Use None for no limit."
            )
        self._graph, self._exit, self.length, self._stretch = Graph.of(list(events), capped), exit, length, None

    @abc.abstractmethod
    def _record(self, state: State, firing: Firing, clock: Clock) -> Any:
        """`firing` counts from `state.clock`, and `clock` has moved on to this step's departure."""

    def inputs(self) -> tuple[Distribution, ...]:
        return self._durations

    def init(self) -> State:
        return State(self._graph.history(0.0), Clock.zero())

    def step(self, state: State, draws: Sequence[Time]) -> tuple[State, Any]:
        if self._stretch is not None:
            draws = [factor * draw for factor, draw in zip(self._stretch, draws, strict=True)]
        firing = self._graph.fire(state.history, self._by_event(draws))
        cycle = firing.finishes[self._place(self._exit)]
        clock = state.clock.advance(cycle)
        return State(graph.remember(state.history, firing, cycle), clock), self._record(state, firing, clock)

    def matrices(
        self, draws: Sequence[float] | None = None
    ) -> tuple[Float[np.ndarray, "n n"], Float[np.ndarray, " n"]]:
        """`A` and `B` of one step, `x(k) = A ⊗ x(k - 1) ⊕ B`, for the vector that `states` names.

        Args:
            draws: A time for each of `inputs()`. By default, their means.
        """
        means = [np.mean(_later_law(part).moments()[0]) for part in self._durations]
        given = checks.nonnegative("draws", means if draws is None else draws)
        if given.shape != (len(means),):
            raise ValueError(f"draws needs one time for each of {', '.join(self._timed)}, but has shape {given.shape}.")
        ends = np.cumsum(self._depths())

        def column(x: Array) -> Array:
            history = tuple(jnp.split(x, ends[:-1]))
            firing = self._graph.fire(history, self._by_event(list(jnp.asarray(given))))
            return jnp.concatenate([jnp.asarray(past) for past in graph.remember(history, firing, jnp.zeros(()))])

        whole = np.asarray(jax.vmap(column, out_axes=1)(jnp.where(jnp.eye(ends[-1], dtype=bool), 0, -jnp.inf)), float)
        fixed = np.array([name == graph.ORIGIN for name, _ in self._lags()])
        return whole[~fixed][:, ~fixed], whole[~fixed][:, fixed].max(1, initial=-np.inf)

    @property
    def states(self) -> tuple[str, ...]:
        """What each entry of `x(k)` is: the finish of an event, at step `k` or some steps before."""
        return tuple(f"{name}(k{f' - {lag}' if lag else ''})" for name, lag in self._lags() if name != graph.ORIGIN)

    def _lags(self) -> list[tuple[str, int]]:
        return [
            (name, lag) for name, depth in zip(self._graph.names, self._depths(), strict=True) for lag in range(depth)
        ]

    def _depths(self) -> list[int]:
        """How many of each event's finishes `x` holds: those that later steps need, and those worth reading."""
        pairs = zip(self._graph.names, self._graph.depths, strict=True)
        return [max(depth, int(name in self._shown())) for name, depth in pairs]

    def _shown(self) -> tuple[str, ...]:
        return (self._exit,)

    def _place(self, name: str) -> int:
        return self._graph.places[name]

    def _by_event(self, per_input: Sequence[Any]) -> list[Any]:
        by_name = dict(zip(self._timed, per_input, strict=True))
        return [by_name.get(name) for name in self._graph.names]

    def _is_overloaded(self) -> Any:
        if ARRIVAL not in self._timed:
            return False
        means = jnp.array([jnp.mean(_later_law(part).moments()[0]) for part in self._durations])
        return jnp.sum(means >= means[self._timed.index(ARRIVAL)]) > 1

    def _stability(self) -> Stability:
        means = {
            name: float(np.mean(_later_law(part).moments()[0]))
            for name, part in zip(self._timed, self._durations, strict=True)
        }
        if ARRIVAL not in self._timed:
            # With no load to go by, a backlog is taken to drain at a quarter of the slowest event's pace.
            tokens = [self._graph.fewest_tokens[place, place] for place in map(self._place, means)]
            return Stability(drain=float(np.max(np.array(list(means.values())) / tokens)) / 4 or None)
        gap = means.pop(ARRIVAL)
        slowest = max(means, key=means.__getitem__)
        if means[slowest] < gap * (1 - 1e-6):
            return Stability(drain=gap - means[slowest], gaps=self._timed.index(ARRIVAL))
        return Stability(
            refusal=f"The load at {slowest} is {means[slowest] / gap if gap else np.inf:.4g}. At 1 or more its queue "
            "grows for ever, so there is no steady state. Lower the load, or leave out arrival to see the capacity."
        )

    def _paces(self) -> list[cycle_time.Pace]:
        laws = self._by_event([_later_law(part) for part in self._durations])
        return cycle_time.of_graph(self._graph, laws, self._place(self._exit))


def _later_law(duration: Distribution) -> Distribution:
    return duration.rest if isinstance(duration, Opening) else duration


class Feed(NamedTuple):
    """The checked arguments of a network that jobs flow through."""

    jobs: int | None
    names: list[str]
    events: dict[str, Distribution | None]
    arcs: list[tuple[str, str, int]]


def feed(
    services: Sequence[Distribution] | Mapping[str, Distribution], jobs: int | None, arrival: Distribution | None
) -> Feed:
    """The stations' events, named as the user named them, and the arrival's if there is one."""
    jobs = None if jobs is None else checks.count("jobs", jobs)
    if not isinstance(services, Mapping | list | tuple) or not services:
        raise TypeError("services must be a list of distributions, one a station, or a dict of them by name.")
    keys = list(services) if isinstance(services, Mapping) else range(len(services))
    names = [event_name(key) if isinstance(services, Mapping) else f"station {int(key) + 1}" for key in keys]
    checked = [times(f"services[{key!r}]", services[key], jobs, "one a job") for key in keys]  # pyright: ignore
    events: dict[str, Distribution | None] = dict(zip(names, checked, strict=True))
    if arrival is None:
        return Feed(jobs, names, events, [])
    times("arrival", arrival, jobs and jobs - 1, "one a gap, which is jobs - 1")
    return Feed(jobs, names, {ARRIVAL: gaps(arrival), **events}, [(ARRIVAL, ARRIVAL, 1)])


def event_name(name: Any) -> str:
    """A user's name for an event. Those of our own making end in a bracket, or are reserved."""
    if not isinstance(name, str) or not name:
        raise TypeError(f"A name must be a string that is not empty, not {name!r}.")
    if name in (ARRIVAL, graph.ORIGIN) or name.endswith(">"):
        raise ValueError(f"The name {name!r} is reserved, as is any that ends in '>'. Choose another.")
    return name


def counts(name: str, values: Any, size: int, unit: str, *, least: int) -> list[int | None]:
    """A list of whole numbers, in which None stands for no limit."""
    if values is None:
        return [None] * size
    if not isinstance(values, list | tuple | np.ndarray) or len(values) != size:
        raise ValueError(f"{name} must be a list of {size}: {unit}. It is {values!r:.60}.")
    return [
        None if value is None else checks.count(f"{name}[{i}]", value, least=least) for i, value in enumerate(values)
    ]
