"""Join the other processes of a run, as flags or Slurm's variables describe them."""

import atexit
import ipaddress
import os
import re
import socket
import sys
from typing import NamedTuple

import jax

from jaxqueue import checks
from jaxqueue.engine import processes as peers

_START = 120  # seconds for every process to turn up
_SILENCE = 30  # seconds without a heartbeat, after which a process counts as lost


class Place(NamedTuple):
    """Where this process stands among the others."""

    host: str
    port: int
    processes: int
    process_id: int
    devices: list[int] | None = None  # None: all that it can see

    @property
    def address(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return False


def join(coordinator: str | None = None, processes: int | None = None, process_id: int | None = None) -> None:
    """Initialise `jax.distributed`, before JAX makes any array. With no flags and no Slurm step, do nothing."""
    flags = coordinator, processes, process_id
    place = _from_slurm() if flags == (None, None, None) else _from_flags(*flags)
    if place is None or place.processes == 1:
        return
    if place.process_id == 0 and place.is_loopback:
        _require_free(place)
    jax.config.update("jax_enable_preemption_service", False)  # it would swallow SIGTERM
    jax.distributed.initialize(
        place.address,
        place.processes,
        place.process_id,
        place.devices,
        cluster_detection_method="deactivate",  # detection may query a cloud's metadata service
        initialization_timeout=_START,
        heartbeat_timeout_seconds=_SILENCE,
        shutdown_timeout_seconds=_SILENCE,
        coordinator_bind_address=place.address if place.is_loopback else f"[::]:{place.port}",
    )
    atexit.register(_leave_if_lost)
    try:
        peers.gather([])  # the first exchange has a short time limit, so make it while all are in step
    except ConnectionError as error:
        raise ValueError(str(error)) from None


def _leave_if_lost() -> None:
    """Runs before JAX's own exit, which would wait for the lost process and then abort, burying our message."""
    if peers.lost.is_set():
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(2)


def _from_flags(coordinator: str | None, processes: int | None, process_id: int | None) -> Place:
    if coordinator is None or processes is None or process_id is None:
        raise ValueError("Give --coordinator, --processes and --process-id together, or none of them.")
    match = re.fullmatch(r"(?:([\w.-]+)|\[([0-9a-fA-F:.]+)\]):(\d{1,5})", coordinator, re.ASCII)
    if not match or not 0 < int(match[3]) < 2**16:
        raise ValueError(f"--coordinator must be HOST:PORT, such as 127.0.0.1:7700, not {coordinator!r:.60}.")
    host = match[1] or match[2]
    processes = checks.count("--processes", processes)
    process_id = checks.count("--process-id", process_id, least=0, most=processes - 1)
    return Place("127.0.0.1" if host.lower() == "localhost" else host, int(match[3]), processes, process_id)


def _from_slurm() -> Place | None:
    # Only srun sets the variables of a step. A batch script has SLURM_NTASKS too, but is one process.
    if "SLURM_STEP_NUM_TASKS" not in os.environ or (tasks := _slurm("STEP_NUM_TASKS")) == 1:
        return None
    nodes = _slurm("STEP_NUM_NODES")
    host = "127.0.0.1" if nodes == 1 else _first_node(os.environ.get("SLURM_STEP_NODELIST", ""))
    # Below the ports that Linux hands out, and apart for the steps of one job.
    port = 20_000 + (101 * _slurm("JOB_ID") + _slurm("STEP_ID")) % 10_000
    shares_gpus = tasks > nodes and "," in os.environ.get("CUDA_VISIBLE_DEVICES", "")
    return Place(host, port, tasks, _slurm("PROCID"), [_slurm("LOCALID")] if shares_gpus else None)


def _slurm(name: str) -> int:
    value = os.environ.get(f"SLURM_{name}", "")
    if not value.isdecimal():
        raise ValueError(
            f"SLURM_{name} is {value!r:.60}, not a count. Give --coordinator, --processes and --process-id."
        )
    return int(value)


def _first_node(nodes: str) -> str:
    """`gpu[07-09,12],cpu3` starts with `gpu07`."""
    first = re.sub(r"\[(\d+)[^\]]*\]", r"\1", nodes).split(",")[0]
    if not re.fullmatch(r"[\w.-]+", first):
        raise ValueError(f"SLURM_STEP_NODELIST is {nodes!r:.60}. Give --coordinator, --processes and --process-id.")
    return first


def _require_free(place: Place) -> None:
    """JAX would crash on a port that is taken, or share it with another run."""
    try:
        family = socket.AF_INET6 if ":" in place.host else socket.AF_INET
        socket.create_server((place.host, place.port), family=family).close()
    except OSError as error:
        reason = os.strerror(error.errno or 0)
        raise ValueError(f"Cannot listen on {place.address}: {reason}. Give --coordinator another port.") from None
