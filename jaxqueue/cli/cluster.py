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
from jaxqueue.cli import slurm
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
    may_share_a_gpu: bool = False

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
    if place.may_share_a_gpu:  # JAX would take three quarters of its memory at once
        os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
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
    if not slurm.has_peers():
        return None
    host = "127.0.0.1" if slurm.count("STEP_NUM_NODES") == 1 else slurm.first_node()
    # Below the ports that Linux hands out, and apart for the steps of one job.
    port = 20_000 + (101 * slurm.count("JOB_ID") + slurm.count("STEP_ID")) % 10_000
    tasks, task = slurm.count("STEP_NUM_TASKS"), slurm.count("PROCID")
    return Place(host, port, tasks, task, slurm.devices(), slurm.may_share_a_gpu())


def _require_free(place: Place) -> None:
    """JAX would crash on a port that is taken, or share it with another run."""
    try:
        family = socket.AF_INET6 if ":" in place.host else socket.AF_INET
        socket.create_server((place.host, place.port), family=family).close()
    except OSError as error:
        reason = os.strerror(error.errno or 0)
        raise ValueError(f"Cannot listen on {place.address}: {reason}. Give --coordinator another port.") from None
