"""Finds how many servers each run had."""

import numpy as np
import pandas as pd
from jaxtyping import Int

from jaxqueue.logs.reading.runs import Labels
from jaxqueue.logs.reading.times import Values
from jaxqueue.logs.wording import column_option


def in_each_run(
    run: Labels,
    stated: Values | None,
    starts: Values | None,
    waits: Values | None,
    services: Values,
    server: Labels | None,
    notes: list[str],
) -> Int[np.ndarray, " runs"]:
    """From a column that counts them, else from services that overlap, else from a column that names them."""
    if stated is not None:
        found = (
            pd.Series(stated)
            .where((stated >= 1) & (stated <= 1e6) & (stated % 1 == 0))
            .groupby(run)
            .median()
            .to_numpy()
        )
        if np.isnan(found).any():
            raise ValueError(
                f"Its column of servers lacks whole numbers. Ignore it with {column_option('servers', None)}."
            )
        found = np.round(found).astype(int)
    elif starts is not None:
        found = _overlapping(starts, services, run)
        most, alone = int(np.median(found[run])), server is None or not server.any()
        if most > 1 and alone and waits is not None and _one_at_a_time(starts, waits, services, run, most):
            found = np.ones_like(found)
            notes.append(
                "Counted one server, though services overlap: those who wait start one by one, and not when a service "
                f"ends. If {most} served at once, pass --servers {most} (servers={most} to fit or analyze in Python)."
            )
        elif found.max() > 1:
            notes.append("Counted the servers from services that overlap.")
    elif server is not None:
        found = pd.Series(server).groupby(run).nunique().to_numpy()
    else:
        notes.append("The log does not show the number of servers, so one is assumed.")
        found = np.ones(run.max() + 1, dtype=int)
    if found.min() < found.max():
        notes.append(f"The runs had from {found.min()} to {found.max()} servers.")
    return found


def _one_at_a_time(starts: Values, waits: Values, services: Values, run: Labels, overlapping: int) -> bool:
    """Whether one server is free before each logged end, as at a till whose orders go on to a kitchen."""
    order = np.lexsort((starts, run))
    starts = (starts + run * 2 * (starts + services).max())[order]
    # The steps between starts, where the later customer was there all along.
    steps = np.diff(starts)
    held = (waits[order][1:] > 0) & (waits[order][1:] >= steps)
    if held.sum() < 15:
        return False
    # Real servers take the next customer as a service ends, or after a wrap-up that varies little.
    ends = np.sort(starts + services[order])
    lags = starts[1:][held] - ends[np.maximum(np.searchsorted(ends, starts[1:][held], side="right") - 1, 0)]
    usual = np.median(steps[held])
    if np.ptp(np.quantile(lags, [0.25, 0.75])) <= usual / 4:
        return False
    # Several servers often start at nearly the same moment, and one cannot.
    expected = held.sum() * 0.25 * (1 - 1 / overlapping)
    return bool(np.sum(steps[held] < usual / 4) < min(expected / 3, expected - 1.5 * np.sqrt(expected)))


def _overlapping(starts: Values, services: Values, run: Labels) -> Int[np.ndarray, " runs"]:
    """For each run, the fewest servers that could have done 99% of its work when it was done.

    The last 1% is left to slips of the pen and to handovers.
    """
    moments = np.concatenate([starts + services, starts])
    runs, changes = np.tile(run, 2), np.repeat([-1, 1], len(run))
    order = np.lexsort((moments, runs))
    busy = np.cumsum(changes[order])[:-1]
    spells = pd.DataFrame({"run": runs[order][:-1], "busy": busy, "time": np.diff(moments[order])})
    time = spells[busy > 0].groupby(["run", "busy"])["time"].sum().iloc[::-1]
    work_of_each = time.groupby("run").cumsum()
    work_from_each = work_of_each.groupby("run").cumsum()
    needed = work_from_each > 0.01 * work_of_each.groupby("run").transform("sum")
    servers = np.ones(run.max() + 1, dtype=int)
    levels = work_of_each[needed].reset_index()
    np.maximum.at(servers, levels["run"].to_numpy(), levels["busy"].to_numpy())
    return servers
