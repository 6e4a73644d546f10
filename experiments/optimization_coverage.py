"""How often the 95% interval for an optimum holds the exact one, and the pictures of the optimisation page."""

from typing import Any

import numpy as np

import jaxqueue as jq
from experiments import figures, pages
from tests.optimize import problems

SEEDS = 100


def run(seed: int) -> jq.Optimum:
    return jq.minimize(problems.desk, 5.0, jq.SteadyState("sojourn"), cost=problems.price, rtol=0.01, seed=seed)


def coverage() -> list[Any]:
    runs = [run(seed) for seed in range(SEEDS)]
    low, high = np.transpose([run.interval() for run in runs]) / problems.BEST_RATE - 1
    covered, converged = np.sum((low <= 0) & (high >= 0)), sum(run.converged for run in runs)
    return [SEEDS, converged, covered, f"±{np.max(high - low) / 2:.2%}", f"{np.max(np.abs(high + low)) / 2:.2%}"]


def draw() -> None:
    best = jq.minimize(problems.book, np.ones(5), problems.WAIT_AND_IDLE, bounds=(0, None))
    figure, (left, right) = figures.grid(1, 2, size=(10, 3.8))
    jq.plot.convergence(best, ax=left)
    jq.plot.schedule(best, service_mean=1.0, ax=right)
    figures.save(figure, "optimization")


def main() -> None:
    draw()
    header = ["Seeds", "Converged", "Intervals that hold the optimum", "Widest interval", "Largest error"]
    pages.publish("measurements.md", "optimum-coverage", pages.table(header, [coverage()]))
