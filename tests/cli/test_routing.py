"""`jaxqueue network` on a network with routing."""

import json
from pathlib import Path
from xml.etree import ElementTree

import pytest

import jaxqueue as jq
from jaxqueue.files import network_file
from tests.promises.surface import SAMPLES, command

EXAMPLE = Path(__file__).parents[2] / "examples" / "emergency.toml"


def edited(folder, old, new):
    text = EXAMPLE.read_text("utf-8")
    assert old in text
    (file := folder / "network.toml").write_text(text.replace(old, new), "utf-8")
    return file


def test_it_names_the_bottleneck_and_draws_names_as_text(tmp_path):
    file, drawing = edited(tmp_path, '"doctors"', '"<b>&$1$"'), tmp_path / "network.svg"
    answer = json.loads(command("network", file, "--paths", 1024, "--json", "--drawing", drawing))
    triage, doctors, _ = answer["stations"]
    assert (answer["bottleneck"], doctors["load"]) == ("<b>&$1$", pytest.approx(0.756))
    assert abs(triage["count"]["mean"] - 0.8125) < 4 * triage["count"]["stderr"] < 0.012  # Pollaczek and Khinchine
    assert not [node for node in ElementTree.parse(drawing).iter() if node.tag.endswith("}b")]


def test_the_answer_reads_as_text_and_as_a_page():
    answer = jq.planning.analyze_network(SAMPLES / "v2_queueing_network.toml", paths=2)
    assert str(answer).startswith("The bottleneck is desk") and "urgent" in answer.to_html()
    with pytest.raises(ValueError, match=r"must end in \.svg"):
        answer.draw("network.toml")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("version = 2", "version = 1", "needs version = 2"),
        ("x-ray = 0.4", "xray = 0.4", "Did you mean 'x-ray'"),
        ("x-ray = 0.4", "x-ray = 40", "Row 'first visit' of routing sums to 40"),
        ("x-ray = 0.4", 'x-ray = "0.4"', "must give each class a chance"),
        ("next = {review = 1.0}", "", "Nobody reaches class 'review'"),
        ('name = "doctors"', 'name = "doctor"', "Did you mean 'doctor'"),
        ("servers = 3", "servers = 0", "servers in station 'doctors'"),
        ("servers = 3", "servers = 3\nhorizon = 5", "Move it above"),
        ("version = 2", 'version = 2\nhorizon = "8h"', "without quotes or a unit"),
    ],
)
def test_a_fault_in_the_file_is_named(old, new, words, tmp_path):
    with pytest.raises(ValueError, match=words):
        network_file.read(edited(tmp_path, old, new))


def test_an_overloaded_station_is_named(tmp_path):
    with pytest.raises(ValueError, match=r"load at station 'doctors' is 1\.134"):
        jq.planning.analyze_network(edited(tmp_path, "servers = 3", "servers = 2"))
