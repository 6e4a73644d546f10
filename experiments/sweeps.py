"""A sweep's memory, and whether it survives being stopped."""

import math
import multiprocessing
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from experiments.pages import publish, table

PAGE = "measurements.md"
KERNEL = b"call"  # its name in JAX's log of compilations
EXPERIMENT = """version = 1
model = "queue"
arrival = "exponential:mean=1"
service = "{service}"
customers = {customers}
measure = "average:wait"
order = {order}
paths = {paths}
[grid]
mean = {{from = 0.5, to = 0.9, count = {count}}}
"""


def experiment(folder: Path, **changes: object) -> Path:
    usual = {"service": "exponential:mean=mean", "customers": 100, "order": 2, "paths": 2048, "count": 400}
    (file := folder / "experiment.toml").write_text(EXPERIMENT.format(**usual | changes))
    return file


def start(file: Path, out: Path, **environment: str) -> subprocess.Popen:
    command = [sys.executable, "-m", "jaxqueue", "sweep", file, "--out", out]
    pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    return subprocess.Popen(command, **pipes, env=os.environ | environment)


def memory(folder: Path) -> None:
    rows = []
    for number, count in enumerate((10, 1000)):
        process = start(experiment(folder, count=count, paths=512), folder / str(number), JAXQUEUE_CACHE="")
        _, status, usage = os.wait4(process.pid, 0)
        assert status == 0
        rows.append((f"{count:,}", f"{usage.ru_maxrss / 1024:.0f}"))
    publish(PAGE, "memory", table(["Settings", "The command's peak memory, MiB"], rows))


def kill(folder: Path) -> None:
    from jaxqueue.cli import app, cache

    # Each run is a new process, forked from one that has only imported, which saves seconds.
    context, file = multiprocessing.get_context("fork"), experiment(folder, count=100, order=1)
    (log := folder / "kills.txt").touch()  # the blocks saved at each kill, so that this experiment can resume too
    cache.enable()

    def begin(name: str) -> Any:
        (process := context.Process(target=app, args=(["sweep", str(file), "--out", str(folder / name)],))).start()
        return process

    def blocks(name: str) -> int:
        return len(list(folder.glob(f"{name}/block-*.json")))

    while len(saved := log.read_text().split()) < 20:
        dice, process, before = random.Random(len(saved)), begin("killed"), blocks("killed")
        # Every other run dies as it starts, and the rest somewhere in their second block.
        limit = math.inf if len(saved) % 2 else time.monotonic() + dice.uniform(0, 1)
        while blocks("killed") == before and process.is_alive() and time.monotonic() < limit:
            time.sleep(0.002)
        time.sleep(dice.uniform(0, 0.03))
        process.kill()
        process.join()
        assert process.exitcode == -signal.SIGKILL, "it ended before it was killed"
        log.write_text(" ".join([*saved, str(blocks("killed"))]))
    for process in [begin("killed"), begin("whole")]:
        process.join()
    whole, killed = ({f.name: f.read_bytes() for f in (folder / name).iterdir()} for name in ("whole", "killed"))
    assert whole == killed and "results.csv" in whole
    publish(
        PAGE,
        "kill",
        f"A sweep of 100 settings, to order 1, was killed (SIGKILL) at 20 random moments, with {saved[0]} to "
        f"{saved[-1]} of its 20 blocks saved, and resumed each time. Its {len(whole)} files equal those of an "
        "unbroken run, byte for byte.",
    )


def stop(folder: Path) -> None:
    def delay(number: int, cue: bytes, pause: float, file: Path, **environment: str) -> float:
        process = start(file, folder / str(number), **environment)
        next(line for line in process.stderr if cue in line)
        while not environment and not any(folder.glob(f"{number}/block-*.json")):
            time.sleep(0.01)
        time.sleep(pause)
        began = time.monotonic()
        process.send_signal(signal.SIGINT)
        rest = process.communicate()[1]
        assert process.returncode == 130 and b"Finished XLA compilation of jit(" + KERNEL not in rest
        return time.monotonic() - began

    cold, file = {"JAXQUEUE_CACHE": "", "JAX_LOG_COMPILES": "1"}, experiment(folder, paths=20_000, count=60)
    cue = b"Finished jaxpr to MLIR module conversion jit(" + KERNEL
    with ThreadPoolExecutor(2) as pool:
        tries = pool.submit(delay, 0, cue, 0.15, file, **cold), pool.submit(delay, 1, b"saved", 0.15, file)
        compiling, running = (one.result() for one in tries)
    publish(
        PAGE,
        "stop",
        f"Ctrl-C ended the process in {compiling:.2f} s while XLA compiled, and in {running:.2f} s "
        "while it simulated (one try each, by the clock).",
    )


def main() -> None:
    for part in (kill, stop, memory):  # forking comes before JAX has threads
        with tempfile.TemporaryDirectory() as scratch:
            part(Path(scratch))
