"""A thread a core, each with its own generator."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from jaxqueue.backend import cores


def on_every_core(run: Callable[..., np.ndarray], paths: int, *args: Any) -> np.ndarray:
    generators = [np.random.Generator(np.random.SFC64(seed)) for seed in range(cores())]
    with ThreadPoolExecutor(len(generators)) as pool:
        return np.concatenate(list(pool.map(lambda g: run(g, paths // len(generators), *args), generators)))
