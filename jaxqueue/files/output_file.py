"""A file that a user asks for: checked before the work, and replaced only by a complete one.

Errors begin with `label`, which is the flag or the words for that file.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from jaxqueue.files import atomic


def check(label: str, path: Path, log: Path | None) -> None:
    """Refuses a path that could not be written, or should not be."""
    with _explained(label, path):
        if path.is_dir():
            raise ValueError(f"{label} {path} is a folder. Name a file in it.")
        if log is not None and path.exists() and os.path.exists(log) and path.samefile(log):
            raise ValueError(f"{label} {path} is the log itself. Name another file.")
        if path.exists() and not (path.is_file() and os.access(path, os.W_OK)):
            raise ValueError(f"{label} {path} is read-only or is not an ordinary file. Name another file.")
        atomic.rehearse(path)


def write(label: str, path: Path, text: str, *, replace: bool = True) -> None:
    with _explained(label, path), atomic.replacing(path, overwrite=replace) as file:
        file.write(text)


@contextmanager
def _explained(label: str, path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ValueError(
            f"{label} {path} cannot be written: {error.strerror or error}. "
            "Name a file in a folder that exists, that you can write to, and that has room."
        ) from None
