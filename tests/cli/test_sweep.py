import errno
import os
import random
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxqueue as jq
from jaxqueue.drivers.sweep import durable
from jaxqueue.drivers.sweep.folder import Folder
from jaxqueue.engine import streams
from jaxqueue.files import experiment_file
from tests.checking import assert_close
from tests.cli.running import run

SAMPLES = Path(__file__).parents[1] / "promises" / "samples"
FILE = SAMPLES / "v1_experiment.toml"


def sweep(file, out):
    return run("sweep", file, "--out", out)


def refusal(file, out):
    result = sweep(file, out)
    assert result.exit_code == 2, result.output
    return result.stderr


def edited(folder, old, new):
    assert old in FILE.read_text()
    (file := folder / "edited.toml").write_text(FILE.read_text().replace(old, new))
    return file


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    result = sweep(FILE, out := tmp_path_factory.mktemp("whole"))
    assert result.exit_code == 0, result.output
    return out


@pytest.fixture
def copy(whole, tmp_path):
    return shutil.copytree(whole, tmp_path / "copy")


def test_new_and_version_1_folders_hold_the_exact_derivatives(whole):
    for folder in (whole, SAMPLES / "v1_sweep"):
        loaded = jq.Sweep.load(folder)
        assert Folder.open(folder).manifest["specification"] == experiment_file.read(FILE).specification
        assert loaded.thetas["gap"].tolist() == [1, 1, 2, 2] and loaded.thetas["Service"].tolist() == [0.5, 0.7] * 2
        for result, a, s in zip(loaded, loaded.thetas["gap"], loaded.thetas["Service"], strict=True):
            slopes = np.array([s * s + 2 * a * s, -s * s]) / (a + s) ** 2
            curvatures = 2 * np.array([a * a, -a * s, -a * s, s * s]) / (a + s) ** 3
            assert_close(result, [s * s / (a + s), slopes, curvatures], 0.01)


def test_a_folder_loads_as_the_sweep_that_python_gives(whole, tmp_path):
    loaded = jq.Sweep.load(whole)
    direct = jq.sweep(experiment_file.read(FILE).model, loaded.thetas, jq.Last("wait"), paths=20_000, seed=7)
    assert loaded.to_frame().equals(direct.to_frame())
    assert (repr(loaded[3]), loaded[3].method) == (repr(direct[3]), direct[3].method)
    direct.to_csv(tmp_path / "direct.csv")
    assert (tmp_path / "direct.csv").read_bytes() == (whole / "results.csv").read_bytes()


def test_damaged_blocks_are_computed_again(whole, copy):
    first, second, third, fourth = sorted(copy.glob("block-*"))
    first.write_text(first.read_text().replace('"mean": [[0.', '"mean": [[1.'))
    second.write_bytes(second.read_bytes()[:100] + b"\xff")
    shutil.copy(fourth, third)
    kept = fourth.stat().st_ino
    with pytest.raises(ValueError, match="3 of its 4 blocks"):
        jq.Sweep.load(copy)
    assert sweep(FILE, copy).stderr.count("is damaged") == 3
    assert contents(copy) == contents(whole) and fourth.stat().st_ino == kept


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("seed = 7", "seed = 8", "seed was 7 and is now 8"),
        ("[1, 2]", "[1, 3]", "grid.gap[1] was 2.0 and is now 3.0"),
        ("[1, 2]", "[1]", "grid.gap had 2 entries and now has 1"),
        ("mean=gap", "rate=gap", "arrival.rate was absent and is now 'gap'"),
        ("gap = [1, 2]\nService = {from = 0.5, to = 0.7, count = 2}", "Service = [0.5, 0.7]\ngap = [1, 2]", "order"),
    ],
)
def test_another_specification_is_refused_by_name(whole, copy, tmp_path, old, new, message):
    assert message in refusal(edited(tmp_path, old, new), copy)
    assert contents(copy) == contents(whole)


def test_another_precision_or_stream_is_refused(copy, monkeypatch):
    with jax.enable_x64():
        assert "precision was 'float32' and is now 'float64'" in refusal(FILE, copy)
    monkeypatch.setattr(streams, "VERSION", streams.VERSION - 1)  # as if a later release had begun the folder
    assert "version of the random stream" in refusal(FILE, copy)


def test_another_spelling_resumes(copy, tmp_path):
    assert "4 of 4" in sweep(edited(tmp_path, "exponential:mean=gap", "Exponential: Mean = gap"), copy).stderr


def test_a_mistake_that_left_no_results_can_be_put_right(tmp_path):
    assert "wiat" in refusal(edited(tmp_path, "last:wait", "last:wiat"), tmp_path / "out")
    assert sweep(FILE, tmp_path / "out").exit_code == 0


def test_a_full_disk_keeps_finished_blocks(whole, tmp_path, monkeypatch):
    def fsync(_):
        if len(list(tmp_path.glob("block-*.json"))) == 2:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        assert "Make room" in refusal(FILE, tmp_path)
    assert "2 of 4" in sweep(FILE, tmp_path).stderr
    assert contents(tmp_path) == contents(whole)


def test_folders_that_are_not_ours_to_write_are_refused(copy, tmp_path):
    assert "holds other files" in refusal(FILE, tmp_path)
    assert "must be a folder" in refusal(FILE, copy / "results.csv")
    with durable.locked(copy / "lock"):
        assert "Another run" in refusal(FILE, copy)
    durable.write(copy / "sweep.json", {"format": 2})
    assert "Upgrade" in refusal(FILE, copy)
    (copy / "sweep.json").write_text("{")
    assert "damaged" in refusal(FILE, copy)


@pytest.mark.skipif(sys.platform == "win32", reason="It sends POSIX signals.")
def test_a_sweep_that_is_killed_and_resumed_gives_the_same_files(tmp_path):
    file, out, dice = edited(tmp_path, "count = 2", "count = 60"), tmp_path / "killed", random.Random(0)
    assert sweep(file, tmp_path / "whole").exit_code == 0
    command = [sys.executable, "-m", "jaxqueue", "sweep", file, "--out", out]
    for sent, status in [(signal.SIGKILL, -9), (signal.SIGINT, 130), (signal.SIGKILL, -9)]:
        before = len(list(out.glob("block-*.json")))
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
            while len(list(out.glob("block-*.json"))) == before and process.poll() is None:
                time.sleep(0.002)
            time.sleep(dice.uniform(0, 0.03))
            process.send_signal(sent)
            assert "Traceback" not in process.communicate()[1] and process.returncode == status
    assert sweep(file, out).exit_code == 0
    assert contents(out) == contents(tmp_path / "whole")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version = 1", "version = 3", "Unknown version 3"),
        ('"queue"', '"queu"', "Did you mean 'queue'"),
        ("customers", "custmers", "Did you mean 'customers'"),
        ("customers = 2", 'customers = "gap"', "one sweep for each"),
        ("mean=gap", "mean=gaps", "Did you mean 'gap'"),
        ("mean=gap", "mean=2*gap", "finite number"),
        ("mean=gap", "mean=1", "does not use the grid's gap"),
        ("[1, 2]", "[1, -2]", "At setting 2 (Service = 0.5, gap = -2)"),
        ("[1, 2]", "[1, nan]", "grid.gap[1] must be a finite number"),
        ("[1, 2]", "[1, 1]", "repeats"),
        ("[1, 2]", "[1, 2]\npaths = 5", "above [grid]"),
        ("count = 2", "count = 600_000", "1,200,000 settings"),
        ("last:wait", "wait", "Unknown measure"),
        ("20_000", "1", "paths must be at least 2"),
    ],
)
def test_a_bad_file_is_refused_before_a_folder_is_made(tmp_path, old, new, message):
    assert message in refusal(edited(tmp_path, old, new), tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("text", "exact"),
    [
        (
            'model = "line"\nservices = ["deterministic:value=x", "deterministic:value=1"]\njobs = 3\n'
            'buffers = ["unlimited"]\nmeasure = "each:departure"',
            [[3, 5, 7], [4, 7, 10]],
        ),
        ('model = "brownian"\ndrift = "x"\nvolatility = 1e-6\nhorizon = 2\nsteps = 4\nmeasure = "last:level"', [4, 6]),
    ],
)
def test_lines_and_brownian_motions_can_be_swept(tmp_path, text, exact):
    (file := tmp_path / "file.toml").write_text(f"version = 1\norder = 0\npaths = 2\n{text}\n[grid]\nx = [2, 3]")
    assert sweep(file, tmp_path / "out").exit_code == 0
    np.testing.assert_allclose(jq.Sweep.load(tmp_path / "out").mean[0], exact, rtol=1e-5)


def test_the_example_reads():
    assert len(experiment_file.read(Path(__file__).parents[2] / "examples" / "experiment.toml")) == 40


def test_python_resumes_the_folder_of_the_command(whole, copy):
    (copy / "block-000001.json").unlink()
    (copy / "results.csv").unlink()
    assert len(jq.Sweep.run(FILE, copy)) == 4
    assert contents(copy) == contents(whole)
