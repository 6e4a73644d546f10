"""`analyze`, for a queue that needs a station."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

import jaxqueue as jq
from jaxqueue.planning import waits
from jaxqueue.planning.analysis import outcomes
from jaxqueue.planning.analysis.analysis_answer import WHAT_IFS, Analysis, WhatIf, Work, caveats_in, derivatives_in
from jaxqueue.planning.analysis.station_scenario import StationScenario
from jaxqueue.planning.arguments import named
from jaxqueue.planning.scenario import AS_IT_IS, Stretch

if TYPE_CHECKING:
    from jaxqueue.logs.fitting.tally import Tally


# A log's station is costly to simulate, and its own uncertainty is far above that of so many customers.
_LOG_BUDGET = 4_000_000


def analyze(scenario: StationScenario, within: float | None, work: Work) -> Analysis:
    paths = work.paths_for(scenario, _LOG_BUDGET) if scenario.fit else work.paths_for(scenario)
    now = outcomes.simulate(scenario, AS_IT_IS, within, paths=paths, seed=work.seed)
    assert now is not None
    slopes, refusal = _slopes(scenario, work, paths, now["wait"])
    if slopes.paths != paths:  # The precision that was asked for has set their number.
        paths = int(slopes.paths)
        now = outcomes.simulate(scenario, AS_IT_IS, within, paths=paths, seed=work.seed) or now
    return Analysis(
        model=scenario.facts,
        wait=waits.wait_in(now["wait"]),
        within=within,
        derivatives=derivatives_in(slopes, scenario.means),
        what_if=tuple(what_if(name, scenario, one, within, paths, work.seed) for name, one in WHAT_IFS.items()),
        method=str(slopes.method),
        paths=paths,
        converged=bool(slopes.converged),
        seed=work.seed,
        caveats=tuple(dict.fromkeys([*caveats_in(now["wait"]), *caveats_in(slopes), *refusal])),
        **outcomes.shares_in(now),
    )


def with_periods(answer: Analysis, scenario: StationScenario, runs: Tally) -> Analysis:
    """Adds the figures of each period, and the what-if of one more server in the one with the most waiting in all."""
    assert scenario.arrivals is not None
    periods = outcomes.by_period(scenario, runs, answer.within)
    answer = replace(answer, periods=periods)
    if len(periods) == 1:
        return answer
    worst = int(np.argmax([one.arrivals * one.wait.mean if one.wait else 0 for one in periods]))
    servers = np.resize(scenario.servers, scenario.arrivals.shape)
    servers[:, worst] += 1
    start = periods[worst].start
    change = f"One more server {'at' if ':' in start else 'from time'} {start}"
    more = what_if(
        change, replace(scenario, servers=servers.ravel()), AS_IT_IS, answer.within, answer.paths, answer.seed
    )
    load = more.load * float(np.resize(scenario.servers, servers.shape).sum() / servers.sum())
    return replace(answer, what_if=(*answer.what_if, replace(more, load=load)))


def _slopes(scenario: StationScenario, work: Work, paths: int, wait: jq.Result) -> tuple[jq.Result, list[str]]:
    """The wait's derivatives. Where none is unbiased the other figures still stand, so that is only a caveat."""
    if work.order == 0 and work.rtol is None:
        return wait, []
    try:
        return work.derivatives(scenario.model, outcomes.wait_of(scenario), paths), []
    except ValueError as error:
        if work.order == 0:
            raise
        reason = str(error).partition("\n")[0]
        lower, refusals = _slopes(scenario, replace(work, order=work.order - 1), paths, wait)
        cure = f"A gamma or lognormal {named('service')} has them."
        return lower, refusals or [f"Derivatives from order {work.order} on are left out. {reason} {cure}"]


def what_if(
    change: str, scenario: StationScenario, stretch: Stretch, within: float | None, paths: int, seed: int
) -> WhatIf:
    results = outcomes.simulate(scenario, stretch, within, paths=paths, seed=seed)
    means = {name: mean * stretch[name] for name, mean in scenario.means.items()}
    wait = waits.wait_in(results["wait"]) if results else None
    return WhatIf(change, **means, load=scenario.load_at(stretch), wait=wait, **outcomes.shares_in(results))
