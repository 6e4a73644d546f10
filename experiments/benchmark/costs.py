"""How jaxqueue's own cost grows with the family, the order, the parameters and the size of a run."""

import functools
import subprocess
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

import jaxqueue as jq
from experiments import pages, timing
from experiments.benchmark.rivals import MEAN, PATHS, PLAIN, WAIT, queue

FAMILIES: dict[str, Callable[[Any], jq.Distribution]] = {
    "Exponential": lambda mean: jq.Exponential(mean=mean),
    "Deterministic": lambda mean: jq.Deterministic(value=mean),
    "Uniform": lambda mean: jq.Uniform(low=0.2 * mean, high=1.8 * mean),
    "Gamma": lambda mean: jq.Gamma(mean=mean, shape=2.5),
    "LogNormal": lambda mean: jq.LogNormal(mean=mean, cv=0.8),
    "Weibull": lambda mean: jq.Weibull(mean=mean, cv=0.8),
    "Empirical": lambda mean: jq.Empirical(np.linspace(0.1, 2, 500), mean=mean),
    "Mixture": lambda mean: jq.Mixture([jq.Exponential(mean=mean * k) for k in (0.5, 3)], weights=[0.8, 0.2]),
    "TruncatedNormal": lambda mean: jq.TruncatedNormal(center=mean, deviation=0.4 * mean),
    "Triangular": lambda mean: jq.Triangular(low=0.0, mode=0.5 * mean, high=2.5 * mean),
    "Pareto": lambda mean: jq.Pareto(mean=mean, shape=4.0),
    "Shifted": lambda mean: jq.Shifted(jq.Exponential(mean=0.8 * mean), by=0.2 * mean),
    "Bernoulli": lambda mean: jq.Bernoulli(probability=0.7),
}


def ratios(runs: dict[str, Callable[[], Any]], rounds: int = 3) -> list[float]:
    """Each run's best time over the first one's."""
    best = [t.best for t in timing.interleave(runs, rounds).values()]
    return [time / best[0] for time in best]


def families_table() -> str:
    def run(gaps: str, services: str) -> jq.Result:
        def model(mean: Any) -> jq.Queue:
            return jq.Queue(arrival=FAMILIES[gaps](1.0), service=FAMILIES[services](mean), customers=1000)

        return jq.derivatives(model, MEAN, WAIT, method=PLAIN, paths=PATHS)

    pairs = [pair for name in FAMILIES for pair in ((name, "Exponential"), ("Exponential", name))]
    runs = {pair: functools.partial(run, *pair) for pair in pairs}
    ratio = dict(zip(runs, ratios({str(pair): run for pair, run in runs.items()}), strict=True))
    rows = [
        [name, f"{ratio[name, 'Exponential']:.1f}", f"{ratio['Exponential', name]:.1f}"] for name in list(FAMILIES)[1:]
    ]
    return pages.table(["Time over the exponential's", "As gaps", "As services"], rows)


def in_new_process(code: str) -> list[float]:
    prelude = "import resource, time, jax\nbegan = time.perf_counter()\n"
    prelude += "import jaxqueue as jq\nimported = time.perf_counter()\n"
    model = (
        "model = lambda m: jq.Queue(arrival=jq.Exponential(mean=1.0), service=jq.Exponential(mean=m), customers=n)\n"
    )
    done = subprocess.run([sys.executable, "-c", prelude + model + code], capture_output=True, text=True, check=True)
    return list(map(float, done.stdout.split()))


def growth_table() -> str:
    def run(order: int = 2, paths: int = PATHS, customers: int = 1000) -> jq.Result:
        model = functools.partial(queue, customers=customers)
        return jq.derivatives(model, MEAN, WAIT, order=order, method=PLAIN, paths=paths)

    def book(order: int) -> jq.Result:
        def model(gaps: Any) -> jq.Queue:
            return jq.Queue(arrival=jq.Deterministic(value=gaps), service=jq.LogNormal(mean=0.8, cv=0.5), customers=101)

        return jq.derivatives(model, np.ones(100), jq.Total("wait"), order=order, method=jq.IPA(), paths=16 * PATHS)

    def memory(paths: int, customers: int) -> float:
        call = f"n = {customers}; jq.derivatives(model, 0.7, jq.Average('wait'), paths={paths})\n"
        return in_new_process(call + "print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)")[0]

    changes = {"order": 4, "paths": 10 * PATHS, "customers": 10_000}
    _, order, paths, customers = ratios({"": run, **{k: functools.partial(run, **{k: v}) for k, v in changes.items()}})
    base = memory(PATHS, 1000)
    rows = [
        ["Order 4, over order 2", f"{order:.1f}", ""],
        [
            "A gradient in 100 appointment gaps, over the value",
            f"{ratios({'0': lambda: book(0), '1': lambda: book(1)})[1]:.1f}",
            "",
        ],
        ["Ten times the paths", f"{paths:.1f}", f"{memory(10 * PATHS, 1000) / base:.2f}"],
        ["Ten times the customers", f"{customers:.1f}", f"{memory(PATHS, 10_000) / base:.2f}"],
    ]
    return pages.table(["Change", "Time", "Peak memory"], rows)


def start_table() -> str:
    def first_call(customers: int, measure: str) -> list[float]:
        call = f"n = {customers}; jq.derivatives(model, 0.7, jq.{measure}('wait'), paths=100)\n"
        return in_new_process(call + "print(imported - began, time.perf_counter() - imported)")

    plain, controlled = first_call(8, "Last"), first_call(1000, "Average")
    again = timing.interleave(
        {"": lambda: jq.derivatives(functools.partial(queue, customers=8), MEAN, WAIT, paths=100)}, 20
    )
    rows = [
        ["`import jaxqueue`, after `import jax`", f"{min(plain[0], controlled[0]):.2f}"],
        ["A first call at order 2", f"{plain[1]:.1f}"],
        ["The same, with control variates", f"{controlled[1]:.1f}"],
        ["Each later call, before any path is run", f"{again[''].best:.3f}"],
    ]
    return pages.table(["Fixed cost", "Seconds"], rows)
