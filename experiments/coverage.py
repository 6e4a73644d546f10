"""How often the default method's 95% intervals hold the exact value, in the cases that are hardest for it."""

from collections.abc import Callable
from typing import Any

from scipy import stats

import jaxqueue as jq
from experiments import pages
from tests import oracles

SEEDS, CUSTOMERS, MEAN = 200, 8, 0.7


def gamma(mean: float, cv: float) -> Any:
    return stats.gamma(cv**-2, scale=mean * cv**2)


def row(name: str, exact: float, order: int, run: Callable[[int], jq.Result]) -> list[Any]:
    results = [run(seed) for seed in range(SEEDS)]
    covered = sum(low <= exact <= high for low, high in (result.interval(order) for result in results))
    return [name, order, f"{exact:,.4g}", f"`{results[0].method}`", f"{covered / SEEDS:.1%}"]


def finite(name: str, order: int, arrival: jq.Distribution, gaps: Any, cv: float) -> list[Any]:
    def model(mean: Any) -> jq.Queue:
        return jq.Queue(arrival=arrival, service=jq.Gamma(mean=mean, cv=cv), customers=CUSTOMERS)

    def wait(mean: float) -> float:
        return oracles.expected(lambda wait: wait, gaps=gaps, services=gamma(mean, cv), customers=CUSTOMERS)[-1]

    exact = oracles.derivatives(wait, MEAN)[order]
    return row(name, exact, order, lambda seed: jq.derivatives(model, MEAN, jq.Last("wait"), order=order, seed=seed))


def steady(seed: int) -> jq.Result:
    def model(mean: Any) -> jq.Queue:
        return jq.Queue(arrival=jq.Exponential(mean=1.0), service=jq.Exponential(mean=mean))

    return jq.derivatives(model, 0.9, jq.SteadyState("wait"), rtol=0.1, seed=seed)


def main() -> None:
    fixed = jq.Deterministic(value=1.0)
    rows = [
        row("M/M/1 in steady state at load 0.9, `rtol=0.1`", 2 / (1 - 0.9) ** 3, 2, steady),
        *(finite(f"Fixed gaps, gamma service of cv {cv}", 2, fixed, 1.0, cv) for cv in (1, 1.41, 2)),
        finite("Gamma gaps of cv 2, exponential service", 3, jq.Gamma(mean=1.0, cv=2.0), gamma(1.0, 2.0), 1),
    ]
    header = ["Case (in the service mean)", "Order", "Exact", "Method", "Covered"]
    pages.publish("measurements.md", "coverage", pages.table(header, rows))
