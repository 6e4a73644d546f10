"""The average wait under other speeds, demands and numbers of servers, all on the answer's random numbers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float

from jaxqueue.cli import waits
from jaxqueue.cli.answers import Answer, estimate
from jaxqueue.cli.scenario import AS_IT_IS, Scenario, Stretch
from jaxqueue.engine.moments import critical_value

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
    stretches = [AS_IT_IS | {"service_mean": factor} for factor in factors]
    stretches += [AS_IT_IS | {"arrival_mean": 1 / factor} for factor in factors]
    paths = min(answer["paths"], max(20, scenario.paths_for(_BUDGET)))
    found = _waits(scenario, answer, stretches, paths, max(_HIGHEST_LOAD, scenario.load))
    return Curve(at, found[: len(at)], paths), Curve(at, found[len(at) :], paths)


def servers(scenario: Scenario, answer: Answer) -> Curve:
    """Against the number of servers. It takes the answer's paths, since its figures stand beside the answer's."""

    def wait(count: int) -> Answer | None:
        if count == scenario.servers:
            return answer["wait"]
        return _waits(replace(scenario, servers=count), answer, [AS_IT_IS], answer["paths"], waits.HIGHEST_LOAD)[0]

    counts = list(range(max(1, scenario.servers - 1), scenario.servers + 2))
    return Curve(counts, [wait(count) for count in counts], answer["paths"])


def _waits(
    scenario: Scenario, answer: Answer, stretches: Sequence[Stretch], paths: int, highest_load: float
) -> list[Answer | None]:
    seed = answer["seed"]
    results = (waits.simulate(scenario, one, paths=paths, seed=seed, highest_load=highest_load) for one in stretches)
    found = [result and estimate(result.mean[0], result.stderr[0]) for result in results]
    if "log_range" in answer["wait"]:
        waits.add_log_ranges(scenario, stretches, found, seed)
    return found
