"""What the variables that `srun` sets say about this process: whether it has peers, and which GPUs are its own."""

import os
import re
from pathlib import Path

_CURE = "Give --coordinator, --processes and --process-id."
_SPECIAL_STEPS = 0xFFFFFFF0  # from here on: a batch script, salloc's interactive shell, a login by ssh


def has_peers() -> bool:
    # Only srun sets the variables of a step. A batch script has SLURM_NTASKS too, but is one process.
    if "SLURM_STEP_NUM_TASKS" not in os.environ or count("STEP_NUM_TASKS") == 1:
        return False
    return not _typed_in_a_shell() and count("STEP_ID") < _SPECIAL_STEPS


def count(name: str) -> int:
    value = os.environ.get(f"SLURM_{name}", "")
    if not value.isdecimal():
        raise ValueError(f"SLURM_{name} is {value!r:.60}, not a count. {_CURE}")
    return int(value)


def first_node() -> str:
    """`gpu[07-09,12],cpu3` starts with `gpu07`."""
    nodes = os.environ.get("SLURM_STEP_NODELIST", "")
    first = re.sub(r"\[(\d+)[^\]]*\]", r"\1", nodes).split(",")[0]
    if not re.fullmatch(r"[\w.-]+", first):
        raise ValueError(f"SLURM_STEP_NODELIST is {nodes!r:.60}. {_CURE}")
    return first


def devices() -> list[int] | None:
    """This task's places among the GPUs that it can see, or None for all of them."""
    gpus, tasks = _visible(), _tasks_here()
    if gpus < 2 or tasks == 1 or _bound(gpus) or os.environ.get("JAX_LOCAL_DEVICE_IDS"):
        return None
    place = count("LOCALID")
    if tasks > gpus:
        return [place % gpus]
    each = gpus // tasks  # Tasks run equal shares of the paths, so a spare GPU would gain nothing.
    each = min(each, _per_task() or each)
    return list(range(place * each, (place + 1) * each))


def may_share_a_gpu() -> bool:
    """A task cannot see how its neighbours were bound."""
    return _visible() > 0 and _tasks_here() > 1


def _typed_in_a_shell() -> bool:
    """Under `srun --pty bash`, task 0 is a shell on a terminal, and the other tasks end at once.

    An `srun` that is typed there hands SLURM_PTY_PORT on to its own tasks, which do have peers, and no terminal.
    """
    if "SLURM_PTY_PORT" not in os.environ or count("PROCID") != 0:
        return False
    task = os.environ.get("SLURM_TASK_PID", "")
    return task != str(os.getpid()) and (not task.isdecimal() or _has_terminal(int(task)))


def _has_terminal(process: int) -> bool:
    try:
        return Path(f"/proc/{process}/stat").read_bytes().rpartition(b")")[2].split()[4] != b"0"
    except (OSError, IndexError):
        return True  # A shell can end before what it started.


def _tasks_here() -> int:
    """`2(x3),1` is three nodes with two tasks each, and then a node with one."""
    if not (layout := os.environ.get("SLURM_STEP_TASKS_PER_NODE")):
        return -(-count("STEP_NUM_TASKS") // max(count("STEP_NUM_NODES"), 1))
    node = count("NODEID") if "," in layout else 0
    for part in layout.split(","):
        if not (match := re.fullmatch(r"([1-9]\d*)(?:\(x(\d+)\))?", part)):
            break
        if (node := node - int(match[2] or 1)) < 0:
            return int(match[1])
    raise ValueError(f"SLURM_STEP_TASKS_PER_NODE is {layout!r:.60}, which gives no count for this node. {_CURE}")


def _visible() -> int:
    return _length("CUDA_VISIBLE_DEVICES") or _length("ROCR_VISIBLE_DEVICES")


def _length(variable: str) -> int:
    return sum(entry not in ("", "-1", "NoDevFiles") for entry in os.environ.get(variable, "").split(","))


def _per_task() -> int:
    """The GPUs that each task asked for, as in `2`, `volta:3,kepler:1` or `cpu=4,gres/gpu:a100=2`. Otherwise 0."""
    if asked := os.environ.get("SLURM_GPUS_PER_TASK"):
        return sum(map(int, re.findall(r"(?:^|[:,])(\d+)(?=,|$)", asked)))
    asked = os.environ.get("SLURM_TRES_PER_TASK", "")
    return sum(map(int, re.findall(r"gres[/:]gpu(?::[^,:=]+)?[:=](\d+)(?=,|$)", asked)))


def _bound(gpus: int) -> bool:
    """Whether Slurm shows this task only its part of the node's GPUs. By default every task sees them all."""
    if gpus <= _per_task() or gpus < _length("SLURM_STEP_GPUS"):
        return True
    rules = os.environ.get("SLURM_GPU_BIND", "") + "".join(
        rule for rule in os.environ.get("SLURM_TRES_BIND", "").split("+") if "gpu" in rule
    )
    if "closest" in rules:  # On a node with one socket, all GPUs are the closest.
        return not _length("SLURM_STEP_GPUS")
    return any(kind in rules for kind in ("map", "mask", "per_task", "single"))
