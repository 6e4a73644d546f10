"""The queue that a log and the flags describe between them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import jaxqueue as jq
from jaxqueue.cli.spec import Spec

if TYPE_CHECKING:
    from jaxqueue.logs import Fit, Log
    from jaxqueue.logs.inputs import Input

_CUSTOMERS = 100


@dataclass(frozen=True, eq=False)
class Scenario:
    """`customers` is None in a steady state. `mirrors_log` holds if no flag changed what the log gave."""

    arrival: Spec | Input
    service: Spec | Input
    servers: int
    customers: int | None
    log: Log | None
    mirrors_log: bool
    fit: Fit | None = None

    @property
    def fitted(self) -> dict[str, Input]:
        """Of "arrival" and "service", those that come from the log and not from a flag."""
        inputs = {"arrival": self.arrival, "service": self.service}
        return {name: one for name, one in inputs.items() if not isinstance(one, Spec)}

    @property
    def means(self) -> dict[str, float]:
        return {"service_mean": self.service.mean, "arrival_mean": self.arrival.mean}

    @property
    def load(self) -> float:
        return self.service.mean / (self.servers * self.arrival.mean)

    def model(self, stretch: Mapping[str, Any]) -> jq.Queue:
        """The queue with each mean multiplied by its stretch. Stretches have no unit, so they compare."""
        return jq.Queue(
            arrival=self.arrival(stretch["arrival_mean"] * self.arrival.mean),
            service=self.service(stretch["service_mean"] * self.service.mean),
            customers=self.customers,
            servers=self.servers,
        )


def build(
    log: Log | None,
    arrival: Spec | None,
    service: Spec | None,
    servers: int | None,
    customers: int | None,
    steady_state: bool,
) -> Scenario:
    if log is None:
        if arrival is None or service is None:
            raise ValueError(
                "Give a log, or both --arrival and --service. For example: "
                "jaxqueue analyze --arrival exponential:mean=1 --service exponential:mean=0.7"
            )
        customers = None if steady_state else customers or _CUSTOMERS
        return Scenario(arrival, service, servers or 1, customers, None, mirrors_log=False)
    servers = servers or log.servers
    # Second derivatives need a density somewhere, and resampled services have none.
    needs_density = servers > 1 or (arrival is not None and arrival.family == "Deterministic")
    fit = jq.logs.fit(
        log if arrival is None else replace(log, arrival_times=None),
        customers=1 if steady_state else customers,
        local_means=not steady_state,
        resample=False if needs_density else None,
    )
    if (gaps := arrival or fit.arrival) is None:
        unit = f" (in {log.unit})" if log.unit else ""
        raise ValueError(
            f"The log has no arrival times. Give the gaps between arrivals{unit}, as in --arrival "
            f"deterministic:value={log.service_mean / servers / 0.9:.3g}, or name their column with "
            "--column arrival=NAME."
        )
    changed = arrival or service or customers or steady_state or servers != log.servers
    customers = None if steady_state else fit.customers
    return Scenario(gaps, service or fit.service, servers, customers, log, not changed, fit)
