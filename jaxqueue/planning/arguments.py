"""The arguments that the questions share, and their checks. An error names an argument as its caller wrote it."""

from __future__ import annotations

import contextlib
import contextvars
import math
import numbers
import os
import shlex
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, TypedDict

import jaxqueue as jq
from jaxqueue import checks
from jaxqueue.files import distribution_spec, output_file
from jaxqueue.files.distribution_spec import Spec

if TYPE_CHECKING:
    import pandas as pd

    from jaxqueue.logs import Log

LogSource: TypeAlias = "str | os.PathLike[str] | pd.DataFrame | Log"

_AS_FLAGS = contextvars.ContextVar("as_flags", default=False)


class Reading(TypedDict, total=False):
    """The options of `jq.logs.read`, apart from the unit, which a question may need without a log."""

    columns: Mapping[str, str | None] | None
    where: Mapping[str, object] | None
    dates: Literal["day-first", "month-first"] | None
    decimal: Literal[".", ","] | None
    encoding: str | None
    sheet: str | None


@contextlib.contextmanager
def as_flags() -> Iterator[None]:
    """Within it, messages name the command's flags in place of Python's arguments."""
    token = _AS_FLAGS.set(True)
    try:
        yield
    finally:
        _AS_FLAGS.reset(token)


def either(command: str, python: str) -> str:
    return command if _AS_FLAGS.get() else python


def named(argument: str, value: Any = None, *, call: bool = False) -> str:
    """`max_wait` or --max-wait. With a value, `max_wait=1` or --max-wait 1."""
    flag = "--" + argument.replace("_", "-")
    if value is None:
        return either(flag, f"`{argument}`")
    return either(f"{flag} {value}", f"`{argument}({value!r})`" if call else f"`{argument}={value!r}`")


def number(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{named(name)} must be a number, not {value!r:.60}.")
    return float(value)


def amount(name: str, value: float | None, *, zero: bool = False) -> float | None:
    """If it was given, it must be finite and positive, or else 0 where that makes sense."""
    if value is None:
        return None
    if not (0 < (value := number(name, value)) < math.inf or (zero and value == 0)):
        raise ValueError(f"{named(name)} must be a finite number, {'0 or more' if zero else 'above 0'}, not {value:g}.")
    return value


def count(name: str, value: int | None, *, least: int = 1) -> int | None:
    return None if value is None else checks.count(named(name), value, least=least)


def require_one_length(customers: int | None, steady_state: bool) -> None:
    if customers is not None and steady_state:
        raise ValueError(
            f"A steady state has no number of customers. Pass {named('customers')} or {named('steady_state')}."
        )


def distribution(text: str | None, role: Literal["arrival", "service", "patience"]) -> Spec | None:
    if text is None:
        return None
    if not isinstance(text, str):
        raise TypeError(f'{named(role)} must be text such as "gamma:mean=0.7,cv=0.5", not {text!r:.60}.')
    otherwise = "" if role == "patience" else f"To name a log's column, use {column(role, text)}."
    return distribution_spec.parse(text, named(role), otherwise)


def column(role: str, name: str | None = None) -> str:
    """A hint that can be pasted, or else only the flag's name."""
    if name is None:
        return either("--column", "`columns`")
    return either(f"--column {shlex.quote(f'{role}={name}')}", f"`columns={{{role!r}: {name!r}}}`")


def distributions(
    log: LogSource | None, arrival: str | None, service: str | None, command: str, *, has_rates: bool = False
) -> tuple[Spec | None, Spec | None]:
    """The gaps and the services that were described. `command` is the start of a command that would run."""
    gaps, services = distribution(arrival, "arrival"), distribution(service, "service")
    if log is None and ((gaps is None and not has_rates) or services is None):
        example = named("arrival", "exponential:mean=1"), named("service", "exponential:mean=0.7")
        raise ValueError(
            f"Give a log, or both {named('arrival')} and {named('service')}. For example: "
            + either(f"jaxqueue {command} {' '.join(example)}", ", ".join(example))
        )
    return gaps, services


def require_known(reading: Reading) -> None:
    for name in reading:
        if name not in Reading.__annotations__:
            raise TypeError(
                f"Unknown argument {name!r}. Those for reading a log are unit, {', '.join(Reading.__annotations__)}."
            )


def read(log: LogSource | None, unit: str | None, reading: Reading) -> Log | None:
    require_known(reading)
    if log is not None and not isinstance(log, jq.logs.Log):
        return jq.logs.read(log, unit=unit, **reading)
    if unit is not None or any(value is not None for value in reading.values()):
        options = either("Flags such as --column and --sheet", "Arguments such as `columns` and `sheet`")
        raise ValueError(f"{options} describe a log. Give its file, or leave them out.")
    return log


def csv_label() -> str:
    return either("--csv", "The file")


def require_csv(path: Path, overwrite: bool, source: Path | None = None) -> None:
    output_file.check(csv_label(), path, source)
    if path.is_symlink():
        raise ValueError(f"{csv_label()} {path} is a link. Name a plain file.")
    if path.exists() and not overwrite:
        cure = either("--force", "`overwrite=True`")
        raise ValueError(f"{csv_label()} {path} exists. Choose another name, or pass {cure} to replace it.")


def file_name(log: LogSource | None) -> str | None:
    """A report tells the name of the log's file, and not its folder."""
    return Path(log).name if isinstance(log, str | os.PathLike) else None
