"""A station in an experiment file."""

import json
from pathlib import Path

import numpy as np
import pytest

import jaxqueue as jq
from jaxqueue.caveats import Kind, kind_of
from jaxqueue.drivers.sweep import durable, resumable
from jaxqueue.drivers.sweep.folder import Folder
from tests.checking import assert_close
from tests.models.station.days import chain, day, gradient
from tests.promises.surface import SAMPLES

FILE = SAMPLES / "v2_experiment.toml"
ARRIVAL = '{rate = [2, "rush", 3, 1], scale = "demand"}'


def edited(folder, *changes):
    text = FILE.read_text()
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    (file := folder / "edited.toml").write_text(text)
    return file


def test_a_version_2_file_gives_the_chains_service_level_by_period(tmp_path):
    def exact(theta):
        return chain(rate=theta[0] * np.array([2, theta[1], 3, 1]), waiting_room=5).service_level

    sweep, theta = jq.Sweep.run(FILE, tmp_path), np.array([1.2, 5.0])
    assert_close(sweep[1], [exact(theta), gradient(exact, theta)], [0.003, 0.02])


def test_the_example_is_sound():
    assert len(resumable.read(Path(__file__).parents[2] / "examples" / "day.toml")) == 12


def test_a_list_of_arrivals_makes_classes_with_their_own_patience(tmp_path):
    arrivals = f'[{ARRIVAL}, {{rate = 2, cv = 0.5}}, "deterministic:value=4"]'
    patience = '["unlimited", "exponential:mean=2", "unlimited"]'
    experiment = resumable.read(edited(tmp_path, (ARRIVAL, arrivals), ('"exponential:mean=2"', patience)))
    station = experiment.model({"rush": 7.0, "demand": 2.0})
    assert list(map(type, station.arrival)) == [jq.PoissonArrivals, jq.RenewalArrivals, jq.Deterministic]
    assert station.arrival[0].rate.tolist() == [4, 14, 6, 2] and station.arrival[1].cv == 0.5
    assert [law is None for law in station.patience] == [True, False, True]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("version = 2", "version = 1", "needs version = 2"),
        ("within = 0.5", "", "as in within = 20"),
        ("within = 0.5", "within = -1", "zero or more"),
        ("within = 0.5", 'within = "rush"', "within must be a finite number"),
        (":service_level", ":wait", "within belongs to"),
        ("[2, 5, 2, 1]", "[2, 5, 2]", "servers has 3"),
        ("[2, 5, 2, 1]", "[2, 5.5, 2, 1]", "whole number"),
        ("[2, 5, 2, 1]", '[2, "rush", 2, 1]', "one sweep for each value"),
        ("[2, 5, 2, 1]", "[2, true, 2, 1]", "whole numbers"),
        ("[2, 5, 2, 1]", "{a = 1}", "servers"),
        ('[2, "rush",', '[-2, "rush",', "rate"),
        ('[2, "rush",', '[[2], "rush",', r"arrival.rate\[0\]"),
        ('"rush",', '"rash",', "rash"),
        ("scale =", "scales =", "scales"),
        (ARRIVAL, "[2, 5, 3, 1]", "makes classes"),
        ("period = 3", "", "give period="),
        ("waiting_room = 5", "waiting_room = 1.5", "waiting_room"),
        ('"exponential:mean=2"', "2", "patience must be text"),
        ("by-period:", "steady-state:", "no steady state"),
    ],
)
def test_a_faulty_station_is_refused_by_name(tmp_path, old, new, words):
    with pytest.raises(ValueError, match=words):
        resumable.read(edited(tmp_path, (old, new)))


def test_caveats_keep_their_kinds_and_a_block_without_kinds_keeps_its_bias(tmp_path):
    with pytest.warns(jq.BiasWarning):
        model = lambda theta: day(theta["mean"], rate=[2.0, 0.0, 3.0, 1.0])
        result = jq.derivatives(model, {"mean": 0.7}, jq.ByPeriod("wait"), order=1, method=jq.IPA(), paths=2000)
    with Folder.claim(tmp_path, {"grid": {"mean": [0.7]}}, 1) as folder:
        folder.write(range(1), [result])

    def kinds():
        with pytest.warns(jq.BiasWarning, match="IPA"):
            loaded = jq.Sweep.load(tmp_path)
        assert loaded.caveats == result.caveats
        return list(map(kind_of, loaded.caveats))

    assert kinds() == [Kind.BIASED, Kind.RARE_EVENTS]
    block = json.loads(folder.file(range(1)).read_text())
    del block["sha256"], block["results"][0]["caveat_kinds"]
    durable.write(folder.file(range(1)), block)
    assert kinds() == [Kind.BIASED, Kind.OTHER]
