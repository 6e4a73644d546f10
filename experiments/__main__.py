"""Reproduce the figures and tables of the docs, and write them into their pages."""

import argparse
import importlib
import multiprocessing
import sys
import time
from pathlib import Path

# Each is a module with a `main`.
NAMES = [
    "bias_table",
    "kink",
    "taylor",
    "clinic",
    "orthant",
    "networks",
    "sweeps",
    "randomness",
    "optimization_coverage",
    "optimization",
    "estimators",
    "sample_log",
    "big_log",
    "log_coverage",
    "coverage",
    "station_coverage",
    "station_day",
    "department",
    "staffing",
    "brownian",
    "benchmark",
]
# Parts of the above, which can also run alone.
PARTS = [f"benchmark.{part}" for part in ("vectors", "station", "routing", "policy", "jumps", "choice")]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(NAMES + PARTS)}; by default, all")
    parser.add_argument("--clinic-log", type=Path, metavar="FILE", help="the published data that `clinic` needs")
    options = parser.parse_args()
    if unknown := [name for name in options.names if name not in NAMES + PARTS]:
        parser.error(f"there is no experiment {unknown[0]!r}. Choose from {', '.join(NAMES + PARTS)}.")
    if (options.clinic_log or "clinic" in options.names) and not (options.clinic_log or Path()).is_file():
        parser.error("clinic needs --clinic-log FILE, a file that exists. See docs/experiments.md.")
    failed = []
    for name in options.names or NAMES:
        if name == "clinic" and not options.clinic_log:
            print("clinic: skipped, since it needs --clinic-log FILE", file=sys.stderr)
        elif not succeeds(name, (options.clinic_log,) if name == "clinic" else ()):
            failed.append(name)
    if failed:
        sys.exit(f"These failed: {', '.join(failed)}.")


def succeeds(name: str, arguments: tuple) -> bool:
    """Each has a process of its own, so that none inherits the compiled kernels or the memory of another."""
    began = time.monotonic()
    target = importlib.import_module(f"experiments.{name}").main
    process = multiprocessing.get_context("spawn").Process(target=target, args=arguments)
    process.start()
    process.join()
    print(f"{name}: {time.monotonic() - began:.0f} s", file=sys.stderr)
    return process.exitcode == 0


if __name__ == "__main__":
    main()
