"""Arrivals: the shape of the day, each day's volume, and the people who come together."""

import numpy as np
from jaxtyping import Bool, Float
from scipy import ndimage

from jaxqueue.logs.fitting.visits import Each, Grid, Table, Visits

# The log-likelihood by which a shape must beat a flat day, or each day's own volume beat one volume for all.
_EVIDENCE = 2.0


def leaders(visits: Visits) -> Bool[np.ndarray, " visits"]:
    """The first of each group. Everyone is one, unless more arrive at one moment than a coarse clock explains."""
    gaps, alone = np.diff(visits.line), np.ones(len(visits.run), bool)
    tied = gaps < 1e-6 * visits.service.mean()
    if tied.sum() < 5 or (~tied).sum() < 5:
        return alone
    # Poisson arrivals tie by chance, as often as their local rate and the clock's tick make them.
    tick, reach = gaps[~tied].min(), min(20, len(gaps))
    in_a_tick = tick / np.maximum(ndimage.uniform_filter1d(gaps, reach), 1e-3 * tick)
    by_chance = float(np.mean(1 + np.expm1(-in_a_tick) / in_a_tick))
    is_clear = tied.mean() > by_chance + max(0.05, 0.5 * by_chance, 4 * np.sqrt(by_chance / len(gaps)))
    return np.r_[True, ~tied] if is_clear else alone


def shape_and_volumes(
    counts: Table, is_open: Table
) -> tuple[Float[np.ndarray, " periods"], Float[np.ndarray, " days"]]:
    """A cell's expected count is its period's shape, times its day's volume, times the share of it that was open.

    The shape is pooled over the days. Smoothing each day alone would flatten a rush.
    """
    shape = np.ones(counts.shape[1])
    for _ in range(5):
        shape = _smoothed(counts.sum(0), _volumes(counts, is_open, shape) @ is_open)
    return shape, _volumes(counts, is_open, shape)


def _volumes(counts: Table, is_open: Table, shape: np.ndarray) -> Float[np.ndarray, " days"]:
    """Shrunk towards 1 by the share of their spread that is chance, which the model will add again."""
    expected = is_open @ shape
    expected, seen = expected * (scale := counts.sum() / expected.sum()), counts.sum(1)
    spread = max(float(((seen - expected) ** 2 - seen).sum() / (expected**2).sum()), 0.0)
    volumes = (1 + spread * seen) / (1 + spread * expected)
    return scale * volumes * seen.sum() / (volumes @ expected)


def _smoothed(counts: np.ndarray, exposure: np.ndarray) -> Float[np.ndarray, " periods"]:
    """By the Gaussian kernel that best predicts each arrival from the others."""
    flat = counts.sum() / exposure.sum()
    best, most = np.full(len(counts), flat), counts.sum() * np.log(flat) - 1 + _EVIDENCE
    distance, anchor = np.subtract.outer(*[np.arange(len(counts))] * 2), 0.1 / flat
    for width in np.geomspace(0.2, max(len(counts) / 4, 1), 12):
        kernel = np.exp(-0.5 * (distance / width) ** 2)
        near, room = kernel @ counts + 0.1, kernel @ exposure + anchor
        score = counts @ np.log(np.maximum(near - 1, 0.1) / room) - exposure @ (near / room) + counts.sum()
        if score > most:
            best, most = near / room, score
    return best


def rescaled_gaps(grid: Grid, at: Each, run: np.ndarray, expected: Table) -> Float[np.ndarray, " gaps"]:
    """The gaps on a clock that runs as fast as the rate. Those of Poisson arrivals are exponential."""
    rate = (expected / np.maximum(grid.open, 1e-6)).ravel()
    clock = np.interp(at / grid.period, np.arange(rate.size + 1), np.r_[0, rate.cumsum()])
    return np.diff(clock)[np.diff(run) == 0]
