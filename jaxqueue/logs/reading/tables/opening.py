"""`open_table`: all that is needed to read a user's table, whatever its rows stand for."""

import os
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from jaxtyping import Int

from jaxqueue.logs.reading.spellings import groups
from jaxqueue.logs.reading.tables import sheets, sources, workloads
from jaxqueue.logs.reading.tables.table import Table, build
from jaxqueue.logs.reading.tables.workbook import UNCALCULATED
from jaxqueue.logs.reading.times import Style, shown_decimals, thousands_mark
from jaxqueue.logs.wording import count, quoted

TableSource = str | os.PathLike[str] | pd.DataFrame
RECALCULATE = "Open the workbook in a spreadsheet program and save it, which stores their results."


@dataclass(frozen=True)
class Opened:
    """`times.parse(name, table.columns[name], style)` reads a column as numbers, clock times or dates."""

    table: Table
    style: Style
    # The lines of the rows of totals, which the table leaves out.
    totals: Int[np.ndarray, " _"]
    notes: tuple[str, ...]

    def uncalculated(self) -> list[str]:
        """The columns with formulas that have no result. One in the last row alone is a total."""
        return [name for name, cells in self.table.columns.items() if (cells[:-1] == UNCALCULATED).any()]


def open_table(
    source: TableSource,
    *,
    where: Mapping[str, object] | None = None,
    dates: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Opened:
    """The arguments are those of `jq.logs.read`."""
    if isinstance(source, pd.DataFrame):
        opened, header = sources.from_frame(source)
    else:
        opened, header = sources.from_file(Path(source), encoding, sheet), None
    notes = list(opened.notes)
    table = sheets.join({name: build(rows, header) for name, rows in opened.sheets.items()}, notes)
    totals = table.summaries()
    if totals.all():
        raise ValueError("It has only totals. Export the rows that they add up.")
    kept = _filtered(workloads.jobs_only(table.take(~totals) if totals.any() else table, notes), where or {}, notes)
    day_first = None if dates is None else dates == "day-first"
    style = Style(decimal, _usual_decimal(kept.sample(), opened.point_is_decimal), day_first)
    return Opened(kept, style, table.lines[totals], tuple(notes))


@contextmanager
def naming(source: TableSource) -> Iterator[None]:
    """Says which source a refusal is about."""
    if not isinstance(source, str | os.PathLike | pd.DataFrame):
        raise TypeError(f"source must be a file's path or a DataFrame, not {type(source).__name__}.")
    try:
        yield
    except ValueError as error:
        name = "the DataFrame" if isinstance(source, pd.DataFrame) else repr(os.fspath(source))
        raise ValueError(f"Cannot read {name}. {error}") from None


def check_choice(name: str, value: str | None, choices: tuple[str, ...]) -> None:
    if value is not None and value not in choices:
        raise ValueError(f"{name} must be one of {quoted(choices)}, not {value!r}.")


def _filtered(table: Table, where: Mapping[str, object], notes: list[str]) -> Table:
    for name, wanted in where.items():
        cells = table.columns[table.find(name)]
        values = [str(one) for one in (wanted if isinstance(wanted, list | tuple | set) else [wanted])]
        codes, found = pd.factorize(cells.astype(object))
        folded = [str(cell).casefold().removesuffix(".0") for cell in found]
        keep = np.zeros(len(cells), dtype=bool)
        for value in values:
            matches = np.array([cell == value.strip().casefold().removesuffix(".0") for cell in folded])
            if not matches.any():
                raise ValueError(f"No row has {name} = {value!r}. That column holds {quoted(found[:8])}.")
            keep |= matches[codes]
        notes.append(f"Kept {count(int(keep.sum()), 'row')} of {len(keep):,}, where {name} is {quoted(values)}.")
        table = table.take(keep)
    return table


def _usual_decimal(sample: Table, point_is_decimal: bool) -> str | None:
    """The decimal mark for columns that do not show their own."""
    columns = [list(groups(cells)) for cells in sample.columns.values()]
    if len(shown := sum(map(shown_decimals, columns), Counter[str]())) == 1:
        return next(iter(shown))
    if point_is_decimal and not any("," in group.text("number") for found in columns for group in found):
        return "."
    marks = set(map(thousands_mark, columns)) - {None}
    return {",": ".", ".": ","}[marks.pop() or ""] if len(marks) == 1 and not shown else None
