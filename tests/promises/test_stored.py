"""Files of earlier releases open and resume. The releases' own code wrote the sweeps, so never edit a sample."""

import csv
import json
import shutil

import numpy as np
import pytest

import jaxqueue as jq
from tests.promises.surface import SAMPLES, command

# Each is named for the method that its blocks store by name. The release ran it whole, into `expected.csv`, and
# `folder` is that run as a kill would leave it: with one block, and a draft of the next.
UNFINISHED = sorted((SAMPLES / "v1_unfinished").iterdir())


def table(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    ("name", "makespan"), {"line": 12, "kanban": 10, "fork_join": 11, "event_graph": 13, "project": 6}.items()
)
def test_a_network_file_keeps_its_meaning(name, makespan):
    answer = json.loads(command("network", SAMPLES / f"v1_{name}.toml", "--paths", 2, "--json"))
    assert (answer["model"], answer["makespan"]["mean"]) == (name.replace("_", "-"), pytest.approx(makespan))


def test_a_network_file_with_routing_keeps_its_meaning():
    answer = json.loads(command("network", SAMPLES / "v2_queueing_network.toml", "--paths", 2, "--json"))
    assert [one["sojourn"]["mean"] for one in answer["classes"]] == pytest.approx([2, 6, 1])
    assert (answer["bottleneck"], answer["stations"][0]["utilisation"]["mean"]) == ("desk", pytest.approx(0.6))


def test_a_finished_sweep_opens_with_the_numbers_that_it_stored():
    sweep = jq.Sweep.load(SAMPLES / "v1_sweep")
    assert sweep.thetas["gap"].tolist() == [1, 1, 2, 2] and sweep.thetas["Service"].tolist() == [0.5, 0.7] * 2
    assert (sweep.mean[0][0], sweep.stderr[1]["gap"][0]) == (0.16604851965904235, 0.0017835058266508328)
    assert (sweep[0].method, sweep[0].paths) == (jq.Leibniz(), 20_000)


def test_a_finished_sweep_is_taken_up_by_its_experiment_file(tmp_path):
    out = shutil.copytree(SAMPLES / "v1_sweep", tmp_path / "out")
    command("sweep", SAMPLES / "v1_experiment.toml", "--out", out)
    assert all((out / file.name).read_bytes() == file.read_bytes() for file in (SAMPLES / "v1_sweep").iterdir())
    assert table(out / "results.csv")


@pytest.mark.parametrize("sample", UNFINISHED, ids=lambda path: path.name)
def test_an_unfinished_sweep_resumes_with_the_same_numbers(sample, tmp_path):
    out = shutil.copytree(sample / "folder", tmp_path / "out")
    with pytest.raises(ValueError, match="unfinished"):
        jq.Sweep.load(out)
    command("sweep", sample / "experiment.toml", "--out", out)
    assert (out / "block-000000.json").read_bytes() == (sample / "folder" / "block-000000.json").read_bytes()
    assert not list(out.glob("*.unfinished"))
    assert {result.method for result in jq.Sweep.load(out)} == {getattr(jq, sample.name)()}
    for now, then in zip(table(out / "results.csv"), table(sample / "expected.csv"), strict=True):
        mean, stderr = float(then["mean"]), float(then["stderr"])
        # Other draws would move a mean by about its standard error. Another processor only rounds otherwise.
        np.testing.assert_allclose(float(now["mean"]), mean, rtol=1e-4, atol=0.01 * stderr + 1e-7)
        np.testing.assert_allclose(float(now["stderr"]), stderr, rtol=0.01, atol=1e-7)
        labels = then.keys() - {"mean", "stderr", "low", "high"}
        assert {key: now[key] for key in labels} == {key: then[key] for key in labels}
