"""What a caller in Python gets. The figures themselves are held to exact values through the command."""

import dataclasses
import json
from pathlib import Path

import pytest

import jaxqueue as jq
from tests.cli.running import run

DESK = {"arrival": "exponential:mean=2", "service": "exponential:mean=1.4", "customers": 2}
LOG = Path(__file__).parents[2] / "examples" / "log.csv"


def test_python_and_the_command_give_one_answer():
    answer = jq.planning.analyze(**DESK, order=0, paths=1000)
    flags = [word for name, value in DESK.items() for word in (f"--{name}", value)] + ["--order", 0, "--paths", 1000]
    assert run("analyze", *flags).stdout.strip() == repr(answer)
    assert json.loads(run("analyze", *flags, "--json").stdout) == answer.to_dict()
    with pytest.raises(dataclasses.FrozenInstanceError):
        answer.seed = 1


def test_a_name_stays_text_in_a_notebook_and_in_the_report(tmp_path):
    line = jq.Line(services={"<script> a": jq.Exponential(mean=1.0)}, jobs=2)
    answer = jq.planning.analyze_network(line, paths=100)
    answer.report(tmp_path / "line.html")
    for page in (answer._repr_html_(), (tmp_path / "line.html").read_text("utf-8")):
        assert "&lt;script&gt;" in page and "<script>" not in page
    with pytest.raises(ValueError, match=r"must end in \.html"):
        answer.report(tmp_path / "log.csv")


@pytest.mark.parametrize(
    ("question", "arguments", "message"),
    [
        ("analyze", {}, "both `arrival` and `service`"),
        ("analyze", DESK | {"servers": 0}, "`servers` must be at least 1"),
        ("analyze", DESK | {"steady_state": True}, "`steady_state`"),
        ("analyze", DESK | {"service": 0.7}, "`service` must be text"),
        ("analyze", DESK | {"costumers": 3}, "Unknown argument 'costumers'"),
        ("analyze", DESK | {"sheet": "Monday"}, "describe a log"),
        ("choose_capacity", DESK | {"max_wait": "1"}, "`max_wait` must be a number"),
        ("choose_capacity", DESK | {"wait_cost": 1}, "Pass `speed_cost`, `server_cost` or both"),
        ("book_appointments", {"service": DESK["service"], "customers": 101}, "at most 100"),
        ("book_appointments", {"service": DESK["service"], "customers": 3, "round_to": 5}, "`round_to` needs the unit"),
        ("analyze_network", {"network": 3}, "`network` must be"),
    ],
)
def test_an_error_names_the_argument_and_no_flag(question, arguments, message):
    with pytest.raises((TypeError, ValueError), match=message) as raised:
        getattr(jq.planning, question)(**arguments)
    assert "--" not in str(raised.value)


def test_the_sample_log_is_read_whole():
    log = jq.logs.read(LOG)
    assert (log.customers, log.runs, log.servers, log.skipped) == (300, 5, 1, {})
