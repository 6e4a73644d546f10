"""The CPU time and memory that reading and fitting a long log take.

python experiments/big_log.py 1000000 10000000
"""

import argparse
import multiprocessing
import resource
import tempfile
import time
from pathlib import Path

import numpy as np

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


def measure(path: Path) -> None:
    from jaxqueue import logs

    began = time.process_time()
    log = logs.read(path)
    read = time.process_time()
    logs.fit(log)
    fitted = time.process_time()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20  # Linux counts in KiB.
    size = path.stat().st_size / 2**20
    print(f"| {log.customers:,} | {size:.0f} MiB | {read - began:.1f} s | {fitted - read:.1f} s | {peak:.2f} GiB |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", type=int, nargs="+")
    sizes = parser.parse_args().rows
    print("| Rows | File | Reading | Fitting | Peak memory |\n|---|---|---|---|---|", flush=True)
    for rows in sizes:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "log.csv"
            # A process for each step, so that the peak is that step's own.
            for step, arguments in ((write, (path, rows)), (measure, (path,))):
                process = multiprocessing.get_context("spawn").Process(target=step, args=arguments)
                process.start()
                process.join()
                if process.exitcode:
                    raise SystemExit(f"{step.__name__} failed for {rows:,} rows.")


if __name__ == "__main__":
    main()
