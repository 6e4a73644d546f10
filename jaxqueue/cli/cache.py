"""Keep compiled kernels between runs of the command.

JAX writes an entry in place and never writes it again, so a run that is killed can spoil one for good. JAX also runs
whatever it finds there, and sets no bound. So the folder is checked and tidied before JAX is told of it.
"""

import contextlib
import os
import re
import stat
import sys
from pathlib import Path

import jax
from jax._src.compilation_cache import decompress_executable  # JAX picks its compression from what is installed

from jaxqueue.cli.terminal import warn
from jaxqueue.files import atomic

_MOST_BYTES = 2**28
_ENTRY = re.compile(r".+-[0-9a-f]{64}-cache")  # The folder may hold a user's own files too.
_LEDGER = ".jaxqueue-checked"  # the entries that were found whole, so that each is read once


def enable() -> None:
    """The cache only saves time, so a folder that cannot be written is passed over."""
    chosen = os.environ.get("JAXQUEUE_CACHE")
    if chosen == "" or jax.config.values["jax_compilation_cache_dir"]:
        return
    try:
        folder = Path(os.path.realpath(chosen or _default()))
        for missing in reversed([one for one in (folder, *folder.parents) if not one.exists()]):
            missing.mkdir(mode=0o700, exist_ok=True)
        if not (folder.is_dir() and os.access(folder, os.W_OK)):
            return
        if exposed := _exposed(folder):
            warn(
                f"Compiled kernels are not kept in {folder}: others can write to {exposed}, and could plant code "
                "there. Set JAXQUEUE_CACHE to a folder that only you can write to, or to nothing."
            )
            return
        _tidy(folder)
    except (OSError, RuntimeError):
        return
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)
    jax.config.update("jax_persistent_cache_enable_xla_caches", "none")  # A GPU's would grow outside the bound.


def _default() -> Path:
    base = Path(os.environ.get("XDG_CACHE_HOME", ""))  # Its specification says to ignore a relative path.
    return (base if base.is_absolute() else Path.home() / ".cache") / "jaxqueue"


def _exposed(folder: Path) -> Path | None:
    """The folder if another user can write to it, or one above it in which another user could swap it."""
    if sys.platform == "win32":  # Modes say nothing there.
        return None
    status = folder.stat()
    if status.st_uid != os.geteuid() or _shared(status):
        return folder
    home = Path(os.path.realpath(os.path.expanduser("~")))
    for parent in folder.parents:
        status = parent.stat()
        if status.st_uid not in (0, os.geteuid()) or (_shared(status) and not status.st_mode & stat.S_ISVTX):
            return parent
        if parent == home:
            break
    return None


def _shared(status: os.stat_result) -> bool:
    """Many systems give each user a group of their own, and let it write."""
    import grp
    import pwd

    if status.st_mode & stat.S_IWOTH:
        return True
    if not status.st_mode & stat.S_IWGRP:
        return False
    try:
        user, group = pwd.getpwuid(status.st_uid), grp.getgrgid(status.st_gid)
    except KeyError:
        return True
    return user.pw_uid == 0 or group.gr_name != user.pw_name or not set(group.gr_mem) <= {user.pw_name}


def _tidy(folder: Path) -> None:
    """Keep the whole entries that were used last, up to the bound. Other runs may be at work here too."""
    entries: list[tuple[Path, os.stat_result]] = []
    for path in folder.iterdir():
        if _ENTRY.fullmatch(path.name):
            with contextlib.suppress(FileNotFoundError):
                entries.append((path, path.lstat()))
    checked: set[str] = set()
    with contextlib.suppress(OSError, ValueError):
        checked = set((folder / _LEDGER).read_text("utf-8").splitlines())
    kept, room, owner = set[str](), _MOST_BYTES, folder.stat().st_uid
    for path, status in sorted(entries, key=lambda entry: -max(entry[1].st_atime, entry[1].st_mtime)):
        line = f"{path.name} {status.st_size} {status.st_mtime_ns}"
        ours = stat.S_ISREG(status.st_mode) and status.st_uid == owner
        if ours and status.st_size <= room and (line in checked or _whole(path)):
            kept.add(line)
            room -= status.st_size
        else:
            path.unlink(missing_ok=True)
    if kept != checked:
        with contextlib.suppress(OSError), atomic.replacing(folder / _LEDGER) as file:
            file.writelines(f"{line}\n" for line in sorted(kept))


def _whole(path: Path) -> bool:
    try:
        return bool(decompress_executable(path.read_bytes()))
    except Exception:  # Each compressor has an error of its own.
        return False
