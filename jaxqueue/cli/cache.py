"""Keep compiled kernels between runs of the command."""

import os
from pathlib import Path

import jax


def enable() -> None:
    """The cache only saves time, so a folder that cannot be written is passed over."""
    chosen = os.environ.get("JAXQUEUE_CACHE")
    if chosen == "" or jax.config.values["jax_compilation_cache_dir"]:
        return
    try:
        folder = Path(chosen or Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxqueue")
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return
    if os.access(folder, os.W_OK):
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)
