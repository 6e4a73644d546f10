"""What `analyze` adds for a log: its description, the station that it needs, and the verdict on its model."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np

import jaxqueue as jq
from jaxqueue.files.distribution_spec import Spec
from jaxqueue.logs.fitting import checks, description, spread
from jaxqueue.logs.fitting.station import StationFit, fit_station
from jaxqueue.logs.fitting.tally import Tally
from jaxqueue.logs.fitting.visits import Grid, Visits
from jaxqueue.logs.log import Log
from jaxqueue.planning.analysis import judgement, station_scenario
from jaxqueue.planning.analysis.analysis_answer import Analysis
from jaxqueue.planning.analysis.station_scenario import Options, StationFacts, StationScenario
from jaxqueue.planning.arguments import named
from jaxqueue.planning.scenario import AS_IT_IS, Scenario


def fitted_station(log: Log, service: Spec | None, servers: int | None, given: Options) -> StationScenario:
    """The log's own days, or an average one if there are servers by period."""
    fit = fit_station(log, given.period)
    rates, staff, words = fit.rates, fit.servers, dict(fit.words)
    if given.shifts:
        rates = np.trim_zeros(fit.profile, "b")[None]
        if len(given.shifts) != rates.size:
            raise ValueError(
                f"{named('servers')} has {len(given.shifts)} entries, but the log's day has {rates.size} periods of "
                f"{fit.period:g}, from {fit.starts[0]}. Give one for each, or pass another {named('period')}."
            )
        staff, words["staff"] = np.array([given.shifts]), "as given, on an average day"
    elif servers:
        staff = np.full(rates.shape, servers)
        words.pop("staff", None)
    patience = given.patience(given.patience.mean) if given.patience else fit.patiences
    mean, is_open = (service or fit.service).mean, rates > 0
    facts = StationFacts(
        *(words["arrival"], str(service or words["service"]), mean, fit.arrival_mean, int(staff.max())),
        customers=max(1, round(rates.sum() * fit.period)),
        load=float(rates.sum() * (mean + fit.away) / max((staff * fit.open_share(rates))[is_open].sum(), 1e-9)),
        patience=str(given.patience) if given.patience else words.get("patience"),
        waiting_room=given.waiting_room,
        period=fit.period,
        staffing=words.get("staff"),
        classes=fit.classes or None,
    )
    return StationScenario(
        arrival=lambda stretch: fit.arrivals(rates.ravel() / stretch),
        service=lambda stretch: service(stretch * mean) if service else fit.services(stretch * mean),
        patience=patience,
        servers=staff.ravel(),
        horizon=None,
        arrivals=rates * fit.period,
        facts=facts,
        starts=fit.starts[: rates.shape[1]],
        fit=fit,
        mirrors_log=not (service or servers or replace(given, period=None).are_given),
    )


def described_station(
    log: Log, gaps: Spec | None, service: Spec | None, servers: int | None, *length: Any, given: Options
) -> StationScenario:
    """The arguments give the day, and the log whatever they leave out, with one mean throughout."""
    flat = jq.logs.fit(log, customers=1, local_means=False, resample=False)
    if (arrival := gaps or flat.arrival) is None and not given.rates:
        raise ValueError(f"The log has no arrival times. Give {named('arrival')} or {named('rates')}.")
    if log.abandoned and not (gaps or given.rates):  # Those who gave up came too.
        assert flat.arrival is not None
        arrival = replace(flat.arrival, mean=flat.arrival.mean * (1 - log.abandoned))
    customers, steady_state = length
    staff = servers or log.servers
    found = station_scenario.described(arrival, service or flat.service, staff, customers, steady_state, given)
    if given.patience or log.unserved is None or not log.gaps.any():
        return found
    fit = fit_station(log, calibrate=False)
    return replace(found, patience=fit.patience, facts=replace(found.facts, patience=fit.words.get("patience")))


def describe(log: Log, fit: StationFit | None, within: float | None) -> description.Description | None:
    if log.arrival_times is None:
        return None
    if fit is not None:
        return description.describe(fit.visits, fit.grid, fit.staff, within)
    visits = Visits.of(log)
    grid = Grid.of(visits, description.step_of(visits))
    return description.describe(visits, grid, log.run_servers[grid.run, None].astype(float), within)


def limit_of(log: Log, within: float | None) -> float:
    """Without a limit from the caller, the model is judged on the share who wait no longer than the log's average."""
    return float(f"{log.observed_wait or 0:.2g}") if within is None else within


def with_queue_judged(answer: Analysis, scenario: Scenario) -> tuple[Analysis, Scenario]:
    """The scenario gains the range of a wait that was calibrated."""
    log, simulated = scenario.log, None
    assert log is not None
    if scenario.mirrors_log:
        limit = limit_of(log, answer.within)
        simulated, levels = spread.between_runs(
            scenario.model(AS_IT_IS), answer.seed, lambda waits: jnp.stack([waits.mean(), (waits <= limit).mean()])
        ).T
        one_run = tuple(np.quantile(simulated, [0.025, 0.975]).tolist())
        answer = replace(answer, wait=replace(answer.wait, one_run=one_run))
        if scenario.is_calibrated:
            scenario = replace(scenario, given_the_log=judgement.given_the_log(simulated))
        if log.waits is not None:
            level = answer.service_level.mean if answer.service_level else levels.mean()
            in_time = np.mean(log.waits <= limit * (1 + 1e-9)) * (1 - log.abandoned)
            comparisons = (
                judgement.compare(
                    "wait", log.waits.mean(), answer.wait.mean, simulated, calibrated=scenario.is_calibrated
                ),
                judgement.compare("service_level", float(in_time), level, levels, limit=limit),
            )
            answer = replace(answer, comparisons=comparisons)
    trends = {name: one.trend for name, one in scenario.fitted.items()}
    found = tuple(checks.check_log(log, trends.get("arrival"), trends.get("service"), simulated))
    fits = {name: one.candidates for name, one in scenario.fitted.items()}
    return replace(answer, checks=found, fits=fits), scenario


def with_station_judged(answer: Analysis, scenario: StationScenario, runs: Tally, log: Log) -> Analysis:
    fit = scenario.fit
    assert fit is not None
    fits = {"arrival": fit.gap_candidates, "service": fit.service.candidates}
    answer = replace(answer, fits=fits, checks=(), caveats=(*answer.caveats, *fit.notes))
    whole = runs.sum(1, 2, 3)
    waits, factors = whole.figure("wait"), judgement.given_the_log(whole.figure("wait"))
    if not scenario.mirrors_log:
        caveat = "The uncertainty of the log itself is not estimated for a station that was changed."
        return replace(answer, caveats=(*answer.caveats, caveat))
    what_ifs = tuple(replace(one, wait=one.wait and one.wait.ranged(factors)) for one in answer.what_if)
    wait = replace(answer.wait.ranged(factors), one_run=judgement.middle(waits, 0.95))
    answer = replace(answer, wait=wait, what_if=what_ifs)
    if log.waits is None:
        return answer

    limit, visits = limit_of(log, answer.within), fit.visits
    found = [judgement.compare("wait", log.waits.mean(), wait.mean, waits, calibrated=bool(fit.calibrated))]
    if log.abandoned and answer.abandoned:
        is_set = bool(np.isnan(visits.wait).mean() > 0.1 * log.abandoned)  # Patience then came from this share.
        shares = whole.figure("abandoned")
        found.append(judgement.compare("abandoned", log.abandoned, answer.abandoned.mean, shares, calibrated=is_set))
    levels, in_time = whole.figure("service_level"), np.mean(visits.served & (visits.wait <= limit * (1 + 1e-9)))
    level = answer.service_level.mean if answer.service_level else np.nanmean(levels)
    found.append(judgement.compare("service_level", float(in_time), float(level), levels, limit=limit))
    order = [] if fit.classes else [checks.order(log)]
    days = checks.daily_waits(fit.daily_waits(), runs.sum(2, 3).figure("wait"))
    return replace(answer, comparisons=tuple(found), checks=(*days, *order))
