"""Simulates what the report's charts show: the wait under changes, the course of a run, and the inputs' spread."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import jax
import numpy as np
from jaxtyping import Float, Int

from jaxqueue.files.distribution_spec import Spec
from jaxqueue.logs.fitting import spread
from jaxqueue.planning import waits
from jaxqueue.planning.answer import plain
from jaxqueue.planning.scenario import AS_IT_IS, Scenario, Stretch
from jaxqueue.planning.waits import Wait
from jaxqueue.report.chart_data import SHARES, Curve, Figures, Series, Shape, Times, Traffic, Waits

if TYPE_CHECKING:
    from jaxqueue.logs import Log
    from jaxqueue.logs.fitting.inputs import Input

Spell = Int[np.ndarray, " customers"]

_PERCENTS = np.arange(-20, 21, 5)
# Customers to simulate for one point of a curve, which is read by eye.
_BUDGET = 4_000_000
# Closer to saturation a steady state takes very long to reach, and its wait dwarfs the rest of the curve.
_HIGHEST_LOAD = 0.97


def simulate(scenario: Scenario, now: Wait, paths: int, seed: int) -> Figures:
    """`now` is the wait as it is. With the analysis's `paths` and `seed`, the charts share its random numbers."""
    return Figures(
        *speed_and_demand(scenario, now, paths, seed),
        servers(scenario, now, paths, seed),
        services(scenario),
        gaps(scenario),
        traffic(scenario.log) if scenario.log else None,
        waits_through_the_day(scenario, seed),
    )


def speed_and_demand(scenario: Scenario, now: Wait, paths: int, seed: int) -> tuple[Curve, Curve]:
    """Against the change in service times, and in the rate of arrivals, in percent."""
    at, factors = _PERCENTS.tolist(), (1 + _PERCENTS / 100).tolist()
    stretches = [AS_IT_IS | {"service_mean": factor} for factor in factors]
    stretches += [AS_IT_IS | {"arrival_mean": 1 / factor} for factor in factors]
    paths = min(paths, max(20, scenario.paths_for(_BUDGET)))
    found = plain(_waits(scenario, now, seed, stretches, paths, max(_HIGHEST_LOAD, scenario.load)))
    return Curve(at, found[: len(at)], paths), Curve(at, found[len(at) :], paths)


def servers(scenario: Scenario, now: Wait, paths: int, seed: int) -> Curve:
    """Against the number of servers. It takes the answer's paths, since its figures stand beside the answer's."""

    def wait(count: int) -> Wait | None:
        if count == scenario.servers:
            return now
        return _waits(replace(scenario, servers=count), now, seed, [AS_IT_IS], paths, waits.HIGHEST_LOAD)[0]

    counts = list(range(max(1, scenario.servers - 1), scenario.servers + 2))
    return Curve(counts, [plain(wait(count)) for count in counts], paths)


def _waits(
    scenario: Scenario, now: Wait, seed: int, stretches: Sequence[Stretch], paths: int, highest_load: float
) -> list[Wait | None]:
    results = (waits.simulate(scenario, one, paths=paths, seed=seed, highest_load=highest_load) for one in stretches)
    found = [result and waits.wait_in(result) for result in results]
    return waits.with_log_ranges(scenario, stretches, found, seed) if now.log_range else found


def traffic(log: Log) -> Traffic | None:
    if log.arrival_times is None or not log.arrival_times.any():
        return None
    edges, spell = _spells(log.arrival_times)
    spells, first = len(edges) - 1, np.r_[True, np.diff(log.run) != 0]
    # A run counts only for as long as it lasted, and its first arrival only starts the clock.
    lengths = log.arrival_times[np.roll(first, -1)]
    open_for = np.clip(lengths[:, None] - edges[:-1], 0, np.diff(edges)).sum(0)
    arriving = np.bincount(spell[~first], minlength=spells) / open_for
    work = _averages(log.service_times / log.run_servers[log.run], spell, spells)
    return Traffic(edges, arriving, 1 / np.where(work > 0, work, np.nan))


def waits_through_the_day(scenario: Scenario, seed: int) -> Waits | None:
    """The model's mean, and the range of 95% of its runs. None in a steady state."""
    if (customers := scenario.customers) is None:
        return None
    log, observed = scenario.log, None
    times = log.arrival_times if log and scenario.mirrors_log else None
    if log and times is not None:
        edges, spell = _spells(times)
        at = (edges[:-1] + edges[1:]) / 2
        observed = None if log.waits is None else _averages(log.waits, spell, len(at))
    else:
        spells = min(customers, 50)
        spell = np.arange(customers) * spells // customers
        at = _averages(np.arange(1.0, customers + 1), spell, spells)
    runs = _waits_in_runs(scenario, spell, len(at), seed)
    low, high = np.quantile(runs, [0.025, 0.975], axis=0)
    return Waits(at, times is not None, runs.mean(0), low, high, observed)


def _spells(times: Float[np.ndarray, " customers"]) -> tuple[Float[np.ndarray, " edges"], Spell]:
    spells = int(np.clip(np.sqrt(len(times)), 2, 24))
    edges = np.linspace(0, times.max(), spells + 1)
    return edges, np.digitize(times, edges[1:-1], right=True)


def _averages(values: Float[np.ndarray, " customers"], spell: Spell, spells: int) -> Series:
    return np.bincount(spell, values, spells) / _sizes(spell, spells)


def _sizes(spell: Spell, spells: int) -> Series:
    """NaN for a spell without customers, which has no average and is left blank."""
    sizes = np.bincount(spell, minlength=spells)
    return np.where(sizes > 0, sizes, np.nan)


def _waits_in_runs(scenario: Scenario, spell: Spell, spells: int, seed: int) -> Float[np.ndarray, "paths spells"]:
    model = scenario.model(AS_IT_IS)
    totals = spread.between_runs(model, seed, lambda waits: jax.ops.segment_sum(waits, spell, spells))
    return totals / _sizes(spell, spells)


def services(scenario: Scenario) -> Shape:
    log = scenario.log
    return shape(scenario.service, log and log.service_times, None)


def gaps(scenario: Scenario) -> Shape:
    log = scenario.log
    if log is None or log.arrival_times is None:
        return shape(scenario.arrival, None, None)
    # A model of the whole log has a step for each night, which is not a gap.
    within = np.diff(log.run) == 0 if scenario.customers == log.customers else None
    return shape(scenario.arrival, log.gaps, within)


def shape(source: Spec | Input, times: Times | None, steps: np.ndarray | None) -> Shape:
    observed = None if times is None or not len(times) else _quantiles(times)
    if isinstance(source, Spec):
        law, profile = source(source.mean), np.ones(1)
    else:
        law, profile = replace(source, profile=1.0)(), np.atleast_1d(source.profile)
        if steps is not None and len(profile) > 1:
            profile = profile[steps]
    # Each time is a draw about the overall mean, scaled by its step's local mean.
    draws = np.asarray(jax.jit(lambda shares: law.quantile(shares))(SHARES), float)
    return Shape(_quantiles(np.outer(draws, _quantiles(profile))), observed)


def _quantiles(times: np.ndarray) -> Times:
    return np.quantile(times, SHARES, method="inverted_cdf")
