"""The default method against every named one, by the time to a precision."""

import functools
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

import jaxqueue as jq
from experiments import pages

SECONDS, FEW = 1.0, 4096  # of the default's run, and the paths that stand for a call's fixed cost
NAMED = [
    jq.IPA(),
    *(kind(control_variates=with_them) for kind in (jq.Leibniz, jq.Hybrid, jq.Score) for with_them in (False, True)),
    jq.Weak(),
]


class Case(NamedTuple):
    name: str
    model: Callable[[Any], jq.Model]
    theta: Any
    measure: jq.Measure
    order: int


def queue(
    customers: int | None, gaps: jq.Distribution | None = None, service: Callable | None = None, servers: int = 1
) -> Callable[[Any], jq.Queue]:
    def model(theta: Any) -> jq.Queue:
        times = service(theta) if service else jq.Exponential(mean=theta)
        return jq.Queue(arrival=gaps or jq.Exponential(mean=1.0), service=times, customers=customers, servers=servers)

    return model


def no_shows(chance: Any) -> jq.Distribution:
    return jq.Mixture([jq.Deterministic(value=0.0), jq.Exponential(mean=0.8)], weights=[chance, 1 - chance])


def lognormal(mean: Any) -> jq.Distribution:
    return jq.LogNormal(mean=mean, cv=0.5)


def station(mean: Any, horizon: float = 100.0) -> jq.Station:
    times = {"service": jq.Exponential(mean=mean), "patience": jq.Exponential(mean=2.0)}
    return jq.Station(arrival=jq.PoissonArrivals(rate=10.0), servers=7, horizon=horizon, **times)


def both(theta: Any) -> jq.Queue:
    return jq.Queue(arrival=jq.Exponential(rate=theta[0]), service=jq.Exponential(mean=theta[1]), customers=200)


def cases() -> Iterator[Case]:
    last, wait, late = jq.Last("wait"), jq.Average("wait"), jq.Average(lambda step: step.wait > 2)
    over = jq.Average(lambda step: jnp.maximum(step.wait - 1, 0))
    fixed, regular, bursty = jq.Deterministic(value=1.0), jq.LogNormal(mean=1.0, cv=0.02), jq.Gamma(mean=1.0, cv=2.0)
    table = [
        ("M/M/1, 8 customers, last wait", queue(8), 0.7, last, (1, 2, 3, 4)),
        ("M/M/1, 30 customers, last wait", queue(30), 0.7, last, (2, 3, 4)),
        ("M/M/1, 30 customers, mean wait", queue(30), 0.7, wait, (1, 2)),
        ("M/M/1 at load 0.3, 50 customers, mean wait", queue(50), 0.3, wait, (1, 2, 3)),
        ("M/M/1, 300 customers, mean wait", queue(300), 0.7, wait, (1, 2, 3)),
        ("M/M/1, 8 customers, wait > 2", queue(8), 0.7, late, (1, 2, 3)),
        ("M/M/1, 100 customers, wait > 2", queue(100), 0.7, late, (1, 2)),
        ("M/M/1, 1,000 customers, wait > 2", queue(1000), 0.7, late, (1, 2)),
        ("M/M/1, 200 customers, wait > 2, two parameters", both, np.array([1.0, 0.7]), late, (1, 2)),
        ("M/M/1, 100 customers, wait past 1", queue(100), 0.7, over, (2, 3)),
        ("M/M/3, 200 customers, mean wait", queue(200, servers=3), 2.4, wait, (2,)),
        ("Lognormal gaps of cv 0.02, 8 customers", queue(8, regular), 0.7, last, (2, 3)),
        ("Gamma gaps of cv 2, 8 customers", queue(8, bursty), 0.7, last, (2, 3)),
        ("Gamma gaps of cv 0.5, 30 customers", queue(30, jq.Gamma(mean=1.0, cv=0.5)), 0.7, wait, (2,)),
        ("Fixed gaps, lognormal service, 8 customers", queue(8, fixed, lognormal), 0.7, last, (2, 3, 4)),
        ("Lognormal service, 100 customers, wait > 2", queue(100, service=lognormal), 0.7, late, (1,)),
        ("No-shows, 12 customers", queue(12, fixed, no_shows), 0.2, wait, (1, 2)),
        ("No-shows, steady wait", queue(None, service=no_shows), 0.2, jq.SteadyState("wait"), (1,)),
        ("M/M/1, steady wait", queue(None), 0.6, jq.SteadyState("wait"), (2, 3)),
        ("M/M/1, steady wait > 2", queue(None), 0.6, jq.SteadyState(lambda step: step.wait > 2), (1, 2)),
        ("Station, 1,000 customers, abandonment", station, 0.7, jq.Average("abandoned"), (1, 2)),
        (
            "Station, 30 customers, abandonment",
            functools.partial(station, horizon=3.0),
            0.7,
            jq.Average("abandoned"),
            (1,),
        ),
    ]
    return (Case(*row[:4], order) for row in table for order in row[4])


def timed(case: Case, method: jq.Method | None, paths: int, seed: int = 1) -> tuple[float, jq.Result]:
    with warnings.catch_warnings(action="ignore", category=jq.BiasWarning):
        start = time.perf_counter()
        result = jq.derivatives(*case[1:4], order=case.order, method=method, paths=paths, seed=seed)
        return time.perf_counter() - start, result


def on_a_path(case: Case, method: jq.Method | None) -> tuple[float, jq.Result]:
    """The seconds that one more path takes, which leaves out all fixed costs, and the last result."""
    timed(case, method, FEW)
    fixed, paths = timed(case, method, FEW)[0], 2 * FEW
    while True:
        spent, result = timed(case, method, paths)
        if spent - fixed > 0.3:  # It may have compiled, since a longer run tries more methods.
            spent = timed(case, method, paths)[0]
        if spent - fixed > 0.1:
            return (spent - fixed) / (paths - FEW), result
        paths = int(paths * np.clip(0.16 / max(spent - fixed, 1e-3), 1.5, 16))


def squared_error(result: jq.Result) -> float:
    return float(np.sum(np.square(result.stderr[-1])))


def named(case: Case, paths: int) -> dict[str, float]:
    """The seconds to an error of 1, for each method that is unbiased and of finite variance here.

    A skewed estimate's variance tends to grow with the sample, so each is measured on up to the default's `paths`.
    """
    costs = {}
    for method in NAMED:
        try:
            result = timed(case, method, FEW)[1]
        except ValueError:
            continue
        if result.unbiased[-1] and not any(c.kind in ("fallback", "infinite_variance") for c in result.caveats):
            seconds = on_a_path(case, method)[0]
            result = timed(case, method, min(paths, int(1.5 * SECONDS / seconds) + FEW))[1]
            controls = " with controls" if getattr(method, "control_variates", False) else ""
            costs[f"`{method}`{controls}"] = seconds * result.paths * squared_error(result)
    return costs


def default(case: Case) -> tuple[float, jq.Result]:
    """The same for a whole call, pilots and all."""
    paths = int(SECONDS / on_a_path(case, timed(case, None, 20 * FEW)[1].method)[0])
    timed(case, None, paths)  # A long run tries more methods, which must be compiled first.
    seconds, result = timed(case, None, paths)
    return seconds * squared_error(result), result


def table() -> str:
    rows = []
    for case in cases():
        own, result = default(case)
        costs, method = named(case, result.paths), result.method
        best = min(costs, key=costs.__getitem__)
        rows.append([case.name, case.order, f"`{method}`", best, f"{own / costs[best]:.2f}"])
        print(*rows[-1], {name: round(x / costs[best], 1) for name, x in costs.items()}, flush=True)
    return pages.table(["Case", "Order", "The default", "The best named method", "The default's time over it"], rows)


def main() -> None:
    pages.publish("measurements.md", "choice", table())
