"""M/M/1 in hand-vectorised C, which serves that one model alone. Its source lies beside the repository, if anywhere."""

import ctypes
import functools
import os
import shutil
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from jaxqueue.backend import cores

SOURCE = Path(__file__).parents[3] / "shared" / "vector_baseline.c"


def is_at_hand() -> bool:
    return SOURCE.is_file() and bool(shutil.which("cc"))


@functools.cache
def _library() -> ctypes.CDLL:
    with tempfile.TemporaryDirectory() as folder:
        flags = os.environ.get("CFLAGS", "-march=native").split()
        subprocess.run(["cc", "-O3", *flags, "-shared", "-fPIC", SOURCE, "-o", f"{folder}/mm1.so"], check=True)
        return ctypes.CDLL(f"{folder}/mm1.so")


def with_c(mean: float, paths: int, customers: int) -> np.ndarray:
    rows, share, run = np.zeros((paths, 3), np.float32), paths // cores() // 16 * 16, _library().average_wait
    with ThreadPoolExecutor(cores()) as pool:
        for core in range(cores()):
            pool.submit(run, ctypes.c_float(mean), core * share, share, customers, ctypes.c_void_p(rows.ctypes.data))
    return rows[: share * cores()]
