"""Appointment times on the clock, in whole minutes, and in a CSV file."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

from jaxqueue.files import csv_file
from jaxqueue.planning.arguments import csv_label, named
from jaxqueue.report.words import DAY, SECONDS

_DAY = int(DAY)


def seconds_in(unit: str | None, needed_by: str) -> float:
    if unit not in SECONDS:
        raise ValueError(
            f"{needed_by} needs the unit of the service times. Pass {named('unit')} with one of {', '.join(SECONDS)}."
        )
    return SECONDS[unit]


def time_of_day(text: str, name: str) -> int:
    """In seconds since midnight."""
    if not (found := re.fullmatch(r"([01]?[0-9]|2[0-3]):([0-5][0-9])", str(text).strip())):
        raise ValueError(f"{name} {text!r} is not a time on the 24-hour clock. Write it as in 08:30 or 17:00.")
    return 3600 * int(found[1]) + 60 * int(found[2])


def closing(text: str, opening: int | None, unit: str | None) -> float:
    """How long after the first appointment the session closes, in the unit of the service times."""
    close, start = named("close"), named("start")
    if ":" not in text:
        try:
            length = float(text)
        except ValueError:
            length = math.nan
        if not 0 < length < math.inf:
            raise ValueError(f"{close} {text!r} must be a length above 0, such as 240, or a time such as 12:30.")
        return length
    if opening is None:
        raise ValueError(f"{close} {text!r} is a time on the clock, so it needs {start}. Or give a length, as in 240.")
    if (seconds := time_of_day(text, close) - opening) <= 0:
        raise ValueError(
            f"{close} must be after {start}, on the 24-hour clock. To close after midnight, give a length."
        )
    return seconds / seconds_in(unit, close)


def on_the_clock(seconds: Sequence[float]) -> list[str]:
    """Seconds are shown only if some time has them."""
    whole = [round(time) for time in seconds]
    width = 8 if any(time % 60 for time in whole) else 5
    return [
        f"{time % _DAY // 3600:02}:{time // 60 % 60:02}:{time % 60:02}"[:width] + f" +{time // _DAY}d" * (time >= _DAY)
        for time in whole
    ]


def write(path: Path, times: Sequence[float], clock: Sequence[str] | None, unit: str | None, force: bool) -> None:
    columns = {"customer": range(1, len(times) + 1), f"time ({unit})" if unit else "time": [f"{t:.10g}" for t in times]}
    columns |= {"clock": clock} if clock else {}
    rows = [columns, *zip(*columns.values(), strict=True)]
    csv_file.write(csv_label(), path, rows, force)
