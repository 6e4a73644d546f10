"""A scenario's average wait under other means, and the range that the length of its log leaves that wait."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from jaxtyping import Float

import jaxqueue as jq
from jaxqueue.planning.answer import OPTIONAL, Estimate
from jaxqueue.planning.scenario import Scenario, Stretch

# Above this load, even the fewest paths to a steady state are billions of customers.
HIGHEST_LOAD = 0.998
# The longest log that gets a bootstrap.
BOOTSTRAP_LIMIT = 100_000

# Above this load a steady state's paths are so long that their number is cut, to this many customers in all.
_HEAVY_LOAD = 0.97
_STEADY_BUDGET = 300_000_000
# Customers to simulate in all for the bootstrap of one wait.
_BOOTSTRAP_BUDGET = 1_000_000


@dataclass(frozen=True)
class Wait(Estimate):
    """An average wait.

    Attributes:
        one_run: The range of 95% of logs like this one, if the model is the log itself.
        log_range: Where the true wait may lie given the log, with about 95% confidence, if that was estimated.
    """

    one_run: tuple[float, float] | None = field(default=None, metadata=OPTIONAL)
    log_range: tuple[float, float] | None = field(default=None, metadata=OPTIONAL)

    def ranged(self, factors: tuple[float, float]) -> "Wait":
        return replace(self, log_range=(self.mean * factors[0], self.mean * factors[1]))


def wait_in(result: jq.Result) -> Wait:
    return Wait(result.mean[0], result.stderr[0])


def simulate(
    scenario: Scenario,
    stretch: Stretch,
    *,
    paths: int,
    seed: int,
    highest_load: float = HIGHEST_LOAD,
    quantity: str | Callable[[Any], Any] = "wait",
) -> jq.Result | None:
    """None for a steady state above `highest_load`. Short of that, its longer paths are fewer."""
    if scenario.customers is None:
        if (load := scenario.load_at(stretch)) > highest_load + 1e-9:
            return None
        if load > _HEAVY_LOAD:
            paths = min(paths, max(100, int(_STEADY_BUDGET // steady_length(load, scenario.servers))))
    return jq.derivatives(scenario.model, stretch, scenario.mean_of(quantity), order=0, paths=paths, seed=seed)


def steady_length(load: float, servers: int) -> float:
    """The library sets the length of a steady-state path, and this is its order of size."""
    return 20 * (servers + 4 / (1 - load) ** 2)


def with_log_ranges(
    scenario: Scenario, stretches: Sequence[Stretch], waits: Sequence[Wait | None], seed: int
) -> list[Wait | None]:
    """Gives each wait its `log_range`. One seed gives the same refits at any stretch, so a curve meets the table."""
    if scenario.given_the_log:
        return [wait and wait.ranged(scenario.given_the_log) for wait in waits]
    pairs = zip(waits, _refitted(scenario, stretches, seed).T, strict=True)
    return [wait and replace(wait, log_range=_range_about(wait.mean, refitted)) for wait, refitted in pairs]


def _refitted(scenario: Scenario, stretches: Sequence[Stretch], seed: int) -> Float[np.ndarray, "fits stretches"]:
    """The waits of the fit itself, and then of its refits, on the same random numbers."""
    from jaxqueue.logs.fitting import spread  # It loads pandas, which a queue without a log does not need.

    assert scenario.fit and scenario.log and scenario.customers
    refits = int(np.clip(_BOOTSTRAP_BUDGET // (4 * max(scenario.customers, scenario.log.customers)), 40, 200))
    fits = [scenario.fit, *scenario.fit.bootstrap(refits, seed=seed)]
    return spread.between_fits(
        lambda inputs, stretch: replace(scenario, **inputs).model(stretch),
        ({name: getattr(fit, name) for name in scenario.fitted} for fit in fits),
        list(stretches),
        paths=int(np.clip(_BOOTSTRAP_BUDGET // (refits * scenario.customers), 1, 256)),
        seed=seed,
    )


def _range_about(wait: float, refitted: Float[np.ndarray, " fits"]) -> tuple[float, float]:
    """The middle 95% of the refits, scaled so that their median is `wait`, and stretched by the fit's likely bias.

    A refit smooths the rushes again. The first fit may miss the truth by as much as its refits miss it.
    """
    low, middle, high = np.quantile(refitted[1:], [0.025, 0.5, 0.975]).tolist()
    if not (wait and middle):
        return 0.0, max(wait, high)
    bias = float(refitted[0]) / middle
    return wait * low / middle * min(bias, 1), wait * high / middle * max(bias, 1)
