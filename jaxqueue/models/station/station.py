"""The station: its arguments, and what the drivers ask of it. `step.py` has how it moves."""

import math
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxqueue import checks
from jaxqueue.distributions import Distribution
from jaxqueue.measures import Kind
from jaxqueue.models.base import Model, Stability
from jaxqueue.models.station import settings, steadiness
from jaxqueue.models.station.arrivals import Arrivals
from jaxqueue.models.station.customer_record import Entry, StationRecord, time_average
from jaxqueue.models.station.head_of_line import Drawn
from jaxqueue.models.station.plain import PlainStation
from jaxqueue.models.station.step import Stepping, own


class Station(Stepping):
    """Servers who share a queue through a day of periods, with abandonment, priorities and a waiting room.

    It starts empty. Arrivals end with the last period, whose servers stay until everyone has gone. A service starts
    only while fewer servers are busy than the period has, and none is cut short. Someone whose patience ends just
    as a server comes free is served.

    The record's fields are `arrival`, `period`, `priority`, `wait`, `sojourn`, `departure`, `served`, `abandoned`
    and `blocked`. `Average`, `ByPeriod` and `SteadyState` also take `"occupancy"` and `"queue_length"`, which are
    averages over time.

    Args:
        arrival: `PoissonArrivals`, `RenewalArrivals` or a distribution of gaps. A list of them makes classes, the
            highest priority first.
        service: The service times, or a list with those of each class. A parameter may have one entry a period,
            which the period of arrival picks.
        servers: How many are on duty: a number, or one for each period.
        patience: How long a customer will wait, in the form of `service`. `None` is for ever.
        waiting_room: The places for those who wait. An arrival who finds none is blocked. `None` is no limit.
        period: The length of each period. The lists give their number.
        horizon: The length of the day, where no list gives it. Leave out both for a steady state.

    Raises:
        ValueError: If lists differ in length, a count is not whole, someone could wait for ever, or the day has
            more than 10,000 periods, servers or places, 16 classes, or 200 million customers.

    Example:
        >>> import jaxqueue as jq
        >>> def day(mean):
        ...     return jq.Station(
        ...         arrival=jq.PoissonArrivals(rate=[2.0, 5.0, 3.0, 1.0]),
        ...         service=jq.Exponential(mean=mean),
        ...         servers=[2, 5, 2, 1],
        ...         period=3.0,
        ...         patience=jq.Exponential(mean=2.0),
        ...     )
        >>> result = jq.derivatives(day, 0.7, jq.Average("abandoned"), order=1)
        >>> print(f"{result.mean[0]:.2f} {result.mean[1]:.2f}")
        0.12 0.36
    """

    _length_name: ClassVar[str] = "horizon"
    _times_are_inputs: ClassVar[bool] = True
    _nonnegative: ClassVar[bool] = True
    _growing: ClassVar[tuple[str, ...]] = ("arrival", "departure")
    _hidden: ClassVar[tuple[str, ...]] = ("present", *Entry._fields[len(StationRecord._fields) :])

    def __init__(
        self,
        *,
        arrival: Arrivals | Distribution | Sequence[Arrivals | Distribution],
        service: Distribution | Sequence[Distribution],
        servers: ArrayLike | Sequence[int] = 1,
        patience: Distribution | Sequence[Distribution | None] | None = None,
        waiting_room: int | None = None,
        period: ArrayLike | None = None,
        horizon: ArrayLike | None = None,
    ) -> None:
        self.arrival = settings.classes(arrival)
        self.service = settings.by_class("service", service, len(self.arrival))
        self.patience = settings.by_class("patience", patience, len(self.arrival), optional=True)
        self._staff(servers, waiting_room)
        lists = {"servers": self.servers}
        for name, each in {"arrival": self.arrival, "service": self.service, "patience": self.patience}.items():
            labels = settings.names(name, len(each), len(each) > 1)
            lists |= {f"the rate of {x}" if name == "arrival" else x: one for x, one in zip(labels, each, strict=True)}
        self.periods, self.period = settings.day(lists, period, horizon)
        if self.period is None:
            self.inputs()  # so that a rate of 0 is named now
        elif (expected := self._expected()) is not None:
            if expected.sum() > settings.MOST_CUSTOMERS or expected.sum(0).max() > settings.MOST_IN_A_PERIOD:
                raise ValueError(
                    f"About {expected.sum():,.0f} customers would arrive. The limit is {settings.MOST_CUSTOMERS:,}, "
                    f"and {settings.MOST_IN_A_PERIOD:,} in one period. Check the units of rate and period, or "
                    "shorten the day."
                )
            self._require_an_end(expected.sum(1) > 0)

    def _staff(self, servers: Any, waiting_room: int | None) -> None:
        self.servers = settings.head_count(servers)
        self._capacity = settings.capacity(int(self.servers.max()), 16)
        most = settings.MOST_SERVERS
        room = None if waiting_room is None else checks.count("waiting_room", waiting_room, least=0, most=most)
        self.waiting_room = None if room is None else np.asarray(room, np.int32)
        self._places = 0 if room is None else settings.capacity(room, 4)

    def _restaffed(self, servers: Any, most: int) -> "Station":
        """A copy with other servers. All copies with the same `most` share one compiled program."""
        counts = settings.head_count(servers)
        changed = self._with(servers=counts, _capacity=settings.capacity(max(most, int(counts.max())), 16))
        changed._require_an_end([True] * len(self.arrival))
        return changed

    def _require_an_end(self, comes: Sequence[bool]) -> None:
        stays = any(come and own(self.patience, place) is None for place, come in enumerate(comes))
        if stays and self.servers.ravel()[-1] == 0 and (self.waiting_room is None or self.waiting_room > 0):
            raise ValueError(
                "The last period has no servers, so someone who is still waiting would never be served. Give that "
                "period a server, or give the customers patience=."
            )

    @property
    def length(self) -> int | None:  # pyright: ignore[reportIncompatibleVariableOverride]
        if self.period is None:
            return None
        expected = self._expected()
        return self._steps(0.0 if expected is None else expected.sum())

    def inputs(self) -> Drawn:
        def gaps(one: Arrivals | Distribution) -> Distribution:
            if isinstance(one, Distribution):
                return one
            return one._steady_gaps() if self.period is None else one._gaps(self.period, self.periods)

        groups = tuple(one.group if isinstance(one, Arrivals) else None for one in self.arrival)
        return Drawn(tuple(map(gaps, self.arrival)), self.service, self.patience, groups)

    def _weighed(self, record: Entry, x: Array) -> Array:
        return jnp.where(record.present, x, 0.0)

    def _derived(self) -> dict[str, Callable[[Any], Array]]:
        return {name: self._named(name, "Average")[0] for name in ("occupancy", "queue_length")}

    def _named(self, name: str, kind: Kind) -> tuple[Callable[[Any], Array], Callable[[Any], Array] | None]:
        if self.period is not None:
            return time_average(name, jnp.asarray(self.servers), self.period, self.periods, kind == "ByPeriod"), None
        if name == "queue_length":
            return lambda entry: entry.wait, lambda entry: entry.elapsed
        return lambda entry: (entry.sojourn - entry.wait) / self.servers, lambda entry: entry.elapsed

    def _shown(self, records: Entry) -> StationRecord:
        keys = jax.lax.stop_gradient((records.number, records.priority, records.offset, records.period))
        order = jnp.lexsort((*keys, ~records.present))
        shown = StationRecord(*records[: len(StationRecord._fields)])
        return jax.tree.map(lambda x: jnp.where(records.present, x, jnp.zeros_like(x))[order], shown)

    def _simplest(self) -> Model:
        limited = self.period is not None or self._is_impatient or not self.servers.all()
        if limited or len(self.arrival) > 1 or any(group is not None for group in self.inputs().group):
            return self
        build = cast(Callable[..., Model], PlainStation)
        return build(arrival=self.inputs().gap[0], service=self.service[0], servers=int(self.servers))

    def _expected(self) -> Float[np.ndarray, "classes periods"] | None:
        """About how many customers arrive, if the numbers are known."""
        rates = [checks.known(_flow(one)[0] * self.period) for one in self.arrival]
        known = [np.broadcast_to(rate, self.periods) for rate in rates if rate is not None]
        return np.array(known, float) if len(known) == len(rates) else None

    def _steps(self, records: float) -> int:
        each = 2 if self.waiting_room is not None and len(self.arrival) > 1 else 1
        return math.ceil(each * records) + (self.periods + 1) * (len(self.arrival) + self.servers.ndim)

    def _most_records(self) -> int | None:
        expected = self._expected()
        spreads = [checks.known(_flow(one)[1]) for one in self.arrival]
        if expected is None or any(spread is None for spread in spreads):
            return None
        burstiness = min(max(1.0, *(float(np.max(np.asarray(spread))) for spread in spreads)), 1e3)
        return math.ceil(expected.sum() + 7 * math.sqrt(expected.sum() * burstiness) + 16 * burstiness)

    def _is_overloaded(self) -> Any:
        classes = range(len(self.arrival))
        stays = [i for i in classes if own(self.patience, i) is None and self.waiting_room is None]
        ahead = classes[: max(stays, default=-1) + 1]
        return sum(_flow(self.arrival[i])[0] * own(self.service, i).moments()[0] for i in ahead) >= self.servers

    def _stability(self) -> Stability:
        if self.period is not None:
            return Stability(
                refusal="A station with periods or a horizon has no steady state. Measure jq.Average(...) or "
                "jq.ByPeriod(...), or give it numbers in place of lists and leave out period= and horizon=."
            )

        def moments(law: Any) -> Any:
            return law and tuple(map(float, law.moments()))

        demands = [
            steadiness.Demand(float(rate), float(spread), moments(own(self.service, i)), moments(own(self.patience, i)))
            for i, (rate, spread) in enumerate(map(_flow, self.arrival))
        ]
        room = None if self.waiting_room is None else int(self.waiting_room)
        return steadiness.stability(demands, int(self.servers), room)._replace(gaps=0)


def _flow(arrival: Any) -> tuple[Any, Any]:
    """A class's rate of customers, and the variance of a long count of them over its mean."""
    if isinstance(arrival, Distribution):
        mean, variance = arrival.moments()
        return 1 / mean, variance / mean**2  # pyright: ignore[reportOperatorIssue]
    cv = 1.0 if arrival._is_memoryless else 0.0 if arrival.cv is None else arrival.cv
    size, variance = (1.0, 0.0) if arrival.group is None else arrival.group.moments()
    return arrival.rate * size, size * cv**2 + variance / size
