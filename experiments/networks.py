"""What the slack formula saves in variance, how a line's cost grows, and how float32 holds up over a long run."""

import functools
from typing import Any

import jax
import numpy as np

import jaxqueue as jq
from experiments import pages, timing

MAKESPAN = jq.Last("departure")
MEANS = np.array([1.0, 0.8, 1.2])


def line(means: Any, jobs: int) -> jq.Line:
    return jq.Line(services=[jq.Exponential(mean=mean) for mean in means], jobs=jobs, buffers=[0] * (len(means) - 1))


def variance() -> list[str]:
    slack, hybrid = (
        jq.derivatives(functools.partial(line, jobs=60), MEANS, MAKESPAN, method=method).stderr[2]
        for method in (jq.Leibniz(), jq.Hybrid())
    )
    ratio = (hybrid / slack) ** 2
    return [
        "Variance of the Hessian, `Hybrid` over `Leibniz`: 3 stations, 60 jobs",
        f"{ratio.min():,.0f} to {ratio.max():,.0f}",
    ]


def scaling() -> list[list[str]]:
    def run(stations: int) -> jq.Result:
        return jq.derivatives(functools.partial(line, jobs=200), np.ones(stations), MAKESPAN, order=1, paths=32_768)

    short, long = timing.interleave({"10": lambda: run(10), "100": lambda: run(100)}, rounds=5).values()
    return [
        ["Time for the value and the gradient, 100 stations over 10: 200 jobs", f"{long.best / short.best:.1f}"],
        ["Time to compile those, in seconds", f"{long.first - long.best:.0f} and {short.first - short.best:.0f}"],
    ]


def precision() -> list[str]:
    def cycle(x64: bool) -> float:
        with jax.enable_x64(x64):
            return jq.derivatives(functools.partial(line, jobs=10**6), MEANS, MAKESPAN / 10**6, order=0, paths=16).mean[
                0
            ]

    return ["Cycle time of a million jobs, float32 against float64", f"{abs(cycle(False) / cycle(True) - 1):.0e} apart"]


def main() -> None:
    pages.publish(
        "measurements.md",
        "networks",
        pages.table(["Lines without buffers", "Measured"], [variance(), *scaling(), precision()]),
    )
