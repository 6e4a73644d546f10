"""Simulates a scenario, and gathers the answer as the object that `--json` prints."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

import jaxqueue as jq
from jaxqueue.cli.scenario import Scenario
from jaxqueue.cli.terminal import figure

if TYPE_CHECKING:
    from jaxqueue.logs import Log

Answer = dict[str, Any]

_AS_IT_IS = {"service_mean": 1.0, "arrival_mean": 1.0}
_WHAT_IFS = (
    ("10% faster service", "service_mean", 0.9),
    ("20% faster service", "service_mean", 0.8),
    ("10% slower service", "service_mean", 1.1),
    ("10% more arrivals", "arrival_mean", 1 / 1.1),
    ("10% fewer arrivals", "arrival_mean", 1 / 0.9),
)
# Customers to simulate in all, unless the user sets the work.
_BUDGET = 20_000_000
# The library sets the length of a steady-state path, and this is its order of size.
_STEADY_LENGTH = 5_000


def run(scenario: Scenario, *, order: int, paths: int | None, rtol: float | None, seed: int) -> Answer:
    measure = jq.Average("wait") if scenario.customers else jq.SteadyState("wait")
    work = _work(scenario.customers, paths, rtol)
    result = jq.derivatives(scenario.model, _AS_IT_IS, measure, order=order, seed=seed, **work)
    answer = {
        "log": scenario.log and _facts(scenario.log),
        "model": {
            "arrival": str(scenario.arrival),
            "service": str(scenario.service),
            **scenario.means,
            "servers": scenario.servers,
            "customers": scenario.customers,
            "load": scenario.load,
        },
        "wait": _estimate(result),
        "derivatives": {name: _derivatives(result, name, mean, order) for name, mean in scenario.means.items()},
        "what_if": list(_what_ifs(scenario, measure, int(result.paths), seed)),
        "method": str(result.method),
        "paths": int(result.paths),
        "seed": seed,
        "caveats": list(result.caveats),
    }
    if scenario.mirrors_log:
        answer["wait"]["one_run"] = _range_of_one_run(scenario, seed)
    answer["warnings"] = list(_warnings(scenario, answer["wait"].get("one_run")))
    if rtol is not None and not result.converged:
        answer["warnings"].append(f"Stopped at {result.paths:,} paths, short of --rtol {rtol:g}.")
    return {key: value for key, value in answer.items() if value is not None}


def _work(customers: int | None, paths: int | None, rtol: float | None) -> dict[str, Any]:
    if rtol is not None:
        return {"rtol": rtol}
    return {"paths": paths or int(np.clip(_BUDGET // (customers or _STEADY_LENGTH), 100, 100_000))}


def _facts(log: Log) -> Answer:
    names = (
        "customers",
        "service_mean",
        "arrival_mean",
        "observed_wait",
        "runs",
        "servers",
        "unit",
        "columns",
    )
    skipped = {reason: lines.tolist() for reason, lines in log.skipped.items()}
    return {name: getattr(log, name) for name in names} | {"skipped": skipped, "notes": list(log.notes)}


def _estimate(result: jq.Result) -> Answer:
    return {"mean": float(result.mean[0]), "stderr": float(result.stderr[0])}


def _derivatives(result: jq.Result, name: str, mean: float, order: int) -> list[Answer]:
    """The derivatives in one mean alone, turned from those in its stretch."""

    def pure(tree: Any, k: int) -> float:
        for _ in range(k):
            tree = tree[name]
        return float(tree) / mean**k

    return [
        {
            "order": k,
            "mean": pure(result.mean[k], k),
            "stderr": pure(result.stderr[k], k),
            "unbiased": bool(result.unbiased[k]),
        }
        for k in range(1, order + 1)
    ]


def _what_ifs(scenario: Scenario, measure: jq.Average | jq.SteadyState, paths: int, seed: int) -> Iterator[Answer]:
    """Simulates each change on the same random numbers: near saturation a Taylor step is far off."""
    for change, name, stretch in _WHAT_IFS:
        load = scenario.load * (stretch if name == "service_mean" else 1 / stretch)
        wait = None
        if scenario.customers or load < 1 - 1e-6:
            theta = _AS_IT_IS | {name: stretch}
            wait = _estimate(jq.derivatives(scenario.model, theta, measure, order=0, paths=paths, seed=seed))
        yield {"change": change, **scenario.means, name: scenario.means[name] * stretch, "wait": wait}


def _range_of_one_run(scenario: Scenario, seed: int) -> list[float]:
    """Where the average wait of a log like this one falls, 95 times in 100."""
    model, steps = scenario.model(_AS_IT_IS), scenario.customers or 1
    batch = int(np.clip(4_000_000 // steps, 1, 2000))
    keys = jax.random.split(jax.random.key(seed), batch * -(-100 // batch))

    def average_wait(key: jax.Array) -> jax.Array:
        return jq.simulate(model, key, method=jq.IPA()).wait.mean()

    waits = jax.jit(lambda keys: jax.lax.map(average_wait, keys, batch_size=batch))(keys)
    return np.quantile(np.asarray(waits, dtype=float), [0.025, 0.975]).tolist()


def _warnings(scenario: Scenario, one_run: list[float] | None) -> Iterator[str]:
    if scenario.load >= 1:
        yield (
            f"Work arrives {scenario.load:.3g} times as fast as it can be done, so the wait grows with the "
            "length of the run. Check the units and the number of servers."
        )
    if (log := scenario.log) is None:
        return
    if one_run and (observed := log.observed_wait) is not None and not one_run[0] <= observed <= one_run[1]:
        yield (
            f"The observed wait, {figure(observed)}, is outside the model's range for one run. The model "
            "misses something, such as breaks, priorities or a change of staff; take its figures as rough."
        )
    if left_out := sum(len(lines) for reason, lines in log.skipped.items() if reason != "a total"):
        reasons = "; ".join(reason for reason in log.skipped if reason != "a total")
        yield f"The model leaves out {left_out:,} of the log's {log.customers + left_out:,} rows ({reasons})."
    if np.ptp(log.run_servers) and scenario.mirrors_log:
        yield f"The number of servers varies, and the model keeps {scenario.servers}. --where picks out runs."
    if log.customers < 30:
        yield f"A log of {log.customers} customers says little about the queue; take the model as rough."
    if scenario.customers is None:
        yield "A steady state has one mean throughout, so it leaves out any rushes in the log."
