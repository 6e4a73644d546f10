"""How often the default method's 95% intervals hold the exact value, in the cases that are hardest for it."""

import functools
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats

import jaxqueue as jq
from experiments import pages
from experiments.benchmark import choice
from tests import oracles

SEEDS, CUSTOMERS, MEAN = 200, 8, 0.7


def gamma(mean: float, cv: float) -> Any:
    return stats.gamma(cv**-2, scale=mean * cv**2)


def row(name: str, exact: float, order: int, run: Callable[[int], jq.Result]) -> list[Any]:
    results = [run(seed) for seed in range(SEEDS)]
    covered = np.array([low <= exact <= high for low, high in (result.interval(order) for result in results)])
    flagged = np.array([any(caveat.kind == "rare_events" for caveat in result.caveats) for result in results])
    methods = ", ".join(f"`{method}`" for method, _ in Counter(str(result.method) for result in results).most_common())
    return [name, order, f"{exact:,.4g}", methods, f"{covered.mean():.1%}", f"{(covered | flagged).mean():.1%}"]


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


def hard(
    name: str, order: int, gaps: Any, services: Callable[[float], Any], model: Callable[[Any], jq.Queue]
) -> list[Any]:
    def wait(mean: float) -> float:
        return oracles.expected(gaps=gaps, services=services(mean), customers=CUSTOMERS)[-1]

    exact = oracles.derivatives(wait, MEAN, 4)[order]
    return row(name, exact, order, lambda seed: jq.derivatives(model, MEAN, jq.Last("wait"), order=order, seed=seed))


def lognormal(mean: float, cv: float) -> Any:
    return stats.lognorm(np.log1p(cv**2) ** 0.5, scale=mean / np.hypot(1, cv))


def no_shows(seed: int) -> jq.Result:
    model = choice.queue(None, service=choice.no_shows)
    return jq.derivatives(model, 0.2, jq.SteadyState("wait"), order=1, paths=8192, seed=seed)


def main() -> None:
    fixed, regular = jq.Deterministic(value=1.0), jq.LogNormal(mean=1.0, cv=0.02)
    exponential, skewed = functools.partial(gamma, cv=1.0), functools.partial(lognormal, cv=0.5)
    rows = [
        row("M/M/1 in steady state at load 0.9, `rtol=0.1`", 2 / (1 - 0.9) ** 3, 2, steady),
        *(finite(f"Fixed gaps, gamma service of cv {cv}", 2, fixed, 1.0, cv) for cv in (1, 1.41, 2)),
        finite("Gamma gaps of cv 2, exponential service", 3, jq.Gamma(mean=1.0, cv=2.0), gamma(1.0, 2.0), 1),
        hard("Lognormal gaps of cv 0.02", 3, lognormal(1.0, 0.02), exponential, choice.queue(CUSTOMERS, regular)),
        hard("Fixed gaps, lognormal service", 4, 1.0, skewed, choice.queue(CUSTOMERS, fixed, choice.lognormal)),
        *(hard("M/M/1", order, exponential(1.0), exponential, choice.queue(CUSTOMERS)) for order in (3, 4)),
        # The wait is 0.64 q / (1 - 0.8 q), where q is the share who come.
        row("Steady wait in the chance of a no-show, 8,192 paths", -0.64 / 0.36**2, 1, no_shows),
    ]
    header = ["Case (in the service mean)", "Order", "Exact", "Method", "Covered", "Covered or flagged"]
    pages.publish("measurements.md", "coverage", pages.table(header, rows))
