"""Which of a log's classes are served ahead of which."""

import numpy as np
from jaxtyping import Bool, Int

from jaxqueue.logs.fitting.visits import Visits

_MOST_CLASSES = 8


def levels(visits: Visits, notes: list[str]) -> tuple[Int[np.ndarray, " visits"], tuple[str, ...]]:
    """Each visit's level of priority from 0, and the names of the levels. There are none if order shows no priority."""
    flat = np.zeros(len(visits.run), int), ()
    if visits.label is None or np.isnan(visits.wait[visits.served]).any():
        return flat
    names, index = np.unique(visits.label, return_inverse=True)
    if not 2 <= len(names) <= _MOST_CLASSES:
        return flat
    members = [index == one for one in range(len(names))]
    passing = np.array([[_passing(visits, one, other) for other in members] for one in members])
    ahead = passing - passing.T > 0.3
    order = np.argsort(-(passing - passing.T).sum(1), kind="stable")
    # Neighbours of whom neither passes the other share a level.
    level = np.empty(len(names), int)
    level[order] = np.r_[0, np.cumsum(ahead[order[:-1], order[1:]])]
    if not level.any():
        return flat
    # Whatever the priorities, every class finds the servers busy about equally often.
    delayed = [np.mean(visits.wait[one] != 0) for one in members if one.sum() >= 50]
    if delayed and np.ptp(delayed) > 0.5:
        notes.append(
            f"Its classes are not modelled. From {min(delayed):.0%} to {max(delayed):.0%} of a class had to wait, so "
            "they have servers of their own, or the class is recorded only for those who queue."
        )
        return flat
    return level[index], tuple(" + ".join(names[level == one]) for one in range(level.max() + 1))


def _passing(visits: Visits, one: Bool[np.ndarray, " visits"], other: Bool[np.ndarray, " visits"]) -> float:
    """Of those in one class who found some of the other waiting, the share who were served before them."""
    leaves, one = visits.line + np.nan_to_num(visits.wait), one & visits.served
    latest = np.r_[-np.inf, np.maximum.accumulate(leaves[other])][np.searchsorted(visits.line[other], visits.line[one])]
    met = np.sum(latest > visits.line[one])
    return float(np.sum(latest > leaves[one]) / met) if met >= 10 else 0.0
