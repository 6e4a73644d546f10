"""jaxqueue beside hand-vectorised C, with each width of vector that the processor has."""

import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from unittest import mock

from experiments import pages
from experiments.benchmark import rivals
from experiments.peers import vector_c

OURS, OURS_64, C, NUMBA = "jaxqueue, float32", "jaxqueue, float64", "C, vectorised by hand, float32", "Numba, float64"
# By the processor's flag. XLA reads its own as it starts, so each row has a process to itself.
WIDTHS = {
    "avx2": ("AVX2", {"XLA_FLAGS": "--xla_cpu_max_isa=AVX2", "CFLAGS": "-mavx2 -mfma"}),
    "avx512f": ("AVX-512", {"CFLAGS": "-march=native"}),
}


def main() -> None:
    info = Path("/proc/cpuinfo")
    flags = info.read_text().split() if info.is_file() else []
    if not (vector_c.is_at_hand() and "avx2" in flags):
        print("The table of vectors is left as it was: it needs the C's source, `cc`, and Linux on AVX2.")
        return
    rows = []
    for name, environment in (WIDTHS[flag] for flag in WIDTHS if flag in flags):
        with (
            mock.patch.dict(os.environ, environment),
            ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process,
        ):
            cost = process.submit(rivals.queue_costs, (OURS, OURS_64, C, NUMBA), 21).result()[0]
        ratios = cost[C] / cost[OURS], cost[NUMBA] / cost[OURS_64]
        rows.append([name, *(f"{x:.2f}" for x in (cost[OURS], cost[C], *ratios))])
    header = ["Vectors", "jaxqueue, float32 (ns a customer)", "C", "Speed over the C's", "In float64, over Numba's"]
    pages.publish("performance.md", "vectors", pages.table(header, rows))
