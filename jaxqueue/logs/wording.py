"""The wording that messages about logs share."""

import shlex
from collections.abc import Iterable

import numpy as np
from jaxtyping import Int


def option(name: str, value: str) -> str:
    """An option as both the command and `read` spell it."""
    return f"{flag(name, value)} ({name}={value!r} in Python)"


def column_option(role: str, name: str | None) -> str:
    return f"{flag('column', f'{role}={name or str()}')} (columns={{{role!r}: {name!r}}} in Python)"


def flag(name: str, value: str) -> str:
    """A flag that can be pasted into a shell, whatever the file has put into its value."""
    return f"--{name} {shlex.quote(value)}"


def quoted(texts: Iterable[str]) -> str:
    """Text from a file, with its control characters made visible."""
    return ", ".join(repr(str(text)[:60]) for text in texts)


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def on_lines(lines: Int[np.ndarray, " rows"], most: int = 8) -> str:
    shown = ", ".join(str(line) for line in lines[:most])
    rest = f" and {len(lines) - most:,} more" if len(lines) > most else ""
    return f"line{'' if len(lines) == 1 else 's'} {shown}{rest}"
