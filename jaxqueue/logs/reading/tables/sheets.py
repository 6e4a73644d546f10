"""Joins the sheets of a workbook into one table, though their headers may differ a little."""

from dataclasses import replace

import numpy as np
import pandas as pd

from jaxqueue.logs.reading import names
from jaxqueue.logs.reading.tables.table import Table, is_unnamed
from jaxqueue.logs.wording import option, quoted

_MOMENTS = {"arrival", "start", "end"}


def join(tables: dict[str, Table], notes: list[str]) -> Table:
    """One table, whose lines tell the sheet too: line 2005 is row 5 of the second."""
    first, *others = tables.values()
    if not others:
        return first
    cure = option("sheet", next(iter(tables)))
    aligned = _aligned({name: _renamed(table, first, name, notes) for name, table in tables.items()})
    if aligned is None:
        raise ValueError(
            f"The sheets {quoted(tables)} have different columns, and each could be the one to read. "
            f"Pick one, as with {cure}."
        )
    if repeated := _repeated(aligned):
        raise ValueError(
            f"The sheet {repeated!r} repeats rows of another of {quoted(tables)}. Pick one, as with {cure}."
        )
    stride = max(1000, 10 ** len(str(max(table.lines.max() for table in tables.values()))))
    notes.append(
        f"Joined the sheets {quoted(tables)}, each as a separate run. "
        f"Line {2 * stride + 5} means row 5 of the second. To read one alone, name it, as with {cure}."
    )
    numbered = [
        replace(table, lines=table.lines + number * stride, sheet=np.full(len(table.lines), number))
        for number, table in enumerate(aligned.values(), 1)
    ]
    return Table.stacked(numbered)


def _renamed(table: Table, first: Table, sheet: str, notes: list[str]) -> Table:
    """Gives a column the first sheet's name for it, if the two have the same words, or the same role and unit."""
    renames: dict[str, str] = {}
    for key in (_letters, _meaning):
        theirs = [name for name in first.columns if name not in table.columns and name not in renames.values()]
        ours = [name for name in table.columns if name not in first.columns and name not in renames]
        for name in ours:
            matches = [other for other in theirs if key(other) == key(name)]
            if key(name) and len(matches) == 1 == sum(key(other) == key(name) for other in ours):
                renames[name] = matches[0]
                if key is _meaning:
                    notes.append(f"Took {name!r} in the sheet {sheet!r} to be {matches[0]!r}.")
    return replace(table, columns={renames.get(name, name): cells for name, cells in table.columns.items()})


def _letters(name: str) -> list[str] | None:
    return None if is_unnamed(name) else names.words(name) + [letter for letter in name if letter.isdigit()]


def _meaning(name: str) -> tuple[str, str | None] | None:
    role = names.role(name)
    return None if role in (None, "other") else (role, names.unit(name))


def _aligned(tables: dict[str, Table]) -> dict[str, Table] | None:
    """The same columns in every sheet, or None if one lacks a column that may matter."""
    everything = list(dict.fromkeys(name for table in tables.values() for name in table.columns))
    common = [name for name in everything if all(name in table.columns for table in tables.values())]
    harmless = {None, "other", "server", "class", "outcome", "abandon"}
    # Lengths that someone worked out from the moments, on one sheet, add nothing.
    derived = {"gap", "wait", "service"} if set(map(names.role, common)) >= _MOMENTS else set()
    extra = {name: names.role(name) for name in everything if name not in common}
    if extra and (len(common) < 2 or not set(extra.values()) <= harmless | derived):
        return None
    kept = common + [name for name, role in extra.items() if role in harmless and not is_unnamed(name)]

    def padded(table: Table) -> Table:
        blank = np.full(len(table.lines), "", dtype=np.dtypes.StringDType())
        return replace(table, columns={name: table.columns.get(name, blank) for name in kept})

    return {sheet: padded(table) for sheet, table in tables.items()}


def _repeated(tables: dict[str, Table]) -> str | None:
    """A sheet that repeats another's rows, which would count twice."""
    frames = [pd.DataFrame({name: cells.astype(object) for name, cells in t.columns.items()}) for t in tables.values()]
    shared = [name for name in frames[0] if all((frame[name] != "").any() for frame in frames)] or list(frames[0])
    rows = pd.concat([frame[shared].drop_duplicates() for frame in frames], keys=list(tables))
    repeated = rows.duplicated(keep=False).groupby(level=0).mean()
    return str(repeated.idxmax()) if repeated.max() > 0.5 else None
