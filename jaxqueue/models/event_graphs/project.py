"""Networks that the user draws: timed event graphs, and projects."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
from jaxtyping import Array, Float

from jaxqueue import checks
from jaxqueue.caveats import Caveat, Kind
from jaxqueue.distributions import Distribution
from jaxqueue.models.base import Stability, times
from jaxqueue.models.clock import Clock
from jaxqueue.models.event_graphs.graph import Firing, picked
from jaxqueue.models.event_graphs.network import Network, State, event_name

_END = "<end>"


class EventRecord(NamedTuple):
    """One step of an event graph.

    Attributes:
        departure: When the output finished. The last step's is the makespan, if steps finish in order.
        start: When each event started, in the order that they were given.
        finish: When each finished.
        cycle_time: The time since the previous step's departure.
    """

    departure: Float[Array, "..."]
    start: Float[Array, "... events"]
    finish: Float[Array, "... events"]
    cycle_time: Float[Array, "..."]


class EventGraph(Network):
    """A timed event graph: the sparse form of a (max,+) recursion. Every event happens once a step.

    An arc `(source, target, tokens)` makes the target's `k`-th start wait for the source's `(k - tokens)`-th
    finish. All tokens are there at time 0. An event can overlap itself, unless an arc from it to itself with
    one token makes it a single server.

    The record's fields are `departure` and `cycle_time`, and with one entry an event, `start` and `finish`.

    Args:
        events: How long each event takes, by name. `None` takes no time.
        arcs: Tuples of a source, a target and a number of tokens. Every circuit needs a token.
        steps: How often each event happens. Leave it out for a steady state.
        output: The event whose finish is `departure`. By default, whichever finishes last.

    Raises:
        TypeError: If `events` is not a dict with a distribution in it, or `arcs` is not a list.
        ValueError: If a name is unknown, or a circuit has no token.

    Example:
        >>> import jax, jaxqueue as jq
        >>> events = {"load": jq.Deterministic(value=1.0), "haul": jq.Deterministic(value=5.0)}
        >>> two_trucks = [("load", "load", 1), ("load", "haul", 0), ("haul", "load", 2)]
        >>> print(jq.simulate(jq.EventGraph(events=events, arcs=two_trucks, steps=4), jax.random.key(0)).departure)
        [ 6.  7. 12. 13.]
    """

    events: tuple[str, ...] = eqx.field(static=True)

    _length_name: ClassVar[str] = "steps"
    _growing: ClassVar[tuple[str, ...]] = ("departure", "start", "finish")
    _nonnegative: ClassVar[bool] = False  # where an event overlaps itself, steps may finish out of order

    def __init__(
        self,
        *,
        events: Mapping[str, Distribution | None],
        arcs: Sequence[tuple[str, str, int]],
        steps: int | None = None,
        output: str | None = None,
    ) -> None:
        steps = None if steps is None else checks.count("steps", steps)
        if not isinstance(events, Mapping) or all(duration is None for duration in events.values()):
            raise TypeError("events must be a dict from names to distributions, at least one of which is not None.")
        self.events = tuple(map(event_name, events))
        for name, duration in events.items():
            if duration is not None:
                times(repr(name), duration, steps, "one a step")
        if isinstance(arcs, str) or not isinstance(arcs, Iterable):
            raise TypeError(f"arcs must be a list of (source, target, tokens), not {arcs!r:.60}.")
        links = [_arc(f"arcs[{i}]", arc, self.events) for i, arc in enumerate(arcs)]
        if output is not None:
            self._wire(events, links, checks.one_of("output", output, self.events), steps)
            return
        followed = {source for source, _, tokens in links if not tokens}
        ends = [name for name in self.events if name not in followed]
        self._wire({**events, _END: None}, [*links, *((name, _END, 0) for name in ends)], _END, steps)

    def _record(self, state: State, firing: Firing, clock: Clock) -> EventRecord:
        start, finish = (state.clock.time + picked(part, list(map(self._place, self.events))) for part in firing)
        return EventRecord(clock.time, start, finish, firing.finishes[self._place(self._exit)])

    def _shown(self) -> tuple[str, ...]:
        return (*self.events, self._exit)

    def _stability(self) -> Stability:
        tokens, output = self._graph.fewest_tokens, self._place(self._exit)
        if any(tokens[event, event] + tokens[event, output] < math.inf for event in map(self._place, self._timed)):
            return super()._stability()
        return Stability(
            refusal="No circuit that takes time leads to the output, so all steps happen at once and there is no "
            "steady state. An arc from an event to itself, with one token, makes it a single server."
        )

    def _caveats(self) -> list[Caveat]:
        if self.length == 1:
            return []
        overtaking = [
            name
            for name, duration in zip(self._timed, self._durations, strict=True)
            if self._graph.fewest_tokens[self._place(name), self._place(name)] > 1
            and (duration._lengths() or duration._choices or any(law._is_random for law in duration._laws()))
        ]
        return [
            Caveat(
                Kind.APPROXIMATE_MODEL,
                f"{name} can overlap itself, so its steps may finish out of order. Arcs and the last departure follow "
                "the steps' numbers, not the order of finishing.",
            )
            for name in overtaking
        ]


def _arc(place: str, arc: Any, events: Sequence[str]) -> tuple[str, str, int]:
    if not isinstance(arc, list | tuple) or len(arc) != 3:
        raise TypeError(f"{place} must be (source, target, tokens), not {arc!r:.60}.")
    source, target = (checks.one_of(f"event in {place}:", name, events) for name in arc[:2])
    return source, target, checks.count(f"The tokens of {place}", arc[2], least=0)


class Project(EventGraph):
    """Activities that each happen once, as soon as those before them are done. `departure` is the project's end.

    It has one step, and the record of an `EventGraph`.

    Args:
        activities: How long each takes, by name.
        after: For an activity, those that must be done first.

    Raises:
        TypeError: If `activities` or `after` is not a dict.
        ValueError: If a name is unknown, or activities wait for each other in a circle.

    Example:
        >>> import jax, jaxqueue as jq
        >>> days = {name: jq.Deterministic(value=time) for name, time in {"dig": 2, "order": 5, "pour": 1}.items()}
        >>> project = jq.Project(activities=days, after={"pour": ["dig", "order"]})
        >>> print(jq.simulate(project, jax.random.key(0)).departure)
        [6.]
    """

    def __init__(self, *, activities: Mapping[str, Distribution | None], after: Mapping[str, Sequence[str]]) -> None:
        if not isinstance(activities, Mapping) or not isinstance(after, Mapping):
            raise TypeError("activities and after must both be dicts by the activities' names.")
        arcs = []
        for name, earlier in after.items():
            checks.one_of("activity in after:", name, activities)
            if not isinstance(earlier, str | list | tuple | set):
                raise TypeError(f"after[{name!r}] must be a list of activities' names, not {earlier!r:.60}.")
            for other in [earlier] if isinstance(earlier, str) else earlier:
                arcs.append((checks.one_of(f"activity in after[{name!r}]:", other, activities), name, 0))
        super().__init__(events=activities, arcs=arcs, steps=1)
