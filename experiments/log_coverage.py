"""How near the fit to a generated log comes to the true wait, and how often the command's 95% range holds it."""

import tempfile
from dataclasses import replace
from typing import Any

import jax
import numpy as np
import pandas as pd

import jaxqueue as jq
from experiments import pages
from jaxqueue.logs.fitting import spread
from jaxqueue.planning import scenario, waits
from jaxqueue.planning.analysis import judgement, rushes

LOGS, CUSTOMERS = 100, 150
_FROM_NOON = np.abs(np.arange(CUSTOMERS - 1) - 74)
# The mean gap after each customer of a day. The mean service is 2.
DAYS = {
    "None": np.full(CUSTOMERS - 1, 2.5),
    "Broad": 5 - 3.4 * np.exp(-((_FROM_NOON / 45) ** 4)),
    "Sudden": np.where(_FROM_NOON < 12, 0.7, 5.0),
}


def draw(mean_gaps: np.ndarray, days: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    return random.exponential(mean_gaps, (days, CUSTOMERS - 1)), random.gamma(4, 0.5, (days, CUSTOMERS))


def true_wait(mean_gaps: np.ndarray) -> float:
    return average_wait(*draw(mean_gaps, 200_000, np.random.default_rng(0)))


def average_wait(gaps: np.ndarray, services: np.ndarray) -> float:
    walk = np.cumsum(services[:, :-1] - gaps, axis=1)
    return (walk - np.minimum.accumulate(np.minimum(walk, 0), axis=1)).sum(axis=1).mean() / CUSTOMERS


def fitted_wait(mean_gaps: np.ndarray, days: int, seed: int) -> list[float]:
    """The wait and its range, as `jaxqueue analyze` finds them, and the log's own wait."""
    gaps, services = draw(mean_gaps, days, np.random.default_rng([days, seed]))
    arrivals = np.pad(gaps, ((0, 0), (1, 0))).cumsum(axis=1)
    columns = {"Shift": np.repeat(np.arange(days), CUSTOMERS), "Arrival": arrivals, "Service time": services}
    log = jq.logs.read(pd.DataFrame({name: column.ravel() for name, column in columns.items()}))
    queue = rushes.corrected(scenario.build(log, None, None, servers=None, customers=None, steady_state=False))
    if queue.is_calibrated:
        runs = spread.between_runs(queue.model(scenario.AS_IT_IS), seed)
        queue = replace(queue, given_the_log=judgement.given_the_log(runs))
    result = waits.simulate(queue, scenario.AS_IT_IS, paths=10_000 // days, seed=seed)
    [wait] = waits.with_log_ranges(queue, [scenario.AS_IT_IS], [waits.wait_in(result)], seed)
    return [wait.mean, *wait.log_range, average_wait(gaps, services)]


def row(rush: str, days: int) -> list[Any]:
    found = [fitted_wait(DAYS[rush], days, seed) for seed in range(LOGS)]
    wait, low, high, own = np.transpose(found) / true_wait(DAYS[rush])
    jax.clear_caches()
    ratio = f"{wait.mean():.2f} ± {wait.std(ddof=1) / LOGS**0.5:.2f}"
    return [rush, days, ratio, f"{own.mean():.2f}", f"{np.median(high / low):.1f}", np.sum((low <= 1) & (high >= 1))]


def main() -> None:
    header = [
        "Rush",
        "Days",
        "Fitted ÷ true wait",
        "Logged ÷ true",
        "Top ÷ bottom of the range",
        f"Ranges that hold it, of {LOGS}",
    ]
    with tempfile.TemporaryDirectory() as cache:  # Every log needs the same few programs.
        jax.config.update("jax_compilation_cache_dir", cache)
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
        rows = [row(rush, days) for rush in DAYS for days in (1, 10)]
    pages.publish("measurements.md", "log-coverage", pages.table(header, rows))
