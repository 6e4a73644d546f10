"""The report's file: checked before the work, and replaced only by a complete page."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


def check(path: Path, log: Path | None) -> None:
    """Refuses a path that could not be written, or should not be."""
    with _explained(path):
        if path.is_dir():
            raise ValueError(f"--report {path} is a folder. Name a file, such as {path / 'report.html'}.")
        if log is not None and path.exists() and os.path.exists(log) and path.samefile(log):
            raise ValueError(f"--report {path} is the log itself. Name another file, such as report.html.")
        # This also saves a log from `analyze --report visits.csv`, where the report's name was forgotten.
        if path.suffix.lower() not in (".html", ".htm"):
            raise ValueError(f"--report {path} must end in .html, as in --report report.html.")
        if path.exists() and not (path.is_file() and os.access(path, os.W_OK)):
            raise ValueError(f"--report {path} is read-only or is not an ordinary file. Name another file.")
        with _draft(path) as draft:
            draft.touch()


def write(path: Path, page: str) -> None:
    with _explained(path), _draft(path) as draft:
        with draft.open("w", encoding="utf-8", newline="\n") as file:
            file.write(page)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, draft)
        draft.replace(os.path.realpath(path))


@contextmanager
def _draft(path: Path) -> Iterator[Path]:
    """A name beside the file, since a rename is atomic only within one file system. A link is followed."""
    real = Path(os.path.realpath(path))
    # A temporary folder, because a temporary file would pass its private permissions on to the report.
    with tempfile.TemporaryDirectory(prefix=".jaxqueue-", dir=real.parent) as folder:
        yield Path(folder, real.name)


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ValueError(
            f"--report {path} cannot be written: {error.strerror or error}. "
            "Name a file in a folder that exists, that you can write to, and that has room."
        ) from None
