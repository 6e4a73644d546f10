"""Keep compiled programs between runs: compiling is most of what these tests cost."""

import os
from pathlib import Path

import jax

_CACHE = Path(__file__).parent.parent / ".pytest_cache" / "jax"

jax.config.update("jax_compilation_cache_dir", str(_CACHE))
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)

# The command, run in a process of its own, must not write to the user's home.
os.environ["JAXQUEUE_CACHE"] = str(_CACHE)
