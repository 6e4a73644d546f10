import math
import subprocess
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import jaxqueue as jq
from jaxqueue.caveats import Caveat, Kind
from jaxqueue.planning import waits
from tests.cli.running import assert_estimates, assert_keys, run, run_json

CANTEEN = Path(__file__).parents[3] / "shared" / "logs" / "canteen.csv"
MM1 = ["--arrival", "exponential:rate=0.5", "--service", "exponential:mean=1.4"]

analyze, answer_to = partial(run, "analyze"), partial(run_json, "analyze")


def average_wait(service, gap):
    """Of two M/M/1 customers: the first never waits."""
    return service**2 / (service + gap) / 2


def test_the_wait_its_derivatives_and_the_what_ifs_match_a_closed_form():
    answer = answer_to(*MM1, "--customers", 2, "--order", 3, "--paths", 400_000)
    service, gap = 1.4, 2.0
    assert_keys(answer, "model wait derivatives what_if method paths converged seed caveats warnings")
    assert_estimates(answer["wait"], average_wait(service, gap), share=0.01)
    for name, other in (("service_mean", gap), ("arrival_mean", service)):
        assert [entry["order"] for entry in answer["derivatives"][name]] == [1, 2, 3]
        for k, entry in enumerate(answer["derivatives"][name], 1):
            exact = other**2 * (-1) ** k * math.factorial(k) / (service + gap) ** (k + 1) / 2
            assert_estimates(entry, exact + (0.5 if (name, k) == ("service_mean", 1) else 0), share=0.1)
            assert entry["unbiased"] is True
    means = {one["change"]: (one["service_mean"], one["arrival_mean"]) for one in answer["what_if"]}
    assert means["10% faster service"] == pytest.approx((0.9 * service, gap))
    assert means["10% more arrivals"] == pytest.approx((service, gap / 1.1))
    for one in answer["what_if"]:
        exact = average_wait(one["service_mean"], one["arrival_mean"])
        assert_estimates(one["wait"], exact, share=0.01)
        # On common random numbers the two errors mostly cancel.
        base_error = answer["wait"]["mean"] - average_wait(service, gap)
        assert abs(one["wait"]["mean"] - exact - base_error) < answer["wait"]["stderr"]


def test_a_what_if_at_the_brink_of_overload_does_not_sink_the_answer():
    flags = ["--arrival", "exponential:mean=1", "--service", "exponential:mean=0.909", "--steady-state"]
    answer = answer_to(*flags, "--order", 0, "--paths", 500)
    assert_estimates(answer["wait"], 0.909**2 / 0.091, share=0.02)
    for one in answer["what_if"]:
        if one["change"] in ("10% slower service", "10% more arrivals"):
            assert (one["load"], one["wait"]) == (pytest.approx(0.9999), None)
        else:
            assert_estimates(one["wait"], one["service_mean"] * one["load"] / (1 - one["load"]), share=0.02)
    assert "too near overload" in analyze(*flags, "--order", 0, "--paths", 500).stdout


def test_a_run_that_falls_short_of_its_precision_says_so_in_the_commands_own_words(monkeypatch):
    def capped(*arguments, uncapped=jq.derivatives, **options):
        return uncapped(*arguments, **options, max_paths=100_000 if "rtol" in options else None)

    monkeypatch.setattr(jq, "derivatives", capped)
    answer = answer_to(*MM1, "--customers", 2, "--order", 0, "--rtol", 1e-6)
    assert (answer["converged"], answer["caveats"]) == (False, [])
    assert "Raise --rtol" in answer["warnings"][0]


def write_log(path, header="arrival,start,end"):
    """A queue whose server takes a long break."""
    rows, free = [header, "1,,"], 0
    for n in range(40):
        arrival = 10 * n + n * n % 7
        start = max(arrival, free) + 200 * (n == 5)
        free = start + 5 + n % 4
        rows.append(f"{arrival},{start},{free}")
    path.write_text("\n".join([*rows, "395,600,590"]))
    return path


def test_a_log_is_told_in_plain_words_with_its_text_intact_and_warnings_apart(tmp_path):
    path = write_log(tmp_path / "log.csv", header="[red]arrival\x1b[2J,start,end")
    result = analyze(path, "--order", 0, "--paths", 128)
    assert result.exit_code == 0, result.output
    assert result.stdout.index("What the log shows") < result.stdout.index("What if")
    assert "[red]arrival" in result.stdout
    assert "\x1b" not in result.output
    assert "abandoned before service): line 2." in result.stdout
    assert "The model leaves out 1 of" in result.stderr
    assert "Warning" not in result.stdout
    for text in (
        "95% range, given the log",
        "Families for the gaps",
        "Staff: in each period",
        "pass  Everyone was served",
    ):
        assert text in result.stdout


@pytest.mark.parametrize(("own", "ends"), [(2, [5, 20]), (3, [5, 30]), (1, [2.5, 20])])
def test_the_logs_range_is_stretched_to_the_side_from_which_refits_miss_the_fit(own, ends):
    refits = np.repeat([1.0, 2.0, 4.0], 20)
    assert waits._range_about(10.0, np.array([own, *refits])) == pytest.approx(ends)


@pytest.mark.parametrize("rush", [False, True])
def test_a_fit_that_smooths_a_rush_says_that_it_may_understate_the_wait(tmp_path, rush):
    gaps = [3, 7] * 10 + ([0.3, 0.7] if rush else [3, 7]) * 10 + [3, 7] * 10
    path = tmp_path / "log.csv"
    path.write_text("gap,service\n" + "".join(f"{gap},2\n" for gap in gaps))
    caveats = answer_to(path, "--order", 0, "--paths", 2000)["caveats"]
    assert any("understate" in caveat for caveat in caveats) == rush


def test_a_what_if_that_had_not_settled_is_named(monkeypatch):
    def unsettled(scenario, stretch, simulate=waits.simulate, **options):
        result = simulate(scenario, stretch, **options)
        return (
            replace(result, caveats=(Caveat(Kind.STILL_DRIFTING, "Any words."),))
            if stretch["service_mean"] > 1
            else result
        )

    monkeypatch.setattr(waits, "simulate", unsettled)
    [caveat] = answer_to(*MM1, "--customers", 2, "--order", 0, "--paths", 1000)["caveats"]
    assert caveat.startswith("With 10% slower service the wait was still drifting")


def test_a_flag_supplies_the_arrivals_that_a_log_lacks(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text("service (min)\n" + "12\n" * 5)
    refused = analyze(path)
    assert refused.exit_code == 2
    assert "--arrival" in refused.stderr
    answer = answer_to(path, "--arrival", "deterministic:value=10", "--order", 0, "--paths", 100)
    assert answer["wait"]["mean"] == pytest.approx(4)  # 0, 2, 4, 6 and 8
    assert (answer["log"]["unit"], answer["log"]["observed_wait"]) == ("min", None)
    assert "1.2 times as fast" in answer["warnings"][0]


@pytest.mark.skipif(not CANTEEN.exists(), reason="the real logs are not beside the checkout")
def test_the_canteen_needs_no_flags_and_its_model_is_near_the_observed_wait():
    answer = answer_to(CANTEEN, "--order", 3, "--paths", 20_000)
    assert answer["log"]["observed_wait"] == pytest.approx(120.27, abs=0.005)
    assert answer["wait"]["mean"] == pytest.approx(120.27, rel=0.25)
    low, high = answer["wait"]["one_run"]
    assert low < 120.27 < high
    for wait in [answer["wait"], *(one["wait"] for one in answer["what_if"])]:
        low, high = wait["log_range"]
        assert low < wait["mean"] - 20 * wait["stderr"] < wait["mean"] + 20 * wait["stderr"] < high
    assert [check["status"] for check in answer["checks"]] == ["pass"] * 6
    assert answer["model"]["arrival"].startswith(answer["fits"]["arrival"][0]["family"].lower())
    assert all(entry["unbiased"] for entries in answer["derivatives"].values() for entry in entries)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "--arrival and --service"),
        (MM1[:2], "--arrival and --service"),
        (["absent.csv"], "absent.csv"),
        (["."], "Give the path"),
        ([*MM1, "--service", "normal:mean=1"], "families are"),
        ([*MM1, "--arrival", "Check-in"], "--column arrival=Check-in"),
        ([*MM1, "--service", "exponential:0.7"], "exponential:mean=0.7"),
        ([*MM1, "--service", "exponential:mean=0,7"], "point for decimals"),
        ([*MM1, "--service", "exponential:mean=1,mean=2"], "--service"),
        ([*MM1, "--service", "exponential:mean=-1"], "mean"),
        ([*MM1, "--arrival", "exponential:mean=nan"], "--arrival"),
        ([*MM1, "--service", "uniform:low=2,high=1"], "low"),
        ([*MM1, "--service", "deterministic:value=0"], "positive"),
        ([*MM1, "--customers", 0], "--customers"),
        ([*MM1, "--customers", 5, "--steady-state"], "--steady-state"),
        ([*MM1, "--paths", 10, "--rtol", 0.1], "--rtol"),
        ([*MM1, "--rtol", "nan"], "--rtol"),
        ([*MM1, "--unit", "min"], "describe a log"),
        ([*MM1, "--servers", 0], "--servers"),
        ([*MM1, "--servers", "2,2.5"], "whole numbers"),
        ([*MM1, "--servers", "2,3"], "--period"),
        ([*MM1, "--servers", "2,0", "--period", 5], "last period has no servers"),
        ([*MM1, "--servers", "2,3", "--period", 5, "--steady-state"], "Leave out --steady-state"),
        ([*MM1, "--period", 5], "--rates or --servers"),
        ([*MM1, "--rates", 2], "Pass one of them"),
        ([*MM1[2:], "--rates", "1,-2", "--period", 1], "--rates must be"),
        ([*MM1[2:], "--rates", "0,0", "--period", 1], "no arrivals"),
        ([*MM1[2:], "--rates", "1,2", "--servers", "1,2,3", "--period", 1], "2 entries and --servers has 3"),
        ([*MM1, "--patience", "3"], "--patience"),
        ([*MM1, "--within", -1], "--within"),
        (["log.csv", "--column", "start"], "equals sign"),
        (["--arrival", "deterministic:value=2", "--service", "deterministic:value=1"], "density"),
    ],
)
def test_bad_input_exits_with_status_2_and_names_the_cause(arguments, message):
    result = analyze(*arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


def test_help_runs_as_a_module_and_loads_no_pandas():
    command = [sys.executable, "-X", "importtime", "-m", "jaxqueue", "analyze", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "Usage: jaxqueue analyze" in done.stdout
    assert "pandas" not in done.stderr
