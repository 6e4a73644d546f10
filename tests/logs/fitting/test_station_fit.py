"""Fits to logs whose truth is known. A plain loop makes them, and shares nothing with the library."""

import heapq
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxqueue as jq
from jaxqueue.logs.fitting import calibration, demand, holding, patience, priorities, staff
from jaxqueue.logs.fitting.station import fit_station, needs_station
from jaxqueue.logs.fitting.visits import Grid, Visits
from jaxqueue.logs.log import Log, Unserved
from jaxqueue.planning.analysis import log_analysis

BANK = Path(__file__).parents[4] / "shared" / "logs" / "call-centre.txt"
HOUR, OPENING = 60.0, 540.0


def day(random, rates, servers, mean_patience, classes, group, ranked):
    """Rows of arrival, wait, service and class. The service of someone who gave up is NaN."""
    arrivals = np.concatenate([HOUR * (i + random.random(random.poisson(rate * HOUR))) for i, rate in enumerate(rates)])
    coming = [(at, random.integers(classes)) for at in np.sort(arrivals).repeat(group)]
    changes, ends, line, rows = list(HOUR * np.arange(1, len(servers))), [], [], []
    while coming or line:
        now = min(ends[:1] + changes[:1] + [at for at, _ in coming[:1]])
        ends, changes = [end for end in ends if end > now], [at for at in changes if at > now]
        while coming and coming[0][0] <= now:
            at, kind = coming.pop(0)
            heapq.heappush(line, (kind * ranked, at, kind, random.exponential(mean_patience)))
        while line and len(ends) < servers[min(int(now // HOUR), len(servers) - 1)]:
            _, at, kind, limit = heapq.heappop(line)
            service = random.gamma(4, 0.5) if at + limit >= now else np.nan
            rows.append((at, min(now - at, limit), service, kind))
            ends = sorted([*ends, now + service]) if service > 0 else ends
    return sorted(rows)


def logged(rates, servers, days=10, mean_patience=1e12, classes=1, group=1, ranked=True):
    random = np.random.default_rng(0)
    rows = [
        (run, *row) for run in range(days) for row in day(random, rates, servers, mean_patience, classes, group, ranked)
    ]
    run, at, wait, service, kind = np.transpose(rows)
    run, served, label = run.astype(int), ~np.isnan(service), kind.astype(int).astype(str)
    first = at[served][np.diff(run[served], prepend=-1) > 0]
    at = at - first[run]
    gone = Unserved(at[~served], wait[~served], run[~served], label[~served]) if not served.all() else None
    parts = at[served], service[served], wait[served], run[served], np.arange(served.sum()), np.full(days, max(servers))
    return Log(*parts, "min", {}, {}, (), unserved=gone, run_starts=OPENING + first, classes=label[served])


@pytest.fixture(scope="module")
def centre():
    return logged([0.5, 2.0, 0.5], [1, 4, 2], mean_patience=5.0)


def test_the_profile_is_pooled_by_the_clock_and_keeps_its_rush(centre):
    fit = fit_station(centre, HOUR, calibrate=False)
    assert fit.starts[:3] == ("09:00", "10:00", "11:00")
    errors = np.sqrt(np.array([0.5, 2.0, 0.5]) / (10 * HOUR))
    assert np.all(np.abs(fit.profile[:3] - [0.5, 2.0, 0.5]) < 4.5 * errors)
    assert not fit.profile[3:].any()
    assert fit.rates.sum() * HOUR == pytest.approx(centre.customers + len(centre.unserved.run))


def test_shifts_are_found_from_those_who_are_busy_while_someone_waits(centre):
    visits = Visits.of(centre)
    at_work, _ = staff.at_work(visits, Grid.of(visits, HOUR))
    assert np.median(at_work, axis=0)[:3] == pytest.approx([1, 4, 2], abs=0.3)


def test_a_days_volume_is_its_own_only_beyond_chance():
    is_open, random = np.ones((40, 6)), np.random.default_rng(0)
    for volumes in (np.ones(40), np.resize([0.5, 1.5], 40)):
        shape, found = demand.shape_and_volumes(random.poisson(100 * volumes[:, None] * is_open), is_open)
        assert found * shape.mean() / 100 == pytest.approx(volumes, abs=0.15 if np.ptp(volumes) else 0.04)


def test_patience_allows_for_those_who_were_served_first():
    random = np.random.default_rng(0)
    limits, offers = random.exponential(5, 40_000), random.exponential(3, 40_000) * (random.random(40_000) < 0.7)
    waits, served = np.minimum(limits, offers), offers <= limits
    times, _ = patience.quantiles(waits, served)
    assert np.quantile(times, [0.25, 0.5, 0.9]) == pytest.approx(-5 * np.log([0.75, 0.5, 0.1]), rel=0.08)
    assert np.median(waits[~served]) < 0.5 * np.median(limits)  # The waits of those who gave up say far too little.


@pytest.mark.parametrize("ranked", [True, False])
def test_classes_count_only_if_the_order_of_service_shows_priority(ranked):
    visits = Visits.of(logged([0.9], [2], classes=2, ranked=ranked))
    assert priorities.levels(visits, [])[1] == (("0", "1") if ranked else ())


def test_groups_are_told_from_a_coarse_clock():
    pairs = fit_station(logged([0.3], [2], group=2), calibrate=False)
    assert "in groups of 2" in pairs.words["arrival"]
    rounded = np.floor(np.random.default_rng(0).exponential(1.0, 2000).cumsum())
    log = jq.logs.read(pd.DataFrame({"Arrival": rounded, "Service time": 0.5}))
    assert demand.leaders(Visits.of(log)).all()


def test_the_simpler_model_is_kept_where_the_log_needs_no_more(centre):
    assert needs_station(centre)
    assert not needs_station(logged([0.4], [1]))


def test_a_queue_that_was_there_at_the_start_keeps_the_server_from_the_log():
    fit = fit_station(logged([0.3, 0.3, 0.3], [0, 1, 1], days=1), HOUR / 4, calibrate=False)
    assert fit.servers[0, :12].tolist() == [0] * 4 + [1] * 8


def test_a_till_is_held_only_until_the_next_start():
    log = logged([0.45], [1], days=20)
    assert holding.as_held(log) == (log, None)
    held, note = holding.as_held(Log(**{**vars(log), "service_times": log.service_times + 6}))
    assert held.service_mean == pytest.approx(log.service_mean, rel=0.03)
    assert "free sooner" in note


def test_the_description_counts_as_one_would_by_hand():
    clock = ["09:00", "09:30", "13:00"], ["09:00", "10:00", "13:00"], ["10:00", "10:30", "14:00"]
    log = jq.logs.read(pd.DataFrame(dict(zip(("Arrival", "Start", "End"), clock, strict=True))))
    found = log_analysis.describe(log, None, 60.0)
    first = found.by_hour[0]
    assert (first.name, first.arrivals, first.wait, first.service_level) == ("09:00", 2, 900, 0.5)
    assert (first.queue_length, first.occupancy) == pytest.approx((0.5, 1))
    assert found.overall.service_level == pytest.approx(2 / 3)


@pytest.mark.parametrize(("target", "number"), [(8.0, 2.0), (0.125, 0.5), (1e3, 4.0)])
def test_a_calibration_finds_its_number_or_stops_at_an_end(target, number):
    assert calibration.solve(lambda x: x**3, target, (0.0, 4.0), 0.3) == pytest.approx(number, rel=0.01)


def test_a_centre_is_explained_on_figures_that_were_not_calibrated_and_reported(centre):
    answer = jq.planning.analyze(centre, within=1.0, order=0, paths=128)
    wait, abandoned, level = answer.comparisons
    assert answer.explains_log
    assert not (abandoned.calibrated or level.calibrated)
    assert answer.wait.mean == pytest.approx(wait.observed, rel=0.1)
    assert answer.abandoned.mean == pytest.approx(centre.abandoned, abs=0.02)
    assert answer.service_level.mean == pytest.approx(level.observed, abs=0.05)
    assert answer.what_if[-1].change.startswith("One more server at")
    assert answer.what_if[-1].abandoned.mean < answer.abandoned.mean
    assert "Day by day" in answer.to_html()


def test_a_model_that_fails_leads_with_that(monkeypatch):
    """Serving the latest arrival first keeps the average wait, but lets far more start at once."""
    random = np.random.default_rng(0)
    arrivals, services = random.exponential(1.0, 3000).cumsum(), random.exponential(0.85, 3000)
    starts, stack, free, come = np.empty(3000), [], 0.0, 0
    for _ in range(3000):
        while come < 3000 and (arrivals[come] <= free or not stack):
            stack, come = [*stack, come], come + 1
        starts[stack[-1]] = max(free, arrivals[stack[-1]])
        free = starts[stack[-1]] + services[stack.pop()]
    monkeypatch.setattr(jq.planning.waits, "BOOTSTRAP_LIMIT", 0)
    table = pd.DataFrame({"arrival": arrivals, "start": starts, "end": starts + services})
    answer = jq.planning.analyze(table, within=2.0, order=0, paths=128)
    assert answer.explains_log is False
    assert repr(answer).startswith("The model does not explain this log: the share who start service within 2 is")
    assert "cuts the average wait" not in repr(answer)


@pytest.mark.skipif(not BANK.exists(), reason="the real logs are not beside the checkout")
def test_the_banks_priority_is_recorded_only_for_those_who_queue():
    log = jq.logs.read(BANK, columns={"arrival": "vru_exit", "wait": "q_time", "service": "ser_time"}, unit="s")
    fit = fit_station(log, calibrate=False)
    assert (fit.classes, fit.period) == ((), 1800)
    assert "only for those who queue" in fit.notes[0]
