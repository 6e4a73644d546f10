"""Finds the table among a source's rows: its header, its columns, and the rows of totals."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice, zip_longest

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from jaxqueue.logs.reading import names as naming
from jaxqueue.logs.reading.spellings import UNITS, is_time
from jaxqueue.logs.reading.tables.workbook import UNCALCULATED
from jaxqueue.logs.wording import quoted

Row = tuple[int, list[str]]

_TEXT = np.dtypes.StringDType()
# Few enough rows that they are gone before the garbage collector takes them for long-lived.
_BLOCK = 1000
_SAMPLE = 2000
_SUMMARY = re.compile(
    r"(grand |sub-?)?(totals?|totale|totaal|sum|summe|suma|gesamt|average|avg|mean|median|mittelwert|moyenne"
    r"|promedio|jumlah|rata-rata|minimum|maximum|min|max|count|итого|合计|合計)\b[^a-z]*(time|of .*|for .*)?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Table:
    """Columns of text, without the empty rows."""

    columns: dict[str, np.ndarray]
    lines: Int[np.ndarray, " rows"]
    too_wide: Bool[np.ndarray, " rows"]
    sheet: Int[np.ndarray, " rows"]

    @staticmethod
    def stacked(parts: list["Table"]) -> "Table":
        return Table(
            {name: np.concatenate([part.columns[name] for part in parts]) for name in parts[0].columns},
            np.concatenate([part.lines for part in parts]),
            np.concatenate([part.too_wide for part in parts]),
            np.concatenate([part.sheet for part in parts]),
        )

    def take(self, rows: np.ndarray) -> "Table":
        columns = {name: cells[rows] for name, cells in self.columns.items()}
        return Table(columns, self.lines[rows], self.too_wide[rows], self.sheet[rows])

    def sample(self) -> "Table":
        """Rows from all over the table. They come in fives, so that a pattern in the rows cannot hide."""
        rows = np.arange(len(self.lines))
        return self if len(rows) <= _SAMPLE else self.take(rows[rows // 5 % -(-len(rows) // _SAMPLE) == 0])

    def find(self, name: str) -> str:
        """The column that a user means by `name`."""
        # A header loses its invisible marks, and a name that was copied from the file still has them.
        for fold in (str, _visible, str.casefold, lambda text: text.casefold().split(" (")[0]):
            if len(found := [own for own in self.columns if fold(own) == fold(name.strip())]) == 1:
                return found[0]
        raise ValueError(f"It has no column {name!r}. Its columns are {quoted(self.columns)}.")

    def summaries(self) -> Bool[np.ndarray, " rows"]:
        """The rows that start with a word such as "Total"."""
        first = np.full(len(self.lines), "", dtype=_TEXT)
        for cells in reversed(self.columns.values()):
            first = np.where(cells != "", cells, first)
        worded = np.flatnonzero(first >= "A")
        codes, words = pd.factorize(first[worded].astype(object))
        # A label that opens many rows is somebody's name.
        rare = np.bincount(codes, minlength=len(words)) <= max(1, len(first) // 10)
        labels = np.array([bool(_SUMMARY.fullmatch(word)) for word in words], dtype=bool)
        found = np.zeros(len(first), dtype=bool)
        found[worded] = (labels & rare)[codes]
        if not found.any():
            return found
        # "Max" with every cell filled, above other rows, is a customer.
        complete = np.all([cells != "" for cells in self.columns.values()], axis=0)
        at_the_foot = np.logical_and.accumulate(found[::-1])[::-1]
        return found & (at_the_foot | ~complete | ~np.isin(np.strings.lower(first), ["max", "min"]))


def build(rows: Iterator[Row], header: list[str] | None = None) -> Table:
    if header is None:
        top = [(line, [cell.strip() for cell in cells]) for line, cells in islice(rows, 200)]
        top = [row for row in top if any(row[1])]
        header, first = _header([cells for _, cells in top])
        rows = chain(top[first:], rows)
    blocks = list(_blocks(rows, _distinct(header)))
    if not sum(len(block.lines) for block in blocks):
        raise ValueError("It has no rows of times or numbers below a header.")
    table = Table.stacked(blocks)
    return _without_margins(table) if any(header) else table


def is_unnamed(name: str) -> bool:
    """Whether the header had nothing over a column."""
    return bool(re.fullmatch(r"column \d+", name))


def _without_margins(table: Table) -> Table:
    """Leaves out what people jot beside a table: a few cells without a name, or beyond an empty column."""
    filled = {name: int((cells != "").sum()) for name, cells in table.columns.items()}
    most, beyond, seen, kept = max(filled.values()), False, False, {}
    for name, cells in table.columns.items():
        sparse = filled[name] < 0.6 * most
        beyond |= seen and is_unnamed(name) and not filled[name]
        seen |= not sparse
        marks_rows = naming.role(name) in ("outcome", "abandon", "date", "run", "class")
        if not (sparse and (is_unnamed(name) or (beyond and not marks_rows))):
            kept[name] = cells
    if len(kept) == len(filled):
        return table
    return replace(table, columns=kept).take(np.any([cells != "" for cells in kept.values()], axis=0))


def _blocks(rows: Iterator[Row], names: list[str]) -> Iterator[Table]:
    """Packs the rows a block at a time, since Python's strings take several times the room of NumPy's."""
    while block := list(islice(rows, _BLOCK)):
        lines, cells = zip(*block, strict=True)
        columns = [np.strings.strip(np.array(one, dtype=_TEXT)) for one in zip_longest(*cells, fillvalue="")]
        columns += [np.full(len(block), "", dtype=_TEXT)] * (len(names) + 1 - len(columns))
        filled = np.array([column != "" for column in columns])
        too_wide = filled[len(names)]  # A cell further out is a remark, and no sign that the others have shifted.
        table = Table(dict(zip(names, columns, strict=False)), np.array(lines), too_wide, np.zeros(len(block), np.int8))
        used = filled[: len(names) + 1].sum(axis=0) > 0
        yield table if used.all() else table.take(used)


def _header(rows: list[list[str]]) -> tuple[list[str], int]:
    """The column names, and the index of the first row below them."""
    timed = [frozenset(at for at, cell in enumerate(row) if is_time(cell) or cell == UNCALCULATED) for row in rows]
    if not any(timed):
        return [], len(rows)
    # Weighting by size keeps a long preamble of "name, value" lines from passing for the table.
    usual = max(Counter(timed).items(), key=lambda item: item[1] * len(item[0]) ** 2)[0]
    first = next(index for index, places in enumerate(timed) if places >= usual)
    if len(rows[0]) > 1 and rows[0] == [str(at) for at in range(len(rows[0]))]:
        return rows[0], 1  # What pandas writes for columns without names.

    def names_the_times(index: int) -> bool:
        named = sum(bool(cell) for at, cell in enumerate(rows[index]) if at in usual)
        # A figure may stand beside the header, beyond an empty cell.
        edge = next((at for at in range(max(usual), len(rows[index])) if not rows[index][at]), len(rows[index]))
        return min(timed[index], default=edge) >= edge and (named > len(usual) / 2 or _is_units(rows[index]))

    found = next(filter(names_the_times, reversed(range(first))), None)
    if found is None:
        start = next(index for index, places in enumerate(timed) if len(places & usual) >= len(usual) / 2)
        return [""] * max(map(len, rows)), start
    above = rows[found - 1] if found and not timed[found - 1] else []
    return _joined(above, rows[found]), found + 1


def _is_units(row: list[str]) -> bool:
    words = [cell.strip("()[]. ").lower() for cell in row if cell.strip("-– ")]
    units = [word in UNITS or bool(re.fullmatch(r"h+:mm(:ss)?|m+:ss", word)) for word in words]
    return sum(units) > len(units) / 2


def _joined(above: list[str], row: list[str]) -> list[str]:
    """Joins a header of two rows: names over units, or group names over names that need them."""
    pairs = list(zip_longest(above, row, fillvalue=""))
    if above and _is_units(row):
        return [f"{name} ({unit.strip('()[]')})" if unit.strip("-– ") else name for name, unit in pairs]
    names, group = [], ""
    for upper, name in pairs[: len(row)]:
        group = upper or group
        names.append(f"{group} {name}".strip() if name and row.count(name) > 1 else name or upper)
    return names


def _distinct(header: list[str]) -> list[str]:
    # A name must be one that the user can type.
    typed = ["".join(letter if letter.isprintable() else " " for letter in name) for name in header]
    names = [" ".join(name.split()) or f"column {at}" for at, name in enumerate(typed, 1)]
    return [f"{name} #{at}" if names.count(name) > 1 else name for at, name in enumerate(names, 1)]


def _visible(name: str) -> str:
    return " ".join("".join(letter if letter.isprintable() else " " for letter in name).split())
