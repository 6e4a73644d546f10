"""The average wait under other speeds, demands and numbers of servers, all on the answer's random numbers."""

from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float

import jaxqueue as jq
from jaxqueue.cli import study
from jaxqueue.cli.scenario import Scenario
from jaxqueue.cli.study import Answer
from jaxqueue.engine.result import critical_value

Theta = dict[str, float]

_PERCENTS = np.arange(-20, 21, 5)
# Customers to simulate for one point of a curve, which is read by eye.
_BUDGET = 4_000_000
# Closer to saturation a steady state takes very long to reach, and its wait dwarfs the rest of the curve.
_HIGHEST_LOAD = 0.97


@dataclass(frozen=True, eq=False)
class Curve:
    """The wait at each of `at`, in the form of the answer's own. It is None where no steady state was simulated."""

    at: list[int]
    waits: list[Answer | None]
    paths: int

    @property
    def mean(self) -> Float[np.ndarray, " points"]:
        return np.array([wait["mean"] if wait else np.nan for wait in self.waits])

    @property
    def reach(self) -> Float[np.ndarray, " points"]:
        """The half-width of the simulation's 95% interval."""
        return critical_value(self.paths) * np.array([wait["stderr"] if wait else np.nan for wait in self.waits])

    @property
    def log_range(self) -> Float[np.ndarray, "2 points"] | None:
        ranges = [wait["log_range"] for wait in self.waits if wait and "log_range" in wait]
        return np.transpose(ranges) if ranges else None


def speed_and_demand(scenario: Scenario, answer: Answer) -> tuple[Curve, Curve]:
    """Against the change in service times, and in the rate of arrivals, in percent."""
    at, factors = _PERCENTS.tolist(), (1 + _PERCENTS / 100).tolist()
    thetas = [_theta(service=factor) for factor in factors] + [_theta(gap=1 / factor) for factor in factors]
    paths = min(answer["paths"], max(20, _BUDGET // (scenario.customers or study._STEADY_LENGTH)))
    waits = _waits(scenario, answer, thetas, paths, max(_HIGHEST_LOAD, scenario.load) + 1e-9)
    return Curve(at, waits[: len(at)], paths), Curve(at, waits[len(at) :], paths)


def servers(scenario: Scenario, answer: Answer) -> Curve:
    """Against the number of servers. It takes the answer's paths, since its figures stand beside the answer's."""

    def wait(count: int) -> Answer | None:
        if count == scenario.servers:
            return answer["wait"]
        return _waits(replace(scenario, servers=count), answer, [_theta()], answer["paths"], 1 - 1e-6)[0]

    counts = list(range(max(1, scenario.servers - 1), scenario.servers + 2))
    return Curve(counts, [wait(count) for count in counts], answer["paths"])


def _theta(service: float = 1.0, gap: float = 1.0) -> Theta:
    return {"service_mean": service, "arrival_mean": gap}


def _waits(scenario: Scenario, answer: Answer, thetas: list[Theta], paths: int, highest: float) -> list[Answer | None]:
    measure = jq.Average("wait") if scenario.customers else jq.SteadyState("wait")

    def wait(theta: Theta) -> Answer | None:
        if not scenario.customers and scenario.load * theta["service_mean"] / theta["arrival_mean"] >= highest:
            return None
        result = jq.derivatives(scenario.model, theta, measure, order=0, paths=paths, seed=answer["seed"])
        return {"mean": float(result.mean[0]), "stderr": float(result.stderr[0])}

    waits = [wait(theta) for theta in thetas]
    if "log_range" not in answer["wait"]:
        return waits
    refitted = _refitted(scenario, thetas, answer["seed"])
    return [
        wait and wait | {"log_range": study._range_about(wait["mean"], own)}
        for wait, own in zip(waits, refitted.T, strict=True)
    ]


def _refitted(scenario: Scenario, thetas: list[Theta], seed: int) -> Float[np.ndarray, "refits thetas"]:
    """The answer's own bootstrap at other thetas, so that the bands pass through the table's ranges."""
    from jaxqueue.logs import spread  # It loads pandas, which a queue without a log does not need.

    assert scenario.fit and scenario.log and scenario.customers
    budget = study._BOOTSTRAP_BUDGET
    refits = int(np.clip(budget // (4 * max(scenario.customers, scenario.log.customers)), 40, 200))
    return spread.between_fits(
        lambda inputs, theta: replace(scenario, **inputs).model(theta),
        ({name: getattr(fit, name) for name in scenario.fitted} for fit in scenario.fit.bootstrap(refits, seed=seed)),
        thetas,
        paths=int(np.clip(budget // (refits * scenario.customers), 1, 256)),
        seed=seed,
    )
