"""Simulates a scenario, and gathers the answer as the object that `--json` prints."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

import numpy as np

import jaxqueue as jq
from jaxqueue.cli.scenario import Scenario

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
# Customers to simulate in all for the bootstrap of one what-if, and the longest log that gets one.
_BOOTSTRAP_BUDGET = 1_000_000
_BOOTSTRAP_LIMIT = 100_000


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
    if scenario.log is not None:
        _add_fits_and_checks(answer, scenario, scenario.log, seed)
        _add_bootstrap(answer, scenario, scenario.log, seed)
    answer["warnings"] = list(_warnings(scenario))
    answer["warnings"] += [check["text"] for check in answer.get("checks", ()) if check["status"] == "warn"]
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


def _add_fits_and_checks(answer: Answer, scenario: Scenario, log: Log, seed: int) -> None:
    from jaxqueue.logs import checks, spread  # They load pandas, which a queue without a log does not need.

    simulated = None
    if scenario.mirrors_log:
        simulated = spread.between_runs(scenario.model(_AS_IT_IS), seed)
        answer["wait"]["one_run"] = np.quantile(simulated, [0.025, 0.975]).tolist()
    trends = {name: one._trend for name, one in scenario.fitted.items()}
    found = checks.check_log(log, trends.get("arrival"), trends.get("service"), simulated)
    answer["checks"] = list(map(asdict, found))
    answer["fits"] = {name: list(map(asdict, one.candidates)) for name, one in scenario.fitted.items()}


def _add_bootstrap(answer: Answer, scenario: Scenario, log: Log, seed: int) -> None:
    """Gives each wait the range that the log's length leaves it, which no number of paths would narrow."""
    from jaxqueue.logs import spread

    if scenario.fit is None or not scenario.fitted:
        return
    if scenario.customers is None or (longest := max(scenario.customers, log.customers)) > _BOOTSTRAP_LIMIT:
        which = f"more than {_BOOTSTRAP_LIMIT:,} customers" if scenario.customers else "a steady state"
        answer["caveats"].append(f"The uncertainty of the log itself is not estimated for {which}.")
        return
    refits = int(np.clip(_BOOTSTRAP_BUDGET // (4 * longest), 40, 200))
    waits = spread.between_fits(
        lambda inputs, theta: replace(scenario, **inputs).model(theta),
        ({name: getattr(fit, name) for name in scenario.fitted} for fit in scenario.fit.bootstrap(refits, seed=seed)),
        [_AS_IT_IS, *(_AS_IT_IS | {name: stretch} for _, name, stretch in _WHAT_IFS)],
        paths=int(np.clip(_BOOTSTRAP_BUDGET // (refits * scenario.customers), 1, 256)),
        seed=seed,
    )
    for wait, own in zip([answer["wait"], *(one["wait"] for one in answer["what_if"])], waits.T, strict=True):
        wait["log_range"] = _range_about(wait["mean"], own)


def _range_about(wait: float, refitted: np.ndarray) -> list[float]:
    """The middle 95% of the refits, scaled so that their median is `wait`: refits smooth the rushes twice."""
    low, middle, high = np.quantile(refitted, [0.025, 0.5, 0.975]).tolist()
    return [wait * low / middle, wait * high / middle] if wait and middle else [0.0, max(wait, high)]


def _warnings(scenario: Scenario) -> Iterator[str]:
    if scenario.load >= 1:
        yield (
            f"Work arrives {scenario.load:.3g} times as fast as it can be done, so the wait grows with the "
            "length of the run. Check the units and the number of servers."
        )
    if (log := scenario.log) is None:
        return
    if left_out := sum(len(lines) for reason, lines in log.skipped.items() if reason != "a total"):
        reasons = "; ".join(reason for reason in log.skipped if reason != "a total")
        yield f"The model leaves out {left_out:,} of the log's {log.customers + left_out:,} rows ({reasons})."
    if np.ptp(log.run_servers) and scenario.mirrors_log:
        yield f"The number of servers varies, and the model keeps {scenario.servers}. --where picks out runs."
    if log.customers < 30:
        yield f"A log of {log.customers} customers says little about the queue; take the model as rough."
    if scenario.customers is None:
        yield "A steady state has one mean throughout, so it leaves out any rushes in the log."
