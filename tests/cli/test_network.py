from functools import partial
from pathlib import Path

import jax
import pytest

import jaxqueue as jq
from jaxqueue.files import network_file
from tests.cli.running import assert_estimates, assert_keys, run, run_json

SAMPLES, EXAMPLES = Path(__file__).parents[1] / "promises" / "samples", Path(__file__).parents[2] / "examples"
RACE = """version = 1
model = "project"
activity = [{name = "[red]a", duration = "exponential:mean=1"}, {name = "b", duration = "exponential:rate=0.5"}]
"""

network, answer_to = partial(run, "network"), partial(run_json, "network")


def departures(path, jobs=None):
    return jq.simulate(network_file.read(path, jobs), jax.random.key(0)).departure.tolist()


def sample(name):
    return (SAMPLES / f"v1_{name}.toml").read_text("utf-8")


@pytest.mark.parametrize(
    ("name", "exact"),
    {
        "line": [4, 8, 12],
        "kanban": [4, 7, 10],
        "fork_join": [3, 7, 11],
        "event_graph": [6, 7, 12, 13],
        "project": [6],
    }.items(),
)
def test_version_1_files_keep_their_meaning(name, exact):
    assert departures(SAMPLES / f"v1_{name}.toml") == exact


@pytest.mark.parametrize("name", ["line", "project"])
def test_the_examples_load(name):
    assert network_file.kind_of_network(network_file.read(EXAMPLES / f"{name}.toml")) == name


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_files_are_read_as_people_save_them(tmp_path, encoding, newline):
    (path := tmp_path / "model.toml").write_bytes(sample("line").replace("\n", newline).encode(encoding))
    assert network_file.read(path).stations == ("Säge", "weld")
    assert departures(path) == [4, 8, 12]


def test_gains_and_shares_match_those_of_a_race_of_exponentials(tmp_path):
    (path := tmp_path / "race.toml").write_text(RACE)
    longer = lambda a, b: a + b - a * b / (a + b)
    answer = answer_to(path)
    slow, fast = answer["stations"]
    assert_keys(answer, "model jobs makespan cycle_time throughput stations arrival_share paths seed caveats")
    assert (slow["name"], slow["mean"], fast["name"], answer["throughput"]) == ("b", 2, "[red]a", None)
    assert_estimates(answer["makespan"], longer(1, 2), 0.007)
    # Without common random numbers, a gain's error would be above the makespan's.
    assert_estimates(slow["gain"], longer(1, 2) - longer(1, 1.8), 0.001)
    assert_estimates(fast["gain"], longer(1, 2) - longer(0.9, 2), 0.001)
    assert_estimates(slow["share"], 16 / 21, 0.002)
    text = network(path).stdout
    assert text.startswith("Making b 10% faster cuts the makespan") and "[red]a" in text
    assert answer_to(path, "--seed", 1)["makespan"] != answer["makespan"] == answer_to(path)["makespan"]


def test_jobs_overrides_the_file_and_arrivals_are_not_ranked():
    answer = answer_to(SAMPLES / "v1_fork_join.toml", "--jobs", 5, "--paths", 2)
    assert (answer["jobs"], answer["paths"], answer["makespan"]["mean"]) == (5, 2, 19)
    assert answer["throughput"]["mean"] == pytest.approx(5 / 19)
    assert answer["arrival_share"]["mean"] == pytest.approx(16 / 19)
    gains = {station["name"]: station["gain"]["mean"] for station in answer["stations"]}
    assert gains == pytest.approx({"weld": 0.3, "cut": 0}, abs=1e-5)


def test_a_file_without_jobs_gives_the_long_run(tmp_path):
    (path := tmp_path / "model.toml").write_text(sample("event_graph").replace("jobs = 4", ""))
    answer = answer_to(path, "--paths", 100)
    assert answer["makespan"] is None and answer["cycle_time"]["mean"] == pytest.approx(3, rel=1e-4)
    assert [station["gain"]["mean"] for station in answer["stations"]] == pytest.approx([0.25, 0.05], rel=1e-3)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("line", "version = 1", "version = 3", "Unknown version 3"),
        ("line", "version = 1", "version = true", "Unknown version True"),
        ("line", "version = 1", "", "no version"),
        ("line", 'model = "line"', "", "names no model"),
        ("line", '"line"', '"lien"', "Did you mean 'line'?"),
        ("line", "jobs", "job", "key in the top of the file: 'job'"),
        ("line", "jobs = 3", "jobs = 0", "jobs in the file must be at least 1"),
        ("line", "jobs = 3", "", "load at weld is 6"),
        ("line", "buffer", "bufer", "key in station 'Säge': 'bufer'"),
        ("line", "buffer = 0", "buffer = -1", "buffer in station 'Säge' must be at least 0"),
        ("line", "buffer = 0", "buffer = 1.5", "buffer in station 'Säge' must be a whole number"),
        ("line", "buffer = 0", "jobs = 5", "above the first [[table]]"),
        ("line", '"weld"', '"weld"\nbuffer = 1', "the last, 'weld', has none"),
        ("line", '"weld"', '"Säge"', "used again by station 2"),
        ("line", '"weld"', '"arrival"', "In station 2: The name 'arrival' is reserved"),
        ("line", 'name = "weld"', "", "no name in station 2"),
        ("line", '"weld"', "“weld”", "line 14"),
        ("line", '"deterministic:value=3"', "3", "service in station 'weld' must be text"),
        ("line", "deterministic:value=3", "normal:mean=3", "service in station 'weld', 'normal:mean=3'"),
        ("line", '"before"', '"during"', "Unknown blocking 'during'"),
        ("kanban", "cards = 1", "cards = 0", "cards in station 'cut' must be at least 1"),
        ("kanban", "cards", "buffer", "key in station 'cut': 'buffer'"),
        ("event_graph", "tokens = 2", "tokens = 0", "Deadlock: the circuit load → haul → back → load"),
        ("event_graph", "tokens = 2", "tokens = -2", "tokens in arc 4"),
        ("event_graph", 'to = "haul"', 'to = "hall"', "event in arc 2: 'hall'"),
        ("project", '["dig",', '["dug",', "after['pour']: 'dug'"),
        ("project", '["dig",', '["pour",', "Deadlock"),
        ("project", '["dig", "order"]', "3", "after['pour'] must be a list"),
    ],
)
def test_a_bad_file_exits_with_2_and_names_the_place(tmp_path, name, old, new, message):
    (path := tmp_path / "model.toml").write_text(sample(name).replace(old, new), "utf-8")
    result = network(path)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr and "--column" not in result.stderr


def test_a_missing_file_and_jobs_for_a_project_are_refused(tmp_path):
    for arguments, message in [
        ([tmp_path / "none.toml"], "none.toml"),
        ([SAMPLES / "v1_project.toml", "--jobs", 2], "Leave out --jobs"),
    ]:
        result = network(*arguments)
        assert result.exit_code == 2 and message in result.stderr


def test_an_output_that_takes_no_time_is_refused(tmp_path):
    text = sample("event_graph").replace('output = "haul"', 'output = "back"')
    (path := tmp_path / "model.toml").write_text(text.replace('{ from = "haul", to = "back" },', ""))
    result = network(path, "--paths", 2)
    assert result.exit_code == 2 and "nothing that takes time" in result.stderr
