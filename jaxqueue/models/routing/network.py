"""The network: its arguments, and what the drivers ask of it. `step.py` has how it moves."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxqueue import checks
from jaxqueue.caveats import Caveat, Kind
from jaxqueue.distributions import Distribution
from jaxqueue.distributions.base import namespace
from jaxqueue.measures import Kind as MeasureKind
from jaxqueue.models.base import Stability
from jaxqueue.models.routing import arguments, steadiness
from jaxqueue.models.routing.laws import ByClass, Route
from jaxqueue.models.routing.step import Drawn, Entry, NetworkRecord, Stepping
from jaxqueue.models.station.arrivals import Arrivals

_MOST_EVENTS = 10**7  # on one path
_Sum = Callable[[Entry], Array]


class Traffic(NamedTuple):
    """The solution of an open network's traffic equations.

    Attributes:
        flow: For each class, the customers who come to it in a unit of time, from outside and from within.
        load: For each station, the work that comes to each of its servers in a unit of time.
        bottleneck: The place of the station with the highest load.
    """

    flow: Float[Array | np.ndarray, " classes"]
    load: Float[Array | np.ndarray, " stations"]
    bottleneck: Any


class QueueingNetwork(Stepping):
    """Stations through which customers are routed at random: open or closed, with classes and priorities.

    A customer is always in one *class*, which says where they are and how long their service takes. After each
    service they move to another class, or leave. Classes that share a station have priority in their order, and
    within a class the first to come is served first. Waiting rooms have no limit.

    The record has `count` for each class and `busy` for each station, and a measure weighs it by time. `Average` and
    `SteadyState` also take `"throughput"` and `"sojourn"` by class, `"station_count"`, `"station_throughput"`,
    `"station_sojourn"` and `"utilisation"` by station, and `"time_in_system"`.

    Wherever a list has an entry for each class or station, a dict by name will do, and may leave out the defaults.

    Args:
        arrivals: For each class, those from outside: `PoissonArrivals`, `RenewalArrivals`, a distribution of gaps,
            or `None`. For a closed network, `None` in place of the list.
        services: Each class's service time. A dict gives the classes names.
        routing: For each class, its chance of going to each class. The rest of a row leaves.
        stations: Each class's station, by number or by name. By default, each has its own.
        servers: For each station. By default, 1.
        start: Each class's count at time 0. By default, 0.
        horizon: The length of a run, in time. Leave it out for a steady state.
        preemptive: Whether a higher class interrupts a lower one's service, which later resumes where it stopped.

    Raises:
        ValueError: If a row of `routing` is negative or sums to more than 1, nobody reaches a class, or nobody can
            leave an open network from it. Past 256 classes, 4,096 servers or 10 million events a path.

    Example:
        >>> import jaxqueue as jq
        >>> def rework(chance):
        ...     services = {"make": jq.Exponential(mean=1.0), "mend": jq.Exponential(mean=2.0)}
        ...     routing = {"make": {"mend": chance}, "mend": {"make": 1.0}}
        ...     arrivals = {"make": jq.PoissonArrivals(rate=0.4)}
        ...     return jq.QueueingNetwork(arrivals=arrivals, services=services, routing=routing)
        >>> print(rework(0.2).traffic().load.round(2))
        [0.5 0.2]
        >>> result = jq.derivatives(rework, 0.2, jq.SteadyState("count"), order=0, paths=4000)
        >>> print(result.mean[0].round(1)[0])
        1.0
    """

    services: tuple[Distribution, ...]
    routing: Float[Array, "classes classes"]
    _gaps: tuple[Distribution, ...] = eqx.field(repr=False)
    _is_possible: bytes = eqx.field(static=True, repr=False)  # each entry of `routing`

    _length_name: ClassVar[str] = "horizon"
    _times_are_inputs: ClassVar[bool] = True
    _nonnegative: ClassVar[bool] = True
    _growing: ClassVar[tuple[str, ...]] = ("time",)
    _hidden: ClassVar[tuple[str, ...]] = ("present", *Entry._fields[len(NetworkRecord._fields) :])

    def __init__(
        self,
        *,
        arrivals: Sequence[Arrivals | Distribution | None] | Mapping[str, Arrivals | Distribution] | None,
        services: Sequence[Distribution] | Mapping[str, Distribution],
        routing: ArrayLike | Sequence[Sequence[ArrayLike]] | Mapping[str, Mapping[str, ArrayLike]],
        stations: Sequence[int] | Sequence[str] | Mapping[str, str] | None = None,
        servers: Sequence[int] | Mapping[str, int] | None = None,
        start: Sequence[int] | Mapping[str, int] | None = None,
        horizon: ArrayLike | None = None,
        preemptive: bool = False,
    ) -> None:
        names, self.services = arguments.services(services)
        gaps = arguments.gaps(arrivals, names)
        self._gaps, self._layout = (
            tuple(gaps.values()),
            arguments.layout(names, stations, servers, start, list(gaps), preemptive),
        )
        self.routing, is_possible = arguments.routing(routing, names)
        self._is_possible = is_possible.tobytes()
        self.horizon = None if horizon is None else checks.positive("horizon", horizon, rank=0)
        if (matrix := checks.known(self.routing)) is not None:
            arguments.require_connected(matrix, self._layout)
        if (events := self._expected()) is not None and not events <= _MOST_EVENTS:
            raise ValueError(
                f"A run could take about {events:,.0f} events, and the limit is {_MOST_EVENTS:,}. Check the units of "
                "the times, shorten the horizon, or leave it out and measure jq.SteadyState(...)."
            )

    def traffic(self) -> Traffic:
        """Solve the traffic equations, `flow = outside + flow @ routing`. They hold for any laws, and may be traced.

        Returns:
            Each class's `flow`, each station's `load`, and the place of the `bottleneck`.

        Raises:
            ValueError: If the network is closed, where the flows depend on the queues.

        Example:
            >>> import jaxqueue as jq
            >>> desk = {"arrivals": [jq.PoissonArrivals(rate=0.3)], "services": [jq.Exponential(mean=1.0)]}
            >>> print(jq.QueueingNetwork(**desk, routing=[[0.5]]).traffic().load)
            [0.6]
        """
        layout, xp = self._layout, namespace(self)
        if not layout.entries:
            raise ValueError('A closed network\'s flows depend on its queues. Measure jq.SteadyState("throughput").')
        flow = xp.linalg.solve(np.eye(layout.classes) - self.routing.T, self._outside())
        load = (layout.membership * flow * self._moments()[0]).sum(1) / np.array(layout.servers)
        return Traffic(flow, load, load.argmax())

    @property
    def length(self) -> int | None:  # pyright: ignore[reportIncompatibleVariableOverride]
        return None if self.horizon is None else self._steps(self._expected() or 0.0)

    def inputs(self) -> Drawn:
        times, size = ByClass([*self.services, *self._gaps]), self._layout.classes
        is_possible = np.frombuffer(self._is_possible, bool).reshape(size, size)
        return Drawn(times, times, Route(self.routing, is_possible, self._layout.nobody))

    def _each_input(self) -> list[Distribution]:
        return [*self.services, *self._gaps]

    def _outside(self) -> Any:
        rates = {place: 1 / gap.moments()[0] for place, gap in zip(self._layout.entries, self._gaps, strict=True)}
        return namespace(rates).array([rates.get(place, 0.0) for place in range(self._layout.classes)])

    def _moments(self) -> Any:
        moments = [law.moments() for law in self.services]
        return namespace(moments).array(moments).T

    def _demand(self) -> steadiness.Demand:
        moments = np.array([gap.moments() for gap in self._gaps] or [(1.0, 0.0)], float)
        parts = (np.asarray(x, float) for x in (self._outside(), self.routing, *self._moments()))
        return steadiness.Demand(next(parts), float(np.max(moments[:, 1] / moments[:, 0] ** 2)), *parts)

    def _is_overloaded(self) -> Any:
        return bool(self._layout.entries) and self.traffic().load.max() >= 1

    def _stability(self) -> Stability:
        if self.horizon is not None:
            return Stability(
                refusal="A network with a horizon has no steady state. Measure jq.Average(...), or leave out horizon=."
            )
        return steadiness.stability(self._demand(), self._layout)

    def _caveats(self) -> list[Caveat]:
        is_steady = self.horizon is None and self._layout.entries
        rivals = is_steady and steadiness.rival_stations(np.asarray(self.routing), self._layout)
        doubt = (
            f"Stations {rivals} have priorities and feed each other, so loads below 1 do not prove that there is a "
            "steady state. As a fluid the network showed no growth, but a slow one would be missed."
        )
        return [Caveat(Kind.APPROXIMATE_MODEL, doubt)] if rivals else []

    def _expected(self) -> float | None:
        """About how many events a run has at the most, if it has a horizon and the numbers are known."""
        if self.horizon is None or checks.is_traced(self):
            return None
        return steadiness.events(self._demand(), self._layout, float(self.horizon))

    def _most_records(self) -> int | None:
        if (events := self._expected()) is None:
            return None
        spread = steadiness.spread(self._demand(), self._layout)
        return math.ceil(events + 7 * math.sqrt(events * spread) + 16 * spread)

    def _steps(self, records: float) -> int:
        return math.ceil(records) + len(self._layout.openings) + 1

    def _shown(self, records: Entry) -> NetworkRecord:
        order = jnp.argsort(~records.present, stable=True)

        def padded(x: Array) -> Array:
            return jnp.where(records.present.reshape(-1, *[1] * (x.ndim - 1)), x, jnp.zeros_like(x))[order]

        return jax.tree.map(padded, NetworkRecord(*records[: len(NetworkRecord._fields)]))

    def _weighed(self, record: Entry, x: Array) -> Array:
        return jnp.where(record.present, x * record.duration, 0.0)

    def _derived(self) -> dict[str, Callable[[Any], Array]]:
        return {name: sums[0] for name, sums in self._quotients().items()}

    def _named(self, name: str, kind: MeasureKind) -> tuple[_Sum, _Sum]:
        if name == "time_in_system" and not self._layout.entries:
            raise ValueError('Nobody enters a closed network, so it has no "time_in_system". Measure "sojourn".')
        return self._quotients()[name]

    def _quotients(self) -> dict[str, tuple[_Sum, _Sum]]:
        """By Little's law, a mean stay is all the time spent over the number of stays begun."""
        layout, classes = self._layout, np.arange(self._layout.classes, dtype=np.int32)

        def time(entry: Entry) -> Array:
            return entry.duration

        def spent(entry: Entry) -> Array:
            return entry.count * entry.duration

        def ended(entry: Entry) -> Array:
            return (entry.left == classes).astype(float)

        def begun(entry: Entry) -> Array:
            return (entry.joined == classes) + at_the_start(entry)

        def at_the_start(entry: Entry) -> Array:
            is_first = (entry.time == 0) & entry.present & (self.horizon is not None)
            return jnp.where(is_first, np.array(layout.start, float), 0.0)

        def entered(entry: Entry) -> Array:
            return ((entry.left >= layout.classes) & (entry.left < layout.nobody)) + at_the_start(entry).sum()

        def by_station(part: _Sum) -> _Sum:
            return lambda entry: jnp.sum(jnp.where(layout.membership, part(entry), 0.0), 1)

        return {
            "throughput": (ended, time),
            "sojourn": (spent, begun),
            "station_count": (by_station(spent), time),
            "station_throughput": (by_station(ended), time),
            "station_sojourn": (by_station(spent), by_station(begun)),
            "utilisation": (lambda entry: entry.busy * entry.duration / np.array(layout.servers, float), time),
            "time_in_system": (lambda entry: spent(entry).sum(), entered),
        }
