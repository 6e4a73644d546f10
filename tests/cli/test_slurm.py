"""The variables are made up, after srun's manual. Nothing connects."""

import os
import subprocess
import sys
from unittest import mock

import jax
import pytest

from jaxqueue.cli import cluster, slurm

FOUR = "0,1,2,3"


def joined(tasks, task, gpus=FOUR, **variables):
    """The arguments that JAX gets, or None, and the environment that it then has."""
    step = {"JOB_ID": 1, "STEP_ID": 0, "STEP_NUM_NODES": 1, "STEP_NUM_TASKS": tasks, "STEP_TASKS_PER_NODE": tasks}
    step |= {"PROCID": task, "LOCALID": task, "NODEID": 0, "STEP_NODELIST": "localhost", **variables}
    environment = {"CUDA_VISIBLE_DEVICES": gpus} | {f"SLURM_{name}": str(value) for name, value in step.items()}
    with (
        mock.patch.dict(os.environ, environment, clear=True),
        mock.patch.object(jax.distributed, "initialize") as initialize,
        mock.patch.object(cluster.peers, "gather"),
        mock.patch.object(cluster, "_require_free"),
    ):
        cluster.join()
        return initialize.call_args and initialize.call_args.args, dict(os.environ)


def devices(*arguments, **variables):
    return joined(*arguments, **variables)[0][3]


@pytest.mark.parametrize(
    "expected", [[[0, 1], [2, 3]], [[0], [1], [2]], [[0], [1], [2], [3]], [[0], [1], [2], [3]] * 2], ids=len
)
def test_tasks_that_see_all_four_gpus_divide_them(expected):
    assert [devices(len(expected), task, STEP_GPUS=FOUR) for task in range(len(expected))] == expected


@pytest.mark.parametrize(
    "variables",
    [
        {"GPUS_PER_TASK": 2},
        {"GPUS_PER_TASK": "a100:1,2080:1"},
        {"TRES_PER_TASK": "cpu=8,gres/gpu=2"},
        {"TRES_PER_TASK": "gres:gpu:a100:2"},
        {"GPU_BIND": "verbose,mask_gpu:0x3,0xc"},
        {"TRES_BIND": "gres/gpu:per_task:2"},
        {"GPU_BIND": "closest", "STEP_GPUS": FOUR},
        {"STEP_GPUS": FOUR},
    ],
    ids=str,
)
def test_a_task_that_slurm_has_bound_uses_all_that_it_sees(variables):
    assert devices(2, 1, "2,3", **variables) is None


@pytest.mark.parametrize(
    "variables", [{"GPU_BIND": "none", "GPUS_PER_TASK": 2}, {"GPU_BIND": "closest", "STEP_GPUS": FOUR}], ids=str
)
def test_a_binding_that_hides_nothing_is_divided(variables):
    assert devices(2, 1, **variables) == [2, 3]


@pytest.mark.parametrize(("node", "expected"), [(0, [0]), (1, [0]), (2, [0, 1]), (3, None)])
def test_nodes_may_have_different_numbers_of_tasks(node, expected):
    layout = {"STEP_NUM_NODES": 4, "STEP_TASKS_PER_NODE": "4(x2),2,1", "NODEID": node, "LOCALID": 0}
    assert devices(11, 1, **layout) == expected


def test_a_layout_that_makes_no_sense_is_named():
    with pytest.raises(ValueError, match=r"SLURM_STEP_TASKS_PER_NODE.*--coordinator"):
        joined(2, 1, STEP_TASKS_PER_NODE="two")


def test_tasks_that_may_share_a_gpu_do_not_reserve_its_memory():
    assert joined(8, 5)[1]["XLA_PYTHON_CLIENT_PREALLOCATE"] == "false"
    assert "XLA_PYTHON_CLIENT_PREALLOCATE" not in joined(8, 5, "")[1]


def test_a_command_typed_in_an_interactive_shell_runs_alone(monkeypatch):
    monkeypatch.setattr(slurm, "_has_terminal", lambda _: True)
    assert not joined(4, 0, PTY_PORT=40000, TASK_PID=os.getppid())[0]
    assert not joined(4, 0, STEP_ID=0xFFFFFFFA)[0]


def test_tasks_that_srun_starts_itself_join_even_with_a_terminal():
    assert all(joined(2, task, PTY_PORT=40000, TASK_PID=os.getpid())[0] for task in range(2))


@pytest.mark.skipif(sys.platform != "linux", reason="Slurm runs on Linux.")
@pytest.mark.parametrize("terminal", [False, True])
def test_a_wrapper_script_has_peers_and_a_shell_on_a_terminal_has_none(terminal):
    code = "import os; os.login_tty(os.dup(0)); print(); input()" if terminal else "print(); input()"
    ours, theirs = os.openpty()
    options = {"stdin": theirs, "stdout": theirs, "start_new_session": not terminal}
    with subprocess.Popen([sys.executable, "-c", code], **options) as task:
        try:
            os.read(ours, 1)
            assert bool(joined(2, 0, PTY_PORT=40000, TASK_PID=task.pid)[0]) is not terminal
        finally:
            task.kill()
            os.close(ours)
            os.close(theirs)
