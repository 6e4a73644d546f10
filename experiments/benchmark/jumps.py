"""The time to a given precision in a slope through a jump: the default, plain scores, and tuned differences."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

import jaxqueue as jq
from experiments import pages, timing
from experiments.benchmark import choice
from experiments.benchmark.choice import Case
from experiments.benchmark.rivals import require_agreement

MEAN, PILOT = 0.7, 32_768
STEPS = np.geomspace(0.002, 0.045, 10)


def late(mean: float) -> float:
    with jax.enable_x64(True):
        return float(jq.exact.mm1_wait(arrival_rate=1.0, service_rate=1 / mean, customers=1000, tail=2.0).mean())


def abandoned(mean: float) -> float:
    rates = {"arrival_rate": [10.0], "service_rate": 1 / mean}
    return float(jq.exact.station_day(**rates, servers=[7], period=100.0, patience_mean=2.0).abandoned[0])


CASES = {
    Case("`wait > 2`, 1,000 customers", choice.queue(1000), MEAN, jq.Average(lambda r: r.wait > 2), 1): late,
    Case("Abandonment, 1,000 customers", choice.station, MEAN, jq.Average("abandoned"), 1): abandoned,
}


def rows(case: Case, exact: Callable[[float], float], share: float) -> list[list[Any]]:
    def difference(step: float) -> float:
        return (exact(MEAN + step) - exact(MEAN - step)) / (2 * step)

    slope = difference(1e-4)

    @functools.cache
    def needed(method: jq.Method | None) -> float:
        """Paths, so that the bias and the half-width together are within the target."""
        mean = difference(method.step) if isinstance(method, jq.FiniteDifference) else slope
        if (room := share * slope - abs(mean - slope)) <= 0:
            return math.inf
        result = choice.timed(case, method, PILOT // 4 if mean != slope else PILOT)[1]
        require_agreement(str(method), result, np.array([exact(MEAN), mean]))
        return math.ceil(result.paths * (1.96 * result.stderr[1] / room) ** 2)

    best = min((jq.FiniteDifference(step=step) for step in STEPS), key=needed)
    methods = {
        "The default": None,
        "Plain `Score`": jq.Score(control_variates=False),
        f"Differences, step {best.step:.2g}": best,
    }
    runs = {name: functools.partial(choice.timed, case, method, needed(method)) for name, method in methods.items()}
    times = [one.best for one in timing.interleave(runs, 7).values()]
    return [
        [case.name, f"{share:.1%}", name, f"{needed(method):,}", f"{seconds:.2f}", f"{times[1] / seconds:.1f}"]
        for (name, method), seconds in zip(methods.items(), times, strict=True)
    ]


def table() -> str:
    found = [row for case, exact in CASES.items() for row in rows(case, exact, 0.003)]
    return pages.table(["The slope of", "Interval", "Method", "Paths", "Time (s)", "Speed over plain `Score`"], found)


def main() -> None:
    pages.publish("performance.md", "jumps", table())
