"""Judge `jaxqueue schedule` on a real clinic's half-days.

The log holds the consultations of Feng, Jia, Zhou, Chen and Huang, Data 8(3):47, 2023, with a row for each visit, its
half-day under Session and its length in seconds under ServTime.
"""

import os
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

import jaxqueue as jq
from experiments.pages import publish, table
from jaxqueue.report.words import estimate

CUSTOMERS = 18


def seconds_to_answer(path: Path) -> tuple[float, float]:
    """On the wall and on the CPU: the whole command, in a process of its own, with no compiled kernels kept."""
    command = [sys.executable, "-m", "jaxqueue", "schedule", str(path), "--customers", str(CUSTOMERS)]
    began, used = time.perf_counter(), sum(os.times()[2:4])
    subprocess.run(command, env=os.environ | {"JAXQUEUE_CACHE": ""}, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - began, sum(os.times()[2:4]) - used


def first_runs(log: jq.logs.Log, runs: int) -> jq.logs.Log:
    kept = log.run < runs
    return replace(
        log,
        arrival_times=None,
        waits=None,
        service_times=log.service_times[kept],
        run=log.run[kept],
        lines=log.lines[kept],
        run_servers=log.run_servers[:runs],
    )


def replayed(appointments: list[float], days: list[np.ndarray]) -> np.ndarray:
    """Each half-day's total wait and idle time, in minutes."""
    records = [jq.replay(arrival_times=appointments, service_times=day) for day in days]
    return np.array([[record.wait.sum(), record.idle.sum()] for record in records]) / 60


def averaged(values: np.ndarray) -> str:
    return estimate(values.mean(), values.std(ddof=1) / np.sqrt(len(values)))


def main(path: Path) -> None:
    (wall, cpu), log = seconds_to_answer(path), jq.logs.read(path)
    half = log.runs // 2
    answer = jq.planning.book_appointments(first_runs(log, half), customers=CUSTOMERS).to_dict()
    later = [log.service_times[log.run == run] for run in range(half, log.runs)]
    days = [day[:CUSTOMERS] for day in later if len(day) >= CUSTOMERS]
    books = [answer | {"name": "this book"}, *answer["alternatives"]]
    totals = [replayed(one["appointments"], days) for one in books]
    rows = [
        [
            one["name"].capitalize(),
            *(f"{part:.1f}" for part in own.mean(0)),
            averaged(own.sum(1)),
            averaged((own - totals[0]).sum(1)) if own is not totals[0] else "",
            f"{one['cost']['mean'] / 60:.1f}",
        ]
        for one, own in zip(books, totals, strict=True)
    ]
    text = (
        f"The book for {CUSTOMERS} customers and an idle cost of 1 is fitted on the first {half} half-days. It is "
        f"replayed on the first {CUSTOMERS}\nconsultations of each of the {len(days)} later half-days, out of "
        f"{len(later)}, that had so many. It costs {1 - totals[0].sum() / totals[1].sum():.0%} less than equal slots."
        "\nFigures are minutes for a half-day, and ± is one standard error over the half-days."
    )
    header = ["Book", "Total wait", "Idle", "Cost", "Extra cost", "Cost that the model forecast"]
    timing = (
        f"On the whole log the command takes {cpu:.0f} CPU-seconds, compilation included. That was {wall:.0f} s on "
        f"{os.cpu_count()} cores at a load average of {os.getloadavg()[0]:.0f}."
    )
    publish("measurements.md", "clinic", f"{text}\n\n{table(header, rows)}\n\n{timing}")
