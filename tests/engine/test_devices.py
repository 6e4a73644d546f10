import contextlib
import ipaddress
import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

from jaxqueue.cli import cluster
from jaxqueue.engine import devices
from tests.engine import spread

SLURM = {"STEP_NUM_TASKS": 4, "STEP_NUM_NODES": 2, "JOB_ID": 1, "STEP_ID": 0, "PROCID": 3, "LOCALID": 1}


@contextlib.contextmanager
def started(*arguments, devices=1):
    settings = {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": str(devices), "no_grpc_proxy": "127.0.0.1"}
    command, pipe = [sys.executable, "-m", spread.__name__, *arguments], subprocess.PIPE
    root = Path(__file__).parents[2]
    with subprocess.Popen(command, cwd=root, env=os.environ | settings, stdout=pipe, stderr=pipe, text=True) as child:
        try:
            yield child
        finally:
            child.kill()


def report(child):
    out, errors = child.communicate(timeout=140)
    assert child.returncode == 0, errors
    return json.loads(out.splitlines()[-1])


@pytest.fixture
def coordinator():
    # Gloo, which carries JAX's messages between CPUs, listens on whatever the host's name resolves to.
    with contextlib.suppress(OSError):
        if all(ipaddress.ip_address(row[4][0]).is_loopback for row in socket.getaddrinfo(socket.gethostname(), None)):
            with socket.create_server(("127.0.0.1", 0)) as free:
                return f"127.0.0.1:{free.getsockname()[1]}"
    pytest.skip("The host's name does not resolve to loopback alone.")


@pytest.fixture(scope="module")
def alone():
    with jax.default_device(jax.devices("cpu")[0]):
        return spread.estimates()


def assert_same(estimates, alone):
    assert alone["rtol"][0] > 1001
    for name, (paths, *numbers) in alone.items():
        assert estimates[name][0] == paths, name
        np.testing.assert_allclose(estimates[name][1:], numbers, rtol=1e-5, err_msg=name)


def test_four_devices_give_the_estimates_of_one(alone):
    with started("estimate", devices=4) as child:
        four = report(child)
    assert four["first run"] == [20_001, 4]
    assert_same(four["estimates"], alone)


def test_two_processes_share_the_paths_and_both_get_the_estimates_of_one(alone, coordinator):
    with started("estimate", coordinator, "0") as first, started("estimate", coordinator, "1") as second:
        reports = report(first), report(second)
    assert [one["first run"][0] for one in reports] == [10_001, 10_000]
    assert reports[0]["estimates"] == reports[1]["estimates"]
    assert_same(reports[0]["estimates"], alone)
    assert all("different runs" in one["own seeds"] for one in reports)


def test_a_lost_process_ends_the_other_with_an_error(coordinator):
    with started("lose", coordinator, "0") as survivor, started("lose", coordinator, "1"):
        _, errors = survivor.communicate(timeout=140)
    assert survivor.returncode == 2
    assert "ConnectionError: Lost contact with another process" in errors


@pytest.mark.parametrize("count", [1, 8, 9, 31, 32, 33, 100])
def test_devices_are_dealt_each_path_once_in_whole_blocks(count):
    firsts, counts = devices.deal(5, count, 8, 4)
    assert [path for a, n in zip(firsts, counts, strict=True) for path in range(a, a + n)] == [*range(5, 5 + count)]
    assert all((firsts[counts > 0] - 5) % 8 == 0)


@pytest.fixture
def asked(monkeypatch):
    """What `join` asks of JAX. Nothing connects."""
    calls = []
    monkeypatch.setattr(jax.distributed, "initialize", lambda *args, **options: calls.append((args, options)))
    monkeypatch.setattr(cluster.peers, "gather", lambda arrays: None)
    monkeypatch.delenv("SLURM_STEP_NUM_TASKS", raising=False)
    return calls


@pytest.mark.parametrize(
    ("given", "bound"),
    [("localhost:77", "127.0.0.1:77"), ("127.0.0.2:77", "127.0.0.2:77"), ("[::1]:77", "[::1]:77"), ("a:77", "[::]:77")],
)
def test_a_loopback_coordinator_listens_on_loopback_only(asked, given, bound):
    cluster.join(given, 2, 1)
    [(_, options)] = asked
    assert (options["coordinator_bind_address"], options["cluster_detection_method"]) == (bound, "deactivate")


@pytest.mark.parametrize(
    ("nodes", "gpus", "host", "mine"),
    [("gpu[07-09,12],b", "0,1", "gpu07", [1]), ("a,b[1-2]", "3", "a", None), ("r[1-2]n[3,5]", "", "r1n3", None)],
)
def test_a_slurm_step_needs_no_flags(asked, monkeypatch, nodes, gpus, host, mine):
    for name, value in {**SLURM, "STEP_NODELIST": nodes}.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", gpus)
    cluster.join()
    assert asked[0][0] == (f"{host}:20101", 4, 3, mine)


def test_a_batch_script_without_srun_runs_alone(asked, monkeypatch):
    monkeypatch.setenv("SLURM_NTASKS", "4")
    cluster.join()
    assert not asked


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("127.0.0.1:77", 2, None), "together"),
        (("127.0.0.1", 2, 0), "HOST:PORT"),
        (("127.0.0.1:70000", 2, 0), "HOST:PORT"),
        (("127.0.0.1:77", 0, 0), "--processes"),
        (("127.0.0.1:77", 2, 2), "--process-id"),
    ],
)
def test_bad_flags_are_refused(asked, flags, message):
    with pytest.raises(ValueError, match=message):
        cluster.join(*flags)


def test_a_port_in_use_is_refused(asked):
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(ValueError, match="another port"):
        cluster.join(f"127.0.0.1:{taken.getsockname()[1]}", 2, 0)
