"""The station that the caller's arguments describe: patience, a waiting room, and rates and servers by period."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float, Int

import jaxqueue as jq
from jaxqueue import checks
from jaxqueue.files.distribution_spec import Spec
from jaxqueue.planning import arguments
from jaxqueue.planning.answer import OPTIONAL
from jaxqueue.planning.arguments import named
from jaxqueue.planning.scenario import CUSTOMERS, STEADY_LENGTH, QueueFacts, Stretch

if TYPE_CHECKING:
    from jaxqueue.logs.fitting.inputs import Input
    from jaxqueue.logs.fitting.station import StationFit


@dataclass(frozen=True)
class StationFacts(QueueFacts):
    """The station that was simulated. `servers` is the most on duty, and `customers` how many are expected."""

    patience: str | None = field(default=None, metadata=OPTIONAL)
    waiting_room: int | None = field(default=None, metadata=OPTIONAL)
    period: float | None = field(default=None, metadata=OPTIONAL)
    staffing: str | None = field(default=None, metadata=OPTIONAL)
    classes: tuple[str, ...] | None = field(default=None, metadata=OPTIONAL)


@dataclass(frozen=True)
class Options:
    """The arguments that only a station has, once checked. `shifts` are servers by period."""

    patience: Spec | None
    waiting_room: int | None
    rates: tuple[float, ...] | None
    shifts: tuple[int, ...] | None
    period: float | None

    @property
    def are_given(self) -> bool:
        return any(value is not None for value in vars(self).values())


def options(
    patience: str | None, waiting_room: int | None, rates: Any, servers: Any, period: float | None
) -> tuple[Options, int | None]:
    """The station's arguments, and the servers if they are one number."""
    shifts = None
    if _is_list(servers):
        shifts, servers = tuple(checks.count(named("servers"), one, least=0) for one in servers), None
        if not any(shifts):
            raise ValueError(f"{named('servers')} has no server in any period.")
    if rates is not None:
        rates = tuple(
            arguments.amount("rates", one, zero=True) or 0.0 for one in (rates if _is_list(rates) else [rates])
        )
        if not any(rates):
            raise ValueError(f"{named('rates')} has no arrivals in any period. Give some period a rate above 0.")
        if shifts and len(rates) not in (1, len(shifts)):
            raise ValueError(
                f"{named('rates')} has {len(rates)} entries and {named('servers')} has {len(shifts)}. Give each one "
                "entry a period, or one number for all periods."
            )
    room, period = arguments.count("waiting_room", waiting_room, least=0), arguments.amount("period", period)
    found = Options(arguments.distribution(patience, "patience"), room, rates, shifts, period)
    return found, arguments.count("servers", servers)


def _is_list(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str) and getattr(value, "ndim", 1) > 0


@dataclass(frozen=True, eq=False)
class StationScenario:
    """`arrival` and `service` give a station's arguments from a factor on the mean gap and on the mean service.

    `arrivals` has how many are expected in each period of each day, and is None without periods. The days follow
    one another in one station.
    """

    arrival: Callable[[Any], Any]
    service: Callable[[Any], Any]
    patience: jq.Distribution | Sequence[jq.Distribution | None] | None
    servers: Int[np.ndarray, "..."]
    horizon: float | None
    arrivals: Float[np.ndarray, "days periods"] | None
    facts: StationFacts
    starts: tuple[str, ...] = ()  # the name of each period
    fit: StationFit | None = None
    mirrors_log: bool = False  # no argument changed what the log gave
    source: str | None = None  # the name of the log's file

    @property
    def customers(self) -> int | None:
        return self.facts.customers

    @property
    def means(self) -> dict[str, float]:
        return {"service_mean": self.facts.service_mean, "arrival_mean": self.facts.arrival_mean}

    @property
    def sheds_load(self) -> bool:
        """Whether the queue stays bounded at any load."""
        return self.facts.patience is not None or self.facts.waiting_room is not None

    def load_at(self, stretch: Stretch) -> float:
        return self.facts.load * stretch["service_mean"] / stretch["arrival_mean"]

    def mean_of(self, quantity: str | Callable[[Any], Any]) -> jq.Measure:
        return jq.Average(quantity) if self.customers else jq.SteadyState(quantity)

    def paths_for(self, customers: int) -> int:
        return customers // (self.customers or STEADY_LENGTH)

    def model(self, stretch: Stretch) -> jq.Station:
        return jq.Station(
            arrival=self.arrival(stretch["arrival_mean"]),
            service=self.service(stretch["service_mean"]),
            patience=self.patience,
            servers=self.servers,
            waiting_room=self.facts.waiting_room,
            period=self.facts.period,
            horizon=self.horizon,
        )


def described(
    gaps: Spec | Input | None,
    service: Spec | Input,
    servers: int,
    customers: int | None,
    steady_state: bool,
    given: Options,
) -> StationScenario:
    """`gaps` count only if there are no rates."""
    periods = _periods(given, customers, steady_state)
    staff = np.array(given.shifts or servers)
    if given.rates:
        rates = np.broadcast_to(given.rates, periods) if periods else np.array(given.rates[0])
        words = "Poisson, " + ("with a rate for each period" if np.ptp(rates) else f"rate {rates.max():g}")
    else:
        assert gaps is not None
        rates, words = np.full(periods or (), 1 / gaps.mean), str(gaps)

    def arrival(stretch: Any) -> Any:
        return jq.PoissonArrivals(rate=rates / stretch) if given.rates or not gaps else gaps(stretch * gaps.mean)

    gap, horizon, arrivals, starts = float(1 / rates.mean()), None, None, ()
    if periods and given.period:
        arrivals = given.period * rates[None]
        customers, horizon = max(1, round(arrivals.sum())), periods * given.period
        starts = tuple(f"{place * given.period:g}" for place in range(periods))
    elif not steady_state:
        customers = customers or CUSTOMERS
        horizon = customers * gap
    load = float(service.mean / (gap * staff.mean()))
    facts = StationFacts(
        *(words, str(service), service.mean, gap, int(staff.max()), customers, load),
        patience=given.patience and str(given.patience),
        waiting_room=given.waiting_room,
        period=given.period,
        staffing=f"from {staff.min()} to {staff.max()} servers, as given" if np.ptp(staff) else None,
    )
    patience = given.patience and given.patience(given.patience.mean)
    return StationScenario(
        arrival, lambda stretch: service(stretch * service.mean), patience, staff, horizon, arrivals, facts, starts
    )


def _periods(given: Options, customers: int | None, steady_state: bool) -> int | None:
    periods = max(len(given.rates or ()), len(given.shifts or ()))
    if given.period is None:
        if periods > 1 or given.shifts:
            listed = "servers" if given.shifts else "rates"
            raise ValueError(f"{named(listed)} has one entry a period, so give {named('period')}, the length of each.")
        return None
    if not periods:
        raise ValueError(f"{named('period')} needs {named('rates')} or {named('servers')} with one entry a period.")
    if customers is not None or steady_state:
        other = named("steady_state" if steady_state else "customers")
        raise ValueError(f"The periods give the length of the day. Leave out {other}, or the lists and their period.")
    return periods
