"""`analyze`: a queue's wait, its derivatives, and what changes would do to it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Unpack

import numpy as np

from jaxqueue import checks
from jaxqueue.caveats import Kind, kind_of
from jaxqueue.planning import arguments, waits
from jaxqueue.planning.analysis import judgement, outcomes, station_analysis, station_scenario
from jaxqueue.planning.analysis.analysis_answer import WHAT_IFS, Analysis, WhatIf, Work, caveats_in, derivatives_in
from jaxqueue.planning.answer import Estimate
from jaxqueue.planning.arguments import LogSource, Reading, named
from jaxqueue.planning.scenario import AS_IT_IS, Scenario, Stretch, build

if TYPE_CHECKING:
    from jaxqueue.files.distribution_spec import Spec
    from jaxqueue.logs import Log
    from jaxqueue.planning.analysis.station_scenario import Options, StationScenario


def analyze(
    log: LogSource | None = None,
    *,
    arrival: str | None = None,
    service: str | None = None,
    servers: int | Sequence[int] | None = None,
    customers: int | None = None,
    steady_state: bool = False,
    patience: str | None = None,
    waiting_room: int | None = None,
    rates: float | Sequence[float] | None = None,
    period: float | None = None,
    within: float | None = None,
    order: int = 2,
    paths: int | None = None,
    rtol: float | None = None,
    seed: int = 0,
    unit: str | None = None,
    **reading: Unpack[Reading],
) -> Analysis:
    """Tell how the average wait responds to faster service or more demand.

    Args:
        log: A file, a DataFrame or a `Log`. The arguments below override what it gives, and supply what it lacks.
        arrival: The gaps between arrivals, such as `"exponential:mean=1"`.
        service: The service times, such as `"gamma:mean=0.7,cv=0.5"`.
        servers: A number, or one for each period. By default the log's, or 1.
        customers: The length of a run that starts empty. By default the log's, or 100.
        steady_state: The long run, in place of such a run.
        patience: How long a customer will wait before giving up, such as `"exponential:mean=2"`.
        waiting_room: The places for those who wait. An arrival who finds none is blocked.
        rates: In place of `arrival`, Poisson arrivals in a unit of time: one rate, or one for each period.
        period: The length of each period.
        within: The limit of the service level, which is the share of all arrivals whose service starts within it.
        order: The highest derivative.
        paths: How many to simulate. By default 100,000, or fewer if they are long.
        rtol: In place of `paths`, simulate until the highest derivative is this precise.
        seed: One seed gives one answer.
        unit: Of the log's bare numbers, as for `jq.logs.read`.
        **reading: The other options of `jq.logs.read`.

    Returns:
        The wait and its derivatives, the shares, what-ifs, and for a log its description and a verdict.

    Raises:
        TypeError: If an argument is of the wrong kind.
        ValueError: If the log cannot be read, the arguments describe no queue, or no method is unbiased for it.

    Example:
        >>> import jaxqueue as jq
        >>> desk = {"arrival": "exponential:mean=1", "service": "exponential:mean=0.7", "customers": 8}
        >>> analysis = jq.planning.analyze(**desk, order=1)
        >>> analysis.what_if[0].wait.mean < analysis.wait.mean
        True
    """
    given, servers = station_scenario.options(patience, waiting_room, rates, servers, period)
    customers, within = arguments.count("customers", customers), arguments.amount("within", within, zero=True)
    paths, seed = arguments.count("paths", paths, least=2), checks.seed(seed)
    arguments.require_one_length(customers, steady_state)
    if paths is not None and rtol is not None:
        raise ValueError(f"{named('paths')} fixes the work and {named('rtol')} the precision. Pass one of them.")
    if rtol is not None and not 0 < arguments.number("rtol", rtol) < 1:
        raise ValueError(f"{named('rtol')} must be between 0 and 1, such as 0.01 for 1%, not {rtol}.")
    if arrival is not None and given.rates:
        raise ValueError(f"{named('arrival')} and {named('rates')} both describe the arrivals. Pass one of them.")
    gaps, services = arguments.distributions(log, arrival, service, "analyze", has_rates=bool(given.rates))
    found, work = arguments.read(log, unit, reading), Work(order, paths, rtol, seed)
    if found is None and not given.are_given:
        scenario = build(None, gaps, services, servers, customers, steady_state)
    elif found is None:
        assert services is not None
        scenario = station_scenario.described(gaps, services, servers or 1, customers, steady_state, given)
    else:
        scenario = _of_log(found, gaps, services, servers, customers, steady_state, given)
        scenario = replace(scenario, source=arguments.file_name(log))
    if isinstance(scenario, Scenario):
        answer, scenario = _of_queue(scenario, within, work)
    else:
        answer = _of_station(scenario, found, within, work)
    if found is not None:
        answer = _with_description(replace(answer, log=found), scenario)
    answer = replace(answer, warnings=tuple(_warnings(answer, scenario)))
    object.__setattr__(answer, "_scenario", scenario)
    return answer


def _of_log(
    log: Log,
    gaps: Spec | None,
    services: Spec | None,
    servers: int | None,
    customers: int | None,
    steady_state: bool,
    given: Options,
) -> Scenario | StationScenario:
    """The simplest model that holds what the log and the arguments show."""
    # These load pandas, which a queue without a log does not need.
    from jaxqueue.logs.fitting import holding, station
    from jaxqueue.planning.analysis import log_analysis, rushes

    held, note = holding.as_held(log)
    if note and servers and servers > 1:  # The caller knows that the services which overlap had servers of their own.
        log = held = replace(log, run_servers=np.full(log.runs, servers))
        note = None
    keeps_the_clock = log.arrival_times is not None and not (gaps or given.rates or customers or steady_state)
    if keeps_the_clock and (given.are_given or station.needs_station(log)):
        return log_analysis.fitted_station(log, services, servers, given)
    if given.are_given:
        return log_analysis.described_station(held, gaps, services, servers, customers, steady_state, given=given)
    scenario = build(held, gaps, services, servers, customers, steady_state)
    scenario = rushes.corrected(scenario) if scenario.mirrors_log else scenario
    return replace(scenario, notes=(*scenario.notes, note)) if note else scenario


def _of_queue(scenario: Scenario, within: float | None, work: Work) -> tuple[Analysis, Scenario]:
    answer = _with_what_ifs(_as_it_is(scenario, within, work), scenario)
    if scenario.log is None:
        return answer, scenario
    from jaxqueue.planning.analysis import log_analysis

    answer, scenario = log_analysis.with_queue_judged(replace(answer, abandoned=Estimate(0, 0)), scenario)
    return _with_log_ranges(answer, scenario), scenario


def _of_station(scenario: StationScenario, log: Log | None, within: float | None, work: Work) -> Analysis:
    answer = station_analysis.analyze(scenario, within, work)
    if log is not None:
        answer = replace(answer, fits={}, checks=())
    if scenario.arrivals is None:
        return answer
    if log is None or scenario.fit is None:
        return station_analysis.with_periods(answer, scenario, outcomes.runs_of(scenario, within or 0.0, work.seed))
    from jaxqueue.planning.analysis import log_analysis

    runs = outcomes.runs_of(scenario, log_analysis.limit_of(log, within), work.seed)
    return log_analysis.with_station_judged(station_analysis.with_periods(answer, scenario, runs), scenario, runs, log)


def _with_description(answer: Analysis, scenario: Scenario | StationScenario) -> Analysis:
    from jaxqueue.planning.analysis import log_analysis

    log, fit = (scenario.log, None) if isinstance(scenario, Scenario) else (answer.log, scenario.fit)
    assert log is not None
    explains = None if answer.comparisons is None else all(one.agrees for one in answer.comparisons)
    return replace(answer, observed=log_analysis.describe(log, fit, answer.within), explains_log=explains)


def _as_it_is(scenario: Scenario, within: float | None, work: Work) -> Analysis:
    result = work.derivatives(scenario.model, scenario.mean_of("wait"), work.paths_for(scenario))
    return Analysis(
        log=scenario.log,
        model=scenario.facts(),
        wait=waits.wait_in(result),
        service_level=_service_level(scenario, AS_IT_IS, within, int(result.paths), work.seed),
        within=within,
        derivatives=derivatives_in(result, scenario.means),
        what_if=(),
        method=str(result.method),
        paths=int(result.paths),
        converged=bool(result.converged),
        seed=work.seed,
        caveats=(*caveats_in(result), *scenario.caveats()),
    )


def _service_level(
    scenario: Scenario, stretch: Stretch, within: float | None, paths: int, seed: int
) -> Estimate | None:
    if within is None:
        return None
    result = waits.simulate(scenario, stretch, paths=paths, seed=seed, quantity=lambda record: record.wait <= within)
    return result and Estimate(result.mean[0], result.stderr[0])


def _with_what_ifs(answer: Analysis, scenario: Scenario) -> Analysis:
    """Simulates each change on the same random numbers: near saturation a Taylor step is far off."""
    what_ifs, caveats = [], list(answer.caveats)
    for change, stretch in WHAT_IFS.items():
        result = waits.simulate(scenario, stretch, paths=answer.paths, seed=answer.seed)
        means = {name: mean * stretch[name] for name, mean in scenario.means.items()}
        level = _service_level(scenario, stretch, answer.within, answer.paths, answer.seed)
        wait = result and waits.wait_in(result)
        what_ifs.append(
            WhatIf(
                change,
                means["service_mean"],
                means["arrival_mean"],
                load=scenario.load_at(stretch),
                wait=wait,
                service_level=level,
            )
        )
        # Its other caveats are the answer's own, but for the length of the warm-up.
        if result and Kind.STILL_DRIFTING in map(kind_of, result.caveats):
            caveats.append(f"With {change} the wait was still drifting, so it may be far from steady.")
    return replace(answer, what_if=tuple(what_ifs), caveats=tuple(caveats))


def _with_log_ranges(answer: Analysis, scenario: Scenario) -> Analysis:
    if scenario.log is None or not scenario.fitted:
        return answer
    is_long = scenario.customers is None or max(scenario.customers, scenario.log.customers) > waits.BOOTSTRAP_LIMIT
    if is_long and not scenario.given_the_log:
        which = f"more than {waits.BOOTSTRAP_LIMIT:,} customers" if scenario.customers else "a steady state"
        caveat = f"The uncertainty of the log itself is not estimated for {which}."
        return replace(answer, caveats=(*answer.caveats, caveat))
    bare = [answer.wait, *(one.wait for one in answer.what_if)]
    now, *changed = waits.with_log_ranges(scenario, [AS_IT_IS, *WHAT_IFS.values()], bare, answer.seed)
    what_ifs = tuple(replace(one, wait=wait) for one, wait in zip(answer.what_if, changed, strict=True))
    return replace(answer, wait=now, what_if=what_ifs)


def _warnings(answer: Analysis, scenario: Scenario | StationScenario) -> Iterator[str]:
    """Advice on arguments is a last sentence of its own, which the report leaves out."""
    if failure := judgement.failure(answer.comparisons, answer.unit):
        yield f"{failure} Do not rely on its what-ifs."
    if answer.model.load >= 1 and (isinstance(scenario, Scenario) or not scenario.sheds_load):
        yield (
            f"Work arrives {answer.model.load:.3g} times as fast as it can be done, so the wait grows with the "
            "length of the run. Check the units and the number of servers."
        )
    if isinstance(scenario, Scenario):
        yield from scenario.warnings()
    elif answer.log is not None:
        from jaxqueue.logs.log import ABANDONED, cautions

        skipped = {
            why: lines for why, lines in answer.log.skipped.items() if why != ABANDONED or not scenario.sheds_load
        }
        gone = len(answer.log.skipped.get(ABANDONED, ())) if ABANDONED not in skipped else 0
        yield from cautions(replace(answer.log, skipped=skipped), modelled=gone)
    yield from (check.text for check in answer.checks or () if check.status == "warn")
    if not answer.converged:
        yield (
            f"The simulation stopped at {answer.paths:,} paths, short of the precision that was asked for. "
            f"Raise {named('rtol')}, or fix the work with {named('paths')}."
        )
