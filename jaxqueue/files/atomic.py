"""Replace a file all at once, so that a reader or a crash finds the old one or the new one, and never a part."""

import contextlib
import errno
import os
import secrets
import shutil
import stat
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

DRAFTS = ".jaxqueue-*.unfinished"  # what a killed writer can leave beside the file


@contextlib.contextmanager
def replacing(path: Path, *, overwrite: bool = True) -> Iterator[TextIO]:
    """Gives a UTF-8 file that takes the place of `path` only once all of it is on the disk.

    As with `open`, a symbolic link is followed, the old file's permissions stay, a read-only file is refused, and a
    pipe or a device is written to. Line ends are not translated.
    """
    old = _writable(path)
    if old is not None and not overwrite:
        raise OSError(errno.EEXIST, os.strerror(errno.EEXIST), str(path))
    if old is not None and not stat.S_ISREG(old.st_mode):
        with path.open("w", encoding="utf-8", newline="") as file:
            yield file
        return
    real = Path(os.path.realpath(path))
    with _draft(real, private=old is not None) as (draft, file):
        if old is not None:
            _inherit(draft, real, old)
        yield file
        file.flush()
        os.fsync(file.fileno())
        file.close()  # Windows renames no open file.
        if overwrite:
            draft.replace(real)
        else:
            _create(draft, real)
    sync_folder(real.parent)


def rehearse(path: Path) -> None:
    """Raises the `OSError` that `replacing` would begin with, and changes nothing."""
    _writable(path)
    with _draft(Path(os.path.realpath(path)), private=True):
        pass


def sync_folder(folder: Path) -> None:
    """A new name survives a loss of power only once its folder is on the disk too."""
    if sys.platform == "win32":  # It cannot open a folder.
        return
    try:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        # Some file systems sync no folders, and a folder may be writable but not readable.
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS, errno.EBADF, errno.EACCES):
            raise


def _writable(path: Path) -> os.stat_result | None:
    """The file's status, or None if it is absent. A rename alone would ignore that it is read-only."""
    try:
        status = path.stat()
    except FileNotFoundError:
        return None
    if not os.access(path, os.W_OK):
        raise OSError(errno.EACCES, os.strerror(errno.EACCES), str(path))
    return status


@contextlib.contextmanager
def _draft(real: Path, *, private: bool) -> Iterator[tuple[Path, TextIO]]:
    """A new file beside the real one, since a rename is atomic only within one file system."""

    def opener(name: str, flags: int) -> int:
        try:
            return os.open(name, flags, 0o600 if private else 0o666)
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(real)) from None  # The draft's name would only puzzle.

    draft = real.parent / DRAFTS.replace("*", secrets.token_hex(8))
    try:
        with open(draft, "x", encoding="utf-8", newline="", opener=opener) as file:
            yield draft, file
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def _inherit(draft: Path, real: Path, old: os.stat_result) -> None:
    """The old file's group, owner, mode and access lists, as far as this user and this file system allow."""
    if sys.platform != "win32":
        for owner, group in ((-1, old.st_gid), (old.st_uid, -1)):
            with contextlib.suppress(OSError):
                os.chown(draft, owner, group)
    for copy in (shutil.copymode, shutil.copystat):  # The second stops at an attribute that it may not copy.
        with contextlib.suppress(OSError):
            copy(real, draft)
    with contextlib.suppress(OSError):
        os.utime(draft)


def _create(draft: Path, real: Path) -> None:
    """Fails if the file has appeared in the meantime."""
    try:
        os.link(draft, real)
    except OSError:  # The name is taken, or this file system has no hard links.
        real.touch(exist_ok=False)
        draft.replace(real)
