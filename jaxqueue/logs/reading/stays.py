"""Judges a log that tells only when each customer came and went."""

import numpy as np
import pandas as pd

from jaxqueue.logs.reading import names
from jaxqueue.logs.reading.runs import Labels
from jaxqueue.logs.reading.tables.table import Table
from jaxqueue.logs.reading.times import Values


def hide_waits(arrivals: Values, stays: Values, run: Labels, table: Table) -> bool:
    """Whether the stays look like a wait and a service together. `table` has the same rows in the same order."""
    arrivals = arrivals + run * 2 * (arrivals + stays).max()
    ends = arrivals + stays
    overlaps = arrivals[1:] < ends[:-1]
    if not overlaps.any() or any(_names_places(name, cells, arrivals, ends) for name, cells in table.columns.items()):
        return False
    # Behind one server nobody overtakes, and behind several a crowd makes a stay longer.
    if np.mean(ends[1:][overlaps] >= ends[:-1][overlaps]) > 0.95:
        return True
    crowd = np.arange(len(ends)) - np.searchsorted(np.sort(ends), arrivals, side="right")
    if np.ptp(crowd) == 0 or np.ptp(stays) == 0:
        return False
    correlation = pd.Series(crowd).rank().corr(pd.Series(stays).rank())
    return bool(correlation > max(0.1, 2 / np.sqrt(len(stays))))


def _names_places(name: str, cells: np.ndarray, arrivals: Values, ends: Values) -> bool:
    """Whether a column names plugs, beds or bays: a few values, each of which has one customer at a time."""
    codes, values = pd.factorize(cells.astype(object))
    if len(values) > len(cells) / 4 or names.role(name) not in (None, "server"):
        return False
    order = np.argsort(codes, kind="stable")
    same = np.diff(codes[order]) == 0
    present = (ends - arrivals).sum() / np.maximum(ends - np.maximum(arrivals, _before(ends)), 0).sum()
    # Among very many values, such as customers' names, none overlap by chance.
    return len(values) <= 4 * present and bool(np.mean((arrivals[order][1:] < ends[order][:-1])[same]) < 0.01)


def _before(ends: Values) -> Values:
    return np.concatenate([[-np.inf], np.maximum.accumulate(ends)[:-1]])
