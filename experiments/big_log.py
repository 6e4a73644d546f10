"""The CPU time and memory that reading and fitting a long log take."""

import multiprocessing
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from experiments import pages

ROWS = (1_000_000, 10_000_000)
_BLOCK = 100_000


def write(path: Path, rows: int) -> None:
    """One server's visits, with dates and times to the second, under a demand that rises and falls."""
    random = np.random.default_rng(0)
    arrivals = random.exponential(60 + 15 * np.sin(np.arange(rows) / 200)).cumsum().round()
    services = random.gamma(4, 10, rows).round()
    work = services.cumsum()
    ends = work + np.maximum.accumulate(arrivals - work + services)
    seconds = np.stack([arrivals, ends - services, ends], axis=1).astype("timedelta64[s]")
    with path.open("w") as file:
        file.write("id,arrival,start,end\n")
        for first in range(0, rows, _BLOCK):
            block = np.datetime_as_string(np.datetime64("2005-01-01") + seconds[first : first + _BLOCK]).tolist()
            file.writelines(f"{number},{','.join(row)}\n" for number, row in enumerate(block, first))


def measure(path: Path) -> list[str]:
    from jaxqueue import logs

    began = time.process_time()
    log = logs.read(path)
    read = time.process_time()
    logs.fit(log)
    fitted = time.process_time()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20  # Linux counts in KiB.
    size = path.stat().st_size / 2**20
    return [
        f"{log.customers:,}",
        f"{size:.0f} MiB",
        f"{read - began:.1f} s",
        f"{fitted - read:.1f} s",
        f"{peak:.2f} GiB",
    ]


def main() -> None:
    rows = []
    for count in ROWS:
        # A process for each step, so that the peak is that step's own.
        pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1)
        with tempfile.TemporaryDirectory() as folder, pool:
            path = Path(folder) / "log.csv"
            pool.submit(write, path, count).result()
            rows.append(pool.submit(measure, path).result())
    pages.publish(
        "measurements.md", "big-log", pages.table(["Rows", "File", "Reading", "Fitting", "Peak memory"], rows)
    )
