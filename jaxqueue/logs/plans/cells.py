"""Reads columns in which every cell counts, so that one that cannot be read is refused and not left out."""

from typing import NoReturn

import numpy as np
from jaxtyping import Bool

from jaxqueue.logs.reading.tables.opening import RECALCULATE
from jaxqueue.logs.reading.tables.table import Table
from jaxqueue.logs.reading.tables.workbook import UNCALCULATED
from jaxqueue.logs.reading.times import Style, Values, leniently, parse
from jaxqueue.logs.wording import on_lines, quoted

Rows = Bool[np.ndarray, " rows"]


def refuse(table: Table, name: str, row: int, fault: str, cure: str) -> NoReturn:
    cell, where = str(table.columns[name][row]), f"On line {table.lines[row]}, column {name!r}"
    if cell == UNCALCULATED:
        raise ValueError(f"{where} has a formula that was never calculated. {RECALCULATE}")
    raise ValueError(f"{where} holds {quoted([cell])}, which {fault}. {cure}" if cell else f"{where} is empty. {cure}")


def check(table: Table, name: str, wrong: Rows, fault: str, cure: str) -> None:
    if len(rows := np.flatnonzero(wrong)):
        others = f" See also {on_lines(table.lines[rows[1:]])}." if len(rows) > 1 else ""
        refuse(table, name, int(rows[0]), fault, cure + others)


def check_width(table: Table) -> None:
    if table.too_wide.any():
        raise ValueError(
            f"There are more cells than the header has names on {on_lines(table.lines[table.too_wide])}. "
            "Put a cell that holds the separator in quotes, or name the extra column."
        )


def numbers(table: Table, name: str, style: Style) -> Values:
    """NaN where a cell is no number."""
    times = parse(name, table.columns[name], style)
    return times.values if times.kind == "number" else np.full(len(table.lines), np.nan)


def holds_numbers(table: Table, name: str, style: Style) -> bool:
    cells = table.columns[name]
    times = leniently(name, cells, style)
    return times.kind == "number" and len(times.known) + (cells == UNCALCULATED).sum() >= max(
        (cells != "").sum() / 2, 1
    )


def without_remarks(table: Table, remarks: Rows, notes: list[str]) -> Table:
    """Leaves out the rows that the caller found to be none of the table's, and any header that comes again."""
    remarks = remarks | (np.sum([cells == name for name, cells in table.columns.items()], axis=0) >= 2)
    if remarks.all() or not remarks.any():
        return table
    notes.append(f"Left out {on_lines(table.lines[remarks])}, as totals, headings or remarks.")
    return table.take(~remarks)
