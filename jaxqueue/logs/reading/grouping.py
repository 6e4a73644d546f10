"""Reads the columns that group rows: the date, the run and the server."""

import re

import numpy as np
import pandas as pd
from jaxtyping import Int, Shaped

from jaxqueue.logs.reading.spellings import fold, is_time
from jaxqueue.logs.reading.tables.table import Table
from jaxqueue.logs.reading.times import Style, Times, parse

ROLES = ("run", "date", "server")
_NOBODY = re.compile(r"no[ _]?(server|agent|one|body)|none|null|nan|#?n/a|unknown|unassigned|[-–—]", re.IGNORECASE)


def labels(table: Table, name: str) -> Int[np.ndarray, " rows"]:
    """Numbers a column's values, whatever their letter case. Among numbers, a stray word is no group."""
    codes, found = pd.factorize(table.columns[name].astype(object))
    words = np.array([fold(word).removesuffix(".0") for word in found], dtype=object)
    present = np.array([is_time(word) for word in words])[codes]
    if present.mean() < 0.95:
        present = (words != "")[codes]
    return pd.factorize(pd.factorize(words)[0][codes][_nearest(present)])[0]


def texts(table: Table, name: str | None) -> Shaped[np.ndarray, " rows"] | None:
    """A column's labels, each in the first of its spellings, and "" where a cell names nobody."""
    if name is None:
        return None
    cells = table.columns[name]
    if np.mean(cells == "") > 0.5:
        cells = cells[_nearest(cells != "")]
    codes, found = pd.factorize(cells.astype(object))
    spelled: dict[str, str] = {}
    plain = ["" if _NOBODY.fullmatch(word) else word.removesuffix(".0")[:60] for word in found]
    return np.array([spelled.setdefault(fold(word), word) for word in plain])[codes]


def values(table: Table, name: str | None, style: Style, *, dates: bool = False) -> Times | None:
    if name is None:
        return None
    cells = table.columns[name]
    return parse(name, cells[_nearest(cells != "")], style, dates=dates)


def alternates(label: Int[np.ndarray, " rows"], times: np.ndarray | None) -> bool:
    """Whether the labels take turns in time, or else in the file, as a flag's do and those of runs do not."""
    changes = np.count_nonzero(np.diff(label if times is None else label[np.argsort(times, kind="stable")]))
    if times is None:
        return changes > 2 * label.max() + 2
    # Shifts take turns too, but seldom, and with a pause between them.
    steps = np.diff(np.sort(times))
    close = (
        (np.diff(label[np.argsort(times, kind="stable")]) != 0) & (steps <= np.quantile(steps, 0.75)) if changes else []
    )
    return bool(np.sum(close) > max(label.max() + 2, 0.01 * len(label)))


def _nearest(present: np.ndarray) -> Int[np.ndarray, " rows"]:
    """The last row with a value. People write a date once, or merge its cells, for the rows below."""
    return np.maximum.accumulate(np.where(present, np.arange(len(present)), np.argmax(present)))
