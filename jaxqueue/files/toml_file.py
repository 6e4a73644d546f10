"""Read a TOML file as people save it, and check its version and its keys."""

import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from jaxqueue import checks
from jaxqueue.files import decoding

_SIZE_LIMIT = 2**20
Table = dict[str, Any]


def read_document(path: Path) -> Table:
    try:
        with path.open("rb") as file:
            data = file.read(_SIZE_LIMIT + 1)
    except OSError as error:
        raise ValueError(f"{error.strerror}. Give the path of a TOML file.") from None
    if len(data) > _SIZE_LIMIT:
        raise ValueError("It is larger than the limit of 1 MiB. Give the path of a TOML file.")
    try:
        text = decoding.decode(data)
    except UnicodeDecodeError as error:
        line = len((data[: error.start] + b".").splitlines())
        raise ValueError(f"Line {line} is not UTF-8, so its letters cannot be told. Save the file as UTF-8.") from None
    try:
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " "))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ValueError(
            f'It is not TOML: {error}. Give each key once, one a line, with text in straight quotes: name = "cut".'
        ) from None


def check_version(document: Table, known: int) -> int:
    """The document's version. Every one from 1 to `known` is read."""
    if "version" not in document:
        raise ValueError(f"It has no version. Put version = {known} on its first line.")
    if type(version := document["version"]) is not int or not 1 <= version <= known:
        raise ValueError(
            f"Unknown version {version!r}. This release reads version = {known}{' and earlier' * (known > 1)}; "
            "a later one needs a newer jaxqueue."
        )
    return version


def check_keys(table: Table, place: str, keys: Sequence[str], required: Sequence[str] = ()) -> None:
    for key in table:
        if (
            key not in keys
            and key in ("jobs", "arrival", "blocking", "output", "horizon", "preemptive")
            and "version" not in table
        ):
            raise ValueError(f"Unknown key in {place}: {key!r}. Move it above the first [[table]].")
        checks.one_of(f"key in {place}:", key, keys)
    if missing := [key for key in required if key not in table]:
        raise ValueError(f"There is no {missing[0]} in {place}. Add it.")
