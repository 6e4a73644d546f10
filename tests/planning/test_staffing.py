"""Plans are judged by the exact chain, which the search never sees."""

import csv
import functools
import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxqueue as jq
from jaxqueue.planning.staffing import erlang, search
from tests.checking import STANDARD_ERRORS
from tests.cli.running import run, run_json

EXAMPLES = Path(__file__).parents[2] / "examples"
DAY, CALLS = EXAMPLES / "forecast.csv", np.array([12, 30, 66, 96, 84, 54, 42, 72, 60, 27])
PATIENCE = {"patience": "exponential:mean=240"}
LEVEL = {"within": 20, "share": 0.8, **PATIENCE}
STEADY = {"calls": 100, "period": 1800, "handling": 180}


@pytest.fixture(autouse=True)
def fewer_paths(monkeypatch):
    monkeypatch.setattr(search, "_MOST_PATHS", 4096)


def chain(servers, calls=CALLS, handling=360, patience=240):
    rates = {"arrival_rate": np.asarray(calls) / 900, "service_rate": 1 / handling}
    return jq.exact.station_day(**rates, servers=list(servers), period=900, patience_mean=patience, within=20)


def servers(periods):
    return [period.servers for period in periods]


def assert_agree(estimates, exact, max_stderr):
    mean, stderr = np.array([(one.mean, one.stderr) for one in estimates]).T
    assert np.all(stderr < max_stderr)
    assert np.all(np.abs(mean - exact) < STANDARD_ERRORS * stderr)


def forecast(calls, starts="2026-03-02 09:00"):
    starts = pd.date_range(starts, periods=len(calls), freq="15min") if isinstance(starts, str) else starts
    return pd.DataFrame({"start": starts, "calls": calls, "AHT (s)": 360})


@functools.cache
def day():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(search, "_MOST_PATHS", 2**15)
        return jq.planning.staff(DAY, **LEVEL, shrinkage=0.3, shifts=EXAMPLES / "shifts.csv")


def test_the_plan_is_as_lean_as_the_best_known_and_meets_the_level_by_the_exact_chain():
    plan = day()
    exact = chain(servers(plan.periods))
    assert plan.total.servers <= 251 and exact.service_level.min() >= 0.795
    for name, max_stderr in {"service_level": 0.003, "wait": 0.2, "abandoned": 0.001}.items():
        assert_agree([getattr(period, name) for period in plan.periods], getattr(exact, name), max_stderr)
        assert_agree([getattr(plan.total, name)], np.average(getattr(exact, name), weights=CALLS), max_stderr)


def test_erlang_c_hires_more_and_fails_the_same_check():
    plan = day()
    usual = [period.erlang_c for period in plan.periods]
    exact = chain(servers(usual)).service_level
    assert plan.erlang_c.servers == 267 and exact.min() < 0.57
    assert plan.erlang_c.misses == tuple(np.array([period.start for period in plan.periods])[exact < 0.8])
    assert_agree([one.service_level for one in usual], exact, 0.003)


def test_the_what_ifs_and_the_slopes_are_the_chains():
    plan = day()
    staffed = servers(plan.periods)
    changes = [lambda x: chain(staffed, CALLS * (1 + x / 100)), lambda x: chain(staffed, handling=360 + x)]
    for what_if, changed in zip(plan.what_if, changes, strict=True):
        slopes = (changed(0.01).service_level - changed(-0.01).service_level) / 0.02
        assert what_if.by_derivative
        assert_agree([what_if.slope], np.average(slopes, weights=CALLS), 2e-4)
        assert_agree([what_if.outcome.service_level], np.average(changed(10).service_level, weights=CALLS), 0.002)
        then = changed(what_if.fails_after).service_level
        first = [period.start for period in plan.periods].index(what_if.first_to_fail)
        assert abs(then[first] - 0.8) < 0.007 and then.min() > 0.793


def test_the_roster_covers_the_people_needed_and_is_simulated():
    plan = day()
    assert all(p.rostered >= p.people >= p.servers / 0.7 - 1e-9 > p.people - 1 for p in plan.periods)
    rostered = [period.roster for period in plan.periods]
    exact = chain(servers(rostered)).service_level
    assert exact.min() >= 0.795 and not plan.roster.outcome.misses
    assert np.abs([one.service_level.mean for one in rostered] - exact).max() < 0.007


def test_the_roster_is_the_cheapest_of_all_and_a_name_stays_text():
    names = ["<b>early</b>", "late", "long", "noon"]
    table = {"start": ["09:00", "10:00", "09:00", "09:45"], "end": ["10:15", "11:30", "11:30", "10:30"]}
    shifts = pd.DataFrame({"name": names, **table, "breaks": ["", "", "10:05-10:10", ""], "cost": [5, 6, 8, 4]})
    covers = np.array([list(map(int, row)) for row in ("1111100000", "0000111111", "1111011111", "0001110000")])
    plan = jq.planning.staff(DAY, **LEVEL, shifts=shifts)
    counts = np.array(list(itertools.product(range(42), repeat=3)))
    lacking = (np.array(servers(plan.periods)) - counts @ covers[:3]).clip(0)
    costs = counts @ [5, 6, 8] + 4 * lacking.max(1)
    assert plan.roster.cost == costs[~lacking[:, covers[3] == 0].any(1)].min()
    assert "&lt;b&gt;early" in plan.to_html() and "<b>early" not in plan.to_html()


@pytest.mark.parametrize(("name", "limit"), [("wait", 6.0), ("abandoned", 0.03)])
def test_other_targets_hold_and_leave_no_server_to_spare(name, limit):
    plan = jq.planning.staff(DAY, within=20, **{f"max_{name}": limit}, **PATIENCE)
    staffed = np.array(servers(plan.periods))
    assert getattr(chain(staffed), name).max() < 1.03 * limit
    assert all(getattr(chain(staffed - one), name).max() > 0.9 * limit for one in np.eye(10, dtype=int))
    assert (plan.erlang_c is None) == (name == "abandoned")


def test_a_target_for_the_whole_day_is_cheaper_and_just_met():
    plan = jq.planning.staff(DAY, **LEVEL, whole_day=True)
    assert plan.total.servers < 245
    assert 0.795 < np.average(chain(servers(plan.periods)).service_level, weights=CALLS) < 0.812


def test_a_forecasts_error_is_allowed_for():
    plan = jq.planning.staff(DAY, **LEVEL, forecast_error=0.15)
    (nodes, weights), spread = np.polynomial.hermite_e.hermegauss(15), np.sqrt(np.log1p(0.15**2))
    factors = np.exp(spread * nodes - spread**2 / 2)
    levels = [chain(servers(plan.periods), CALLS * factor).service_level for factor in factors]
    exact = np.average(levels, 0, weights * factors)
    assert plan.total.servers > 254 and exact.min() > 0.795
    assert_agree([period.service_level for period in plan.periods], exact, 0.006)


def test_days_with_closed_nights_start_empty_and_a_lull_needs_nobody():
    short = np.array([40, 60, 0, 0, 30, 20])
    starts = forecast(CALLS).start.tolist() + forecast(short, "2026-03-03 09:00").start.tolist()
    plan = jq.planning.staff(forecast([*CALLS, *short], starts), **LEVEL)
    for calls, periods in ((CALLS, plan.periods[:10]), (short, plan.periods[10:])):
        exact = chain(servers(periods), calls).service_level[calls > 0]
        assert exact.min() > 0.795
        assert_agree([period.service_level for period in periods if period.calls], exact, 0.008)
    assert plan.periods[13].servers == 0


def test_one_seed_gives_one_plan_from_python_and_the_command(tmp_path):
    flags = "--within", 20, "--share", 0.8, "--patience", PATIENCE["patience"], "--seed", 3
    answer = run_json("staff", DAY, *flags, "--csv", tmp_path / "plan.csv", "--report", tmp_path / "plan.html")
    assert answer == jq.planning.staff(DAY, **LEVEL, seed=3).to_dict()
    rows = list(csv.DictReader((tmp_path / "plan.csv").read_text().splitlines()))
    assert [(row["start"], int(row["servers"]), float(row["service_level"])) for row in rows] == [
        (period["start"], period["servers"], period["service_level"]["mean"]) for period in answer["periods"]
    ]
    assert (tmp_path / "plan.html").read_text().count("<svg") == 2
    assert "exists" in run("staff", DAY, *flags, "--csv", tmp_path / "plan.csv").output


def test_a_steady_period_has_erlangs_exact_figures():
    (period,) = jq.planning.staff(**STEADY, within=20, share=0.8).periods
    assert (period.servers, period.service_level.mean) == (14, pytest.approx(0.88835, abs=1e-5))
    (period,) = jq.planning.staff(**STEADY, within=20, share=0.9, patience="exponential:mean=300").periods
    assert (period.servers, period.service_level.mean) == (14, pytest.approx(0.916792, abs=1e-5))
    assert jq.planning.staff(**STEADY, max_occupancy=0.5).total.servers == 20


def test_a_steady_period_that_must_be_simulated_agrees_with_them():
    (period,) = jq.planning.staff(**STEADY, within=20, share=0.9, patience="weibull:mean=300,cv=1").periods
    assert period.servers == 14
    assert_agree([period.service_level, period.abandoned], [0.916792, 0.013984], 0.002)


@pytest.mark.parametrize(("load", "count"), [(0.3, 1), (10.0, 13), (180.0, 190)])
def test_the_spreadsheets_formula_is_the_exact_one(load, count):
    found = erlang.figures(np.array([load]), np.array([2.0]), np.array([count]), 0.0)
    assert found["wait"] == pytest.approx(
        float(jq.exact.mmc_wait(arrival_rate=load / 2, service_rate=0.5, servers=count)), 1e-4
    )


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("DAY --within 20 --share 80", "For 80%, write --share 0.8"),
        ("DAY --within 20 --share 0.8 --shrinkage 30", "write --shrinkage 0.3"),
        ("DAY --within 20 --share 0.8 --shrinkage 1", "nobody is left"),
        ("DAY --within 20 --share 1", "No staffing meets --share 1"),
        ("DAY --max-wait 0", "No staffing meets --max-wait 0"),
        ("DAY --within 20 --share 0", "Any staffing meets"),
        ("DAY --share 0.8", "add --within 20"),
        ("DAY --within 20", "Give a target"),
        ("DAY --within nan --share 0.8", "finite number"),
        ("DAY --max-abandoned 0.05", "needs callers who give up"),
        ("DAY --max-occupancy 0.001", "the limit is 9,000"),
        ("DAY --max-wait 9 --calls 5", "leave out the file"),
        ("DAY --max-wait 9 --csv DAY --force", "itself"),
        ("DAY --max-wait 9 --shifts SHIFTS", "11:00 has no shift"),
        ("--max-wait 9 --calls 5", "--calls 100 --period 1800 --handling 180"),
        ("--max-wait 9 --shifts SHIFTS", "needs a forecast"),
    ],
)
def test_bad_input_is_named_with_its_cure(flags, message, tmp_path):
    (shifts := tmp_path / "shifts.csv").write_text("start,end\n09:00,11:00\n")
    (copy := tmp_path / "day.csv").write_bytes(DAY.read_bytes())
    result = run("staff", *({"DAY": copy, "SHIFTS": shifts}.get(word, word) for word in flags.split()))
    assert result.exit_code == 2 and message in result.output
