"""Leibniz against scores, weak derivatives, the hybrid and finite differences, over load, horizon and order."""

import functools
import math
import time
import warnings
from typing import Any, NamedTuple

import jax
import numpy as np

import jaxqueue as jq
from experiments import figures, pages

WIDTH = 0.01  # of the 95% interval either way, as a share of the exact value
RUNS, CUSTOMERS_A_RUN, LEAST_PATHS = 8, 2**22, 2**13
STEPS = (0.003, 0.005, 0.008, 0.012, 0.02, 0.03, 0.05, 0.08)  # as shares of the service mean
METHODS = {
    "Leibniz": jq.Leibniz(control_variates=False),
    "Leibniz with controls": jq.Leibniz(control_variates=True),
    "Hybrid": jq.Hybrid(control_variates=False),
    "Hybrid with twins": jq.Hybrid(control_variates=True),
    "Weak": jq.Weak(),
    "Score": jq.Score(control_variates=False),
    "Score with twins": jq.Score(control_variates=True),
    "Differences": None,  # at the best step for each case
}


class Case(NamedTuple):
    load: float = 0.7
    customers: int = 30
    order: int = 2


AXES = {
    "load": [Case(load=load) for load in (0.3, 0.5, 0.7, 0.9, 1.1)],
    "customers": [Case(customers=customers) for customers in (3, 10, 30, 100, 300, 1000)],
    "order": [Case(order=order) for order in (1, 2, 3, 4)],
}


class Cost(NamedTuple):
    """What an interval of `WIDTH` takes, from each of the runs."""

    paths: np.ndarray
    seconds: np.ndarray
    miss: float  # of the runs' mean from what it should be, in standard errors


def exact_wait(load: Any, customers: int) -> Any:
    return jq.exact.mm1_wait(arrival_rate=1.0, service_rate=1 / load, customers=customers).mean()


@functools.cache
def exact_function(customers: int, order: int) -> Any:
    function = functools.partial(exact_wait, customers=customers)
    return jax.jit(functools.reduce(lambda f, _: jax.jacfwd(f), range(order), function))


def exact(case: Case) -> float:
    with jax.enable_x64(True):
        return float(exact_function(case.customers, case.order)(case.load))


def bias(case: Case, method: Any) -> float:
    if not isinstance(method, jq.FiniteDifference):
        return 0.0

    def difference(order: int, load: float) -> float:
        if not order:
            return exact(case._replace(load=load, order=0))
        below, here, above = (difference(order - 2 + order % 2, load + k * method.step) for k in (-1, 0, 1))
        return (above - below) / (2 * method.step) if order % 2 else (below - 2 * here + above) / method.step**2

    return difference(case.order, case.load) - exact(case)


def run(case: Case, method: Any, seed: int) -> tuple[jq.Result, float]:
    def queue(load: Any) -> jq.Queue:
        return jq.Queue(arrival=jq.Exponential(mean=1.0), service=jq.Exponential(mean=load), customers=case.customers)

    options = {"order": case.order, "paths": max(CUSTOMERS_A_RUN // case.customers, LEAST_PATHS), "seed": seed}
    began = time.process_time()
    with warnings.catch_warnings(action="ignore", category=jq.BiasWarning):
        result = jq.derivatives(queue, case.load, jq.Average("wait"), method=method, **options)
    return result, time.process_time() - began


def paths_needed(case: Case, method: Any, result: jq.Result) -> float:
    """So that the bias and the half-width together are within `WIDTH`."""
    room = WIDTH * abs(exact(case)) - abs(bias(case, method))
    return result.paths * (1.96 * result.stderr[-1] / room) ** 2 if room > 0 else math.inf


@functools.cache
def cost(case: Case, name: str) -> Cost:
    # This pilot also compiles, which is kept out of the times.
    rivals = [METHODS[name]] if METHODS[name] else [jq.FiniteDifference(step=share * case.load) for share in STEPS]
    method = min(rivals, key=lambda method: paths_needed(case, method, run(case, method, RUNS)[0]))
    results, seconds = zip(*(run(case, method, seed) for seed in range(RUNS)), strict=True)
    paths = np.array([paths_needed(case, method, result) for result in results])
    error = np.mean([result.mean[-1] for result in results]) - exact(case) - bias(case, method)
    stderr = math.hypot(*(result.stderr[-1] for result in results)) / RUNS
    return Cost(paths, paths * np.array(seconds) / results[0].paths, abs(error) / stderr)


def draw() -> None:
    figure, axes = figures.grid(2, 3, size=(10, 6.4), sharex="col")
    for column, (axis, cases) in zip(axes.T, AXES.items(), strict=True):
        x = [getattr(case, axis) for case in cases]
        for ax, unit in zip(column, ("paths", "seconds"), strict=True):
            for rank, name in enumerate(METHODS):
                runs = np.array([getattr(cost(case, name), unit) for case in cases])
                figures.estimates(ax, x, runs.mean(1), runs.std(1, ddof=1) / RUNS**0.5, name, rank, len(METHODS))
            ax.set(xscale="log" if axis == "customers" else "linear", yscale="log")
            ax.set_xticks(x, map(str, x))
            ax.set_xticks([], minor=True)
        column[1].set(xlabel=axis.capitalize())
    axes[0, 0].set(ylabel=f"Paths for a {WIDTH:.0%} interval")
    axes[1, 0].set(ylabel=f"CPU seconds for a {WIDTH:.0%} interval")
    figure.legend(handles=axes[0, 0].lines, loc="outside upper center", ncols=4, frameon=False, handlelength=3)
    figures.save(figure, "estimators")


def table(unit: str, factor: float, label: str) -> str:
    def shown(number: float) -> str:
        return f"{float(f'{number:.2g}'):,.10g}"

    rows = []
    for case in dict.fromkeys(case for cases in AXES.values() for case in cases):
        own, *others = (getattr(cost(case, name), unit).mean() for name in METHODS)
        rows.append([*case, shown(factor * own), *(f"×{shown(other / own)}" for other in others)])
    return pages.table(["Load", "Customers", "Order", f"Leibniz, {label}", *list(METHODS)[1:]], rows)


def main() -> None:
    misses = [cost(case, name).miss for case in {case for cases in AXES.values() for case in cases} for name in METHODS]
    if max(misses) > 5:
        raise AssertionError(f"An estimate is {max(misses):.1f} standard errors from its exact value.")
    draw()
    pages.publish("estimators.md", "paths", table("paths", 1, "paths"))
    pages.publish("estimators.md", "seconds", table("seconds", 1e3, "CPU ms"))
    agreement = f"All {len(misses)} estimates lie within {max(misses):.1f} standard errors of their exact values."
    pages.publish("estimators.md", "agreement", agreement)
