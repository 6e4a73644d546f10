"""The queue that a log and the caller's arguments describe between them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

import jaxqueue as jq
from jaxqueue.files.distribution_spec import Spec
from jaxqueue.planning.arguments import column, named

if TYPE_CHECKING:
    from jaxqueue.logs import Fit, Log
    from jaxqueue.logs.fitting.inputs import Input

# A factor for each mean. Stretches have no unit, so derivatives in them compare.
Stretch = Mapping[str, Any]
AS_IT_IS = {"service_mean": 1.0, "arrival_mean": 1.0}

CUSTOMERS = 100
# A steady-state path at an everyday load, to its order of size.
STEADY_LENGTH = 5_000


@dataclass(frozen=True)
class QueueFacts:
    """The queue that was simulated. `arrival` and `service` are in words, and `customers` is None in a steady state."""

    arrival: str
    service: str
    service_mean: float
    arrival_mean: float
    servers: int
    customers: int | None
    load: float


@dataclass(frozen=True, eq=False)
class Scenario:
    """`customers` is None in a steady state. `mirrors_log` holds if no argument changed what the log gave."""

    arrival: Spec | Input
    service: Spec | Input
    servers: int
    customers: int | None
    log: Log | None
    mirrors_log: bool
    fit: Fit | None = None
    source: str | None = None  # the name of the log's file
    is_calibrated: bool = False  # so that its wait is the log's
    given_the_log: tuple[float, float] | None = None  # the factors on such a wait between which the truth lies
    notes: tuple[str, ...] = ()

    @property
    def fitted(self) -> dict[str, Input]:
        """Of "arrival" and "service", those that come from the log and not from an argument."""
        inputs = {"arrival": self.arrival, "service": self.service}
        return {name: one for name, one in inputs.items() if not isinstance(one, Spec)}

    @property
    def means(self) -> dict[str, float]:
        return {"service_mean": self.service.mean, "arrival_mean": self.arrival.mean}

    @property
    def load(self) -> float:
        return self.service.mean / (self.servers * self.arrival.mean)

    def load_at(self, stretch: Stretch) -> float:
        return self.load * stretch["service_mean"] / stretch["arrival_mean"]

    def mean_of(self, quantity: str | Callable[[Any], Any]) -> jq.Measure:
        return jq.Average(quantity) if self.customers else jq.SteadyState(quantity)

    def paths_for(self, customers: int) -> int:
        """About how many paths hold so many customers."""
        return customers // (self.customers or STEADY_LENGTH)

    def model(self, stretch: Stretch) -> jq.Queue:
        return jq.Queue(
            arrival=self.arrival(stretch["arrival_mean"] * self.arrival.mean),
            service=self.service(stretch["service_mean"] * self.service.mean),
            customers=self.customers,
            servers=self.servers,
        )

    def facts(self) -> QueueFacts:
        arrival, service = self.arrival, self.service
        return QueueFacts(
            str(arrival), str(service), service.mean, arrival.mean, self.servers, self.customers, self.load
        )

    def caveats(self) -> Iterator[str]:
        yield from self.notes
        if not self.is_calibrated and any(one.width and np.isfinite(one.width) for one in self.fitted.values()):
            yield "The fit smooths the log's rushes, which can understate the wait of a sharp one by a fifth."

    def warnings(self) -> Iterator[str]:
        """Where this model of a log may mislead."""
        if self.log is None:
            return
        from jaxqueue.logs.log import cautions  # It loads pandas, which a queue without a log does not need.

        yield from cautions(self.log)
        if np.ptp(self.log.run_servers) and self.mirrors_log:
            yield (
                f"The number of servers varies from run to run, and the model takes it to be {self.servers}. "
                f"To model some of the runs, pass {named('where')}."
            )
        if self.customers is None:
            yield "A steady state has one mean throughout, so it leaves out any rushes in the log."


def build(
    log: Log | None,
    arrival: Spec | None,
    service: Spec | None,
    servers: int | None,
    customers: int | None,
    steady_state: bool,
    *,
    needs_density: bool = False,
) -> Scenario:
    """Without a log, both specs are needed. `needs_density` fits a family to the services in any case."""
    if log is None:
        assert arrival is not None and service is not None
        customers = None if steady_state else customers or CUSTOMERS
        return Scenario(arrival, service, servers or 1, customers, None, mirrors_log=False)
    servers = servers or log.servers
    # Second derivatives need a density somewhere, and resampled services have none.
    needs_density |= servers > 1 or (arrival is not None and arrival.family == "Deterministic")
    fit = jq.logs.fit(
        log if arrival is None else replace(log, arrival_times=None),
        customers=1 if steady_state else customers,
        local_means=not steady_state,
        resample=False if needs_density else None,
    )
    if (gaps := arrival or fit.arrival) is None:
        unit = f" (in {log.unit})" if log.unit else ""
        example = named("arrival", f"deterministic:value={log.service_mean / servers / 0.9:.3g}")
        raise ValueError(
            f"The log has no arrival times. Give the gaps between arrivals{unit}, as in {example}, or name their "
            f"column with {column('arrival')}."
        )
    changed = arrival or service or customers or steady_state or servers != log.servers
    customers = None if steady_state else fit.customers
    return Scenario(gaps, service or fit.service, servers, customers, log, not changed, fit)
