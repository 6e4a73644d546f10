"""What suits the hardware. Every trick that is for CPUs alone is behind `on_cpu`."""

import functools
import os
from typing import Any

import jax


def on_cpu() -> bool:
    return jax.default_backend() == "cpu"


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def threads() -> int:
    """XLA does not spread a scan over cores, so each core gets a host thread with blocks of its own."""
    return cores() if on_cpu() else 2  # one feeds the device while the other merges


def lanes(working: int, stored: int) -> int:
    """Paths in a block, if each works on `working` numbers at every step and keeps `stored` in all."""
    # A CPU wants the working numbers in its cache, and a GPU wants enough lanes to fill it.
    most, cache, memory = (2048, 2**18, 2**23) if on_cpu() else (2**17, 2**26, 2**27)
    fitting = min(most, max(cache // working, 128), max(memory // (working + stored), 2))
    return 1 << (fitting.bit_length() - 1)


@functools.cache
def compiler_options() -> dict[str, Any]:
    options = {"xla_cpu_prefer_vector_width": 512} if on_cpu() else {}
    try:
        jax.jit(lambda: 0, compiler_options=options).lower().compile()
    except jax.errors.JaxRuntimeError:  # this XLA does not know the option
        return {}
    return options
