"""What a station's customers meet: the wait of those served, the shares who leave, and the service level."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np

import jaxqueue as jq
from jaxqueue.planning.answer import OPTIONAL, Estimate
from jaxqueue.planning.scenario import AS_IT_IS, Stretch
from jaxqueue.planning.waits import HIGHEST_LOAD

if TYPE_CHECKING:
    from jaxqueue.logs.fitting.tally import Tally
    from jaxqueue.planning.analysis.station_scenario import StationScenario

SHARES = ("abandoned", "blocked", "service_level")
# Customers to simulate in all for the figures by period.
_BUDGET = 1_500_000


@dataclass(frozen=True)
class Period:
    """One period of the model's day. Over several days, `arrivals` and `servers` are averages.

    The estimates are None where nobody arrives, and `wait` also where nobody is served.
    """

    start: str
    arrivals: float
    servers: float
    wait: Estimate | None
    abandoned: Estimate | None = field(default=None, metadata=OPTIONAL)
    blocked: Estimate | None = field(default=None, metadata=OPTIONAL)
    service_level: Estimate | None = field(default=None, metadata=OPTIONAL)


def wait_of(scenario: StationScenario) -> jq.Ratio:
    """The wait of those who are served, which is what a log's average is."""
    served_wait = scenario.mean_of(lambda record: jnp.where(record.served, record.wait, 0.0))
    return jq.Ratio(served_wait, scenario.mean_of("served"))


def _shares(scenario: StationScenario, within: float | None) -> dict[str, str | Callable[[Any], Any]]:
    shares: dict[str, str | Callable[[Any], Any]] = {"abandoned": "abandoned"}
    if scenario.facts.waiting_room is not None:
        shares["blocked"] = "blocked"
    if within is not None:
        shares["service_level"] = lambda record: record.served & (record.wait <= within)
    return shares


def simulate(
    scenario: StationScenario, stretch: Stretch, within: float | None, *, paths: int, seed: int
) -> dict[str, jq.Result] | None:
    """The wait and the shares. None for a change that leaves a steady state all but overloaded."""
    is_bounded = scenario.customers or scenario.sheds_load
    if not is_bounded and stretch is not AS_IT_IS and scenario.load_at(stretch) > HIGHEST_LOAD:
        return None
    measures = {name: scenario.mean_of(share) for name, share in _shares(scenario, within).items()}
    measures["wait"] = wait_of(scenario)
    return jq.derivatives(scenario.model, stretch, measures, order=0, paths=paths, seed=seed)


def shares_in(results: dict[str, jq.Result] | None) -> dict[str, Any]:
    return {name: Estimate(one.mean[0], one.stderr[0]) for name, one in (results or {}).items() if name in SHARES}


def runs_of(scenario: StationScenario, within: float, seed: int) -> Tally:
    """Whole runs, with the axes runs, days, periods of a day, and classes."""
    from jaxqueue.logs.fitting import tally  # It loads pandas, which a station without periods does not need.

    assert scenario.arrivals is not None
    customers = float(scenario.arrivals.sum())
    runs = int(np.clip(_BUDGET // (customers + scenario.arrivals.size), 20, 10_000))
    found = tally.simulate(scenario.model(AS_IT_IS), within, customers=customers, runs=runs, seed=seed)
    return found.by_day(len(scenario.arrivals))


def by_period(scenario: StationScenario, runs: Tally, within: float | None) -> tuple[Period, ...]:
    assert scenario.arrivals is not None
    pooled = runs.sum(1, 3)
    columns = {name: _quotients(*pooled.parts(name)) for name in ("wait", *_shares(scenario, within))}
    servers = np.broadcast_to(scenario.servers, scenario.arrivals.size).reshape(scenario.arrivals.shape)
    is_open = scenario.arrivals > 0
    # Days on which a period was closed do not count towards its servers.
    staff = np.average(servers, axis=0, weights=is_open | ~is_open.any(0))
    return tuple(
        Period(start, float(scenario.arrivals[:, i].mean()), float(staff[i]), **{k: v[i] for k, v in columns.items()})
        for i, start in enumerate(scenario.starts)
    )


def _quotients(top: np.ndarray, bottom: np.ndarray) -> list[Estimate | None]:
    """Of the sums over the runs, with errors by the delta method."""
    counts = np.maximum(bottom.sum(0), 1)
    means = top.sum(0) / counts
    errors = np.sqrt(len(top)) * (top - means * bottom).std(0, ddof=1) / counts
    return [Estimate(*pair) if some else None for *pair, some in zip(means, errors, bottom.sum(0), strict=True)]
