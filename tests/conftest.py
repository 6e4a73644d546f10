"""Compiling is most of what these tests cost, so make it quick, and keep compiled programs between runs."""

import gc
import os
from pathlib import Path
from unittest import mock

import jax

_CACHE = Path(__file__).parent.parent / ".pytest_cache" / "jax"
_QUICK_COMPILES = "--xla_backend_optimization_level=1 --xla_cpu_parallel_codegen_split_count=1"
if jax.__version_info__ < (0, 11):  # XLA aborts on a flag that it no longer knows
    _QUICK_COMPILES += " --xla_cpu_use_fusion_emitters=false"

# Tracing makes many objects that live long, and the default threshold looks at them all again and again.
gc.set_threshold(100_000, 50, 1000)

jax.config.update("jax_traceback_in_locations_limit", 0)
jax.config.update("jax_compilation_cache_dir", str(_CACHE))
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)

# XLA reads its flags once. Other processes, such as the notebooks' and the docs', compile as a user's would, and so
# does every test under `XLA_FLAGS= make test`.
with mock.patch.dict(os.environ, XLA_FLAGS=os.environ.get("XLA_FLAGS", _QUICK_COMPILES)):
    jax.jit(abs)(0)

# The command, run in a process of its own, must not write to the user's home. It prunes its folder, so it gets its own.
os.environ["JAXQUEUE_CACHE"] = str(_CACHE / "command")
