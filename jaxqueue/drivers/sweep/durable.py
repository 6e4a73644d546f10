"""Files that survive a crash: whole or absent, with a checksum, and with one writer."""

import contextlib
import errno
import hashlib
import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from jaxqueue.files import atomic


def digest(content: Any) -> str:
    """It ignores layout, so a change of line endings does no harm."""
    return hashlib.sha256(json.dumps(content, separators=(",", ":"), allow_nan=False).encode()).hexdigest()


def write(path: Path, content: dict[str, Any], *, indent: int | None = None) -> None:
    with atomic.replacing(path) as file:
        file.write(json.dumps({**content, "sha256": digest(content)}, indent=indent) + "\n")


def read(path: Path) -> dict[str, Any] | None:
    """What `write` wrote, or None if it is absent or damaged."""
    try:
        content = json.loads(path.read_bytes())
        return content if isinstance(content, dict) and content.pop("sha256", None) == digest(content) else None
    except (FileNotFoundError, ValueError, RecursionError):
        return None


@contextlib.contextmanager
def locked(path: Path) -> Iterator[None]:
    """The system holds the lock, so it ends with the process, however that ends. The file itself means nothing."""
    with path.open("ab") as file:
        try:
            if sys.platform == "win32":
                import msvcrt

                msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
            else:
                import fcntl

                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):
                raise ValueError(
                    f"Another run is writing to {path.parent}. Wait for it to end, or choose another folder."
                ) from None
            raise ValueError(
                f"{path.parent} cannot be locked: {error.strerror}. Choose a folder on a file system that has locks."
            ) from None
        yield
