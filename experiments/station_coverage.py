"""How often the 95% intervals of a station's measures by period, and of its gradients, hold the exact chain's value."""

from typing import Any

import numpy as np

import jaxqueue as jq
from experiments import pages
from tests.models.station.days import IN_TIME, RATES, average, chain, day, gradient

SEEDS, PATHS = 200, 1024


def row(name: str, results: list[jq.Result], order: int, exact: np.ndarray) -> list[Any]:
    intervals = [result.interval(order) for result in results]
    shares = np.mean([(low <= exact) & (exact <= high) for low, high in intervals], 0)
    return [name, f"{shares.mean():.1%}", ", ".join(f"{share:.1%}" for share in shares)]


def runs(measures: dict[str, jq.Measure], order: int) -> dict[str, list[jq.Result]]:
    results = [
        jq.derivatives(lambda rate: day(rate=rate), RATES, measures, order=order, paths=PATHS, seed=seed)
        for seed in range(SEEDS)
    ]
    return {name: [result[name] for result in results] for name in measures}


def main() -> None:
    by_period = {"service_level": jq.ByPeriod(IN_TIME), **{x: jq.ByPeriod(x) for x in ("wait", "occupancy")}}
    rows = [
        row(f"`ByPeriod` of the {name.replace('_', ' ')}", results, 0, getattr(chain(), name))
        for name, results in runs(by_period, 0).items()
    ]
    for name, results in runs({x: jq.Average(x) for x in ("wait", "abandoned")}, 1).items():
        exact = gradient(lambda rate, name=name: average(name, chain(rate=rate)), RATES)
        rows.append(row(f'The gradient of `Average("{name}")` in the rates', results, 1, exact))
    pages.publish("measurements.md", "station-coverage", pages.table(["Estimate", "Covered", "In each period"], rows))
