import csv
from functools import partial

import numpy as np
import pytest
from scipy import optimize, stats

from jaxqueue.planning import appointments, timetable
from tests.cli.running import assert_keys, run, run_json

THREE = ["--service", "gamma:mean=10,shape=2", "--customers", 3]

schedule, answer_to = partial(run, "schedule"), partial(run_json, "schedule")


def exact(times, mean, idle_cost=1.0, no_show=0.0, close=None, overtime_cost=0.0):
    """For Erlang-2 services, by following the number of phases in the system."""
    phases, come = np.arange(2 * len(times) + 1), 1 - no_show
    found, ahead = np.eye(len(phases))[0], [0.0]
    for gap in np.diff([*times, close] if close else times):
        present = no_show * found + come * np.roll(found, 2)
        found = present @ stats.poisson.pmf(phases[:, None] - phases, max(2 * gap / mean, 0))
        found[0] += 1 - found.sum()
        ahead.append(found @ phases * mean / 2)
    wait, overtime = come * sum(ahead[: len(times)]), sum(ahead[len(times) :])
    idle = times[-1] + ahead[len(times) - 1] - come * mean * (len(times) - 1)
    cost = wait + idle_cost * idle + overtime_cost * overtime
    return {"total_wait": wait, "idle": idle, "cost": cost} | ({"overtime": overtime} if close else {})


def assert_figures(answer, **session):
    own = exact(answer["appointments"], **session)["cost"]
    for one in [answer, *answer["alternatives"]]:
        truth = exact(one["appointments"], **session)
        for part, value in (truth | ({} if one is answer else {"extra_cost": truth["cost"] - own})).items():
            assert abs(one[part]["mean"] - value) < 4.5 * one[part]["stderr"] < 0.02 * own, part


def test_six_appointments_get_the_known_best_gaps():
    answer = answer_to("--service", "gamma:mean=1,shape=2", "--customers", 6, "--idle-cost", 1)
    assert answer["converged"] and answer["appointments"][0] == 0
    assert np.diff(answer["appointments"]) == pytest.approx([1.0475, 1.3508, 1.3686, 1.3203, 1.1312], abs=0.02)
    assert abs(answer["cost"]["mean"] - 3.436) < 4.5 * answer["cost"]["stderr"] < 0.03
    own = "appointments unit clock cost total_wait idle overtime best_gaps"
    assert_keys(answer, f"{own} alternatives model converged paths seed caveats warnings")
    equal, two = answer["alternatives"]
    assert (equal["name"], equal["appointments"]) == ("equal slots", [0, 1, 2, 3, 4, 5])
    assert (two["name"], two["appointments"]) == ("two at the start", [0, 0, 1, 2, 3, 4])
    assert_figures(answer, mean=1.0)
    assert equal["extra_cost"]["stderr"] < equal["cost"]["stderr"]  # On independent paths it would be the larger.


def test_overtime_no_shows_and_rounding_match_the_exact_chain(tmp_path):
    session = {"mean": 10.0, "idle_cost": 0.5, "no_show": 0.2, "close": 35.0, "overtime_cost": 2.0}
    flags = ["--idle-cost", 0.5, "--no-show", 0.2, "--close", "09:25", "--overtime-cost", 2]
    clock = ["--unit", "min", "--start", "8:50", "--round", 5, "--csv", tmp_path / "book.csv"]
    answer = answer_to(*THREE, *flags, *clock)
    best = optimize.minimize(lambda gaps: exact(np.r_[0, gaps.cumsum()], **session)["cost"], [8.0, 10.0]).x
    for found, gap in zip(answer["best_gaps"], best, strict=True):
        assert abs(found["mean"] - gap) < 4.5 * found["stderr"] < 0.02 * gap
    assert answer["appointments"] == [0, *(5 * np.round(best.cumsum() / 5))]
    assert answer["alternatives"][0]["name"] == "unrounded"
    assert_figures(answer, **session)
    with (tmp_path / "book.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [float(row["time (min)"]) for row in rows] == answer["appointments"]
    minutes = [530 + int(time) for time in answer["appointments"]]
    assert [row["clock"] for row in rows] == answer["clock"] == [f"{m // 60:02}:{m % 60:02}" for m in minutes]
    assert [path.name for path in tmp_path.iterdir()] == ["book.csv"]


def test_a_log_is_fitted_with_a_density_and_told_in_words(tmp_path):
    times = np.random.default_rng(0).gamma(2, 5, 400)
    (tmp_path / "log.csv").write_text("Service (min)\n" + "\n".join(f"{time:.3f}" for time in times))
    result = schedule(tmp_path / "log.csv", "--customers", 3, "--start", "09:00", "--round", 1)
    assert result.exit_code == 0, result.output
    for words in ("less than equal slots", "09:00", "Two at the start", "gamma, cv 0.", "400 customers"):
        assert words in result.stdout


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--customers", 3], "Give a log or --service"),
        (["--customers", 3, "--service", "deterministic:value=5"], "Every service takes 5"),
        ([*THREE, "--idle-cost", 0], "wider gaps are always better"),
        ([*THREE, "--idle-cost", "nan"], "--idle-cost must be a finite number"),
        ([*THREE, "--no-show", 10], "such as 0.1 for 10%"),
        ([*THREE, "--overtime-cost", 2], "needs --close"),
        ([*THREE, "--close", "12:00"], "needs --start"),
        ([*THREE, "--close", "noon"], "must be a length"),
        ([*THREE, "--close", 0.1], "Give it in the unit"),
        ([*THREE, "--start", "9:00"], "--start needs the unit"),
        ([*THREE, "--round", 5], "--round needs the unit"),
        ([*THREE, "--unit", "min", "--start", "25:00"], "24-hour clock"),
        ([*THREE, "--unit", "min", "--start", "9:00", "--close", "1:00"], "must be after --start"),
        ([*THREE, "--sheet", "Monday"], "describe a log"),
    ],
)
def test_bad_input_gets_a_message_and_status_2(flags, message):
    result = schedule(*flags)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


def test_a_file_is_replaced_only_by_force_and_the_log_never(tmp_path):
    (path := tmp_path / "book.csv").write_text("mine")
    assert "pass --force" in schedule(*THREE, "--csv", path).stderr
    assert "is the log itself" in schedule(path, *THREE, "--csv", path, "--force").stderr
    assert "is a folder" in schedule(*THREE, "--csv", tmp_path, "--force").stderr
    assert "a folder that exists" in schedule(*THREE, "--csv", tmp_path / "no" / "book.csv").stderr
    with pytest.raises(ValueError, match="File exists"):  # It appeared during the search.
        timetable.write(path, [0.0], None, None, force=False)
    assert path.read_text() == "mine"
    timetable.write(path, [0.0, 1.5], None, None, force=True)
    assert path.read_text() == "customer,time\n1,0\n2,1.5\n"
    assert list(tmp_path.iterdir()) == [path]


def test_the_clock_marks_the_next_day_and_keeps_seconds():
    assert timetable.on_the_clock([86_340, 86_399.7]) == ["23:59", "00:00 +1d"]
    assert timetable.on_the_clock([0, 61]) == ["00:00:00", "00:01:01"]


def test_rounding_books_nobody_after_closing():
    assert appointments._rounded(np.array([0, 7.4, 13.0]), 5.0, 14.0).tolist() == [0, 5, 10]
