"""How many servers were at work in each period, which a log seldom states."""

import numpy as np
import pandas as pd
from jaxtyping import Int

from jaxqueue.logs.fitting.visits import Grid, Table, Visits

_GOLDEN = (5**0.5 - 1) / 2


def at_work(visits: Visits, grid: Grid) -> tuple[Table, Table]:
    """An estimate for each cell, and the fewest that it can have had.

    While someone waits, all who are at work are busy. Where nobody waited, the log gives only a floor: the most who
    were busy at once. The agents that it names, or else the neighbouring periods, then stand in.
    """
    starts = grid.at + np.nan_to_num(visits.wait)
    begun, ended = starts[visits.served], (starts + visits.service)[visits.served]
    edges = np.arange(grid.open.size) * grid.period
    moments = np.unique(np.concatenate([grid.at, starts, ended, edges]))

    def passed(times: np.ndarray) -> np.ndarray:
        return np.searchsorted(np.sort(times), moments[:-1], side="right")

    busy, spells = passed(begun) - passed(ended), np.diff(moments)
    queueing = spells * (passed(grid.at) > passed(starts))
    time, work = (grid.sums(moments[:-1], weights) for weights in (queueing, queueing * busy))
    most = np.zeros(grid.open.size)
    np.maximum.at(most, grid.cell(moments[:-1]), busy * (spells > 1e-6 * grid.period))
    # A moment's wait with nobody busy is a walk to the counter, and no sign of an empty one.
    is_telling = (time > 0.25 * grid.period) | (work >= np.maximum(time, 1e-6 * grid.period))
    seen = pd.DataFrame(np.where(is_telling, work / np.maximum(time, 1e-300), np.nan))
    if (stand_in := named(visits, grid)) is None:
        stand_in = np.nan_to_num(np.fmin(seen.ffill(axis=1).to_numpy(), seen.bfill(axis=1).to_numpy()))
    found = np.where(seen.isna(), np.maximum(most.reshape(grid.shape), stand_in), seen)
    # A period has no server only if people waited while none was at work, as before the doors open.
    least = np.where(seen.notna() & ((found == 0) | _is_first(grid, begun)), 0, 1)
    least[:, -1] = np.maximum(least[:, -1], np.diff(grid.run, append=-1) != 0)
    # Those who are there at closing time stay until the queue has gone.
    is_closed = (np.cumsum(grid.open[:, ::-1], axis=1)[:, ::-1] == 0) & seen.isna().to_numpy()
    return pd.DataFrame(np.where(is_closed, np.nan, found)).ffill(axis=1).fillna(1).to_numpy(), least


def named(visits: Visits, grid: Grid) -> Table | None:
    """How many agents began a service in each cell, if the log names them."""
    if visits.agent is None or (known := visits.served & (visits.agent != "")).sum() < 0.8 * visits.served.sum():
        return None
    cells = grid.cell((grid.at + np.nan_to_num(visits.wait))[known])
    present = pd.DataFrame({"cell": cells, "agent": visits.agent[known]}).drop_duplicates()
    return np.bincount(present["cell"], minlength=grid.open.size).reshape(grid.shape).astype(float)


def _is_first(grid: Grid, begun: np.ndarray) -> np.ndarray:
    """Whether no service of its row began before a cell."""
    starts = grid.sums(begun)
    return np.cumsum(starts, axis=1) == starts


def whole(staff: Table, least: Table, most: int) -> Int[np.ndarray, "days periods"]:
    """Rounded up or down so as to keep the average. More staff never rounds to fewer, which a search needs."""
    offsets = (0.5 + _GOLDEN * np.arange(staff.size).reshape(staff.shape)) % 1
    return np.clip(np.floor(staff + offsets), least, most).astype(int)
