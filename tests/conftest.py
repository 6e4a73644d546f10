"""Keep compiled programs between runs: compiling is most of what these tests cost."""

from pathlib import Path

import jax

_CACHE = Path(__file__).parent.parent / ".pytest_cache" / "jax"

jax.config.update("jax_compilation_cache_dir", str(_CACHE))
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)
