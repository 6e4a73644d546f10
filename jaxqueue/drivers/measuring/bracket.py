"""Locate a quantile on a pilot run by counting alone.

The search divides the floating-point numbers by their order, not by their size. So it needs no moments and no unit,
and it ends on the very number at which a distribution jumps.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxqueue.caveats import Kind, Refusal

LEVELS = 25  # shares across the bracket. A cell is divided until it holds less than lies between two of them.
_PROBES = 48
_ROUNDS = 80


class Table(NamedTuple):
    """A pilot's distribution function. Cell `i` reaches from above `points[i]` to `points[i + 1]`."""

    points: Float[np.ndarray, " points"]
    below: Float[np.ndarray, " points"]
    single: Bool[np.ndarray, " points-1"]  # the cell holds one floating-point number

    def cells(self, shares: Float[np.ndarray, " n"]) -> Int[np.ndarray, " n"]:
        return np.clip(np.searchsorted(self.below, shares) - 1, 0, len(self.points) - 2)

    def quantiles(self, shares: Float[np.ndarray, " n"]) -> Float[np.ndarray, " n"]:
        cell = self.cells(shares)
        part = (shares - self.below[cell]) / np.maximum(np.diff(self.below)[cell], 1e-300)
        low, high = self.points[cell], self.points[cell + 1]
        return np.where(self.single[cell], high, low + np.clip(part, 0, 1) * (high - low))


def precision() -> np.finfo:
    return np.finfo(jax.dtypes.canonicalize_dtype(float))


def tabulate(count: Callable[[np.ndarray], tuple[np.ndarray, int]], low: float, high: float) -> Table:
    """Resolve the distribution function between two shares.

    `count` gives the share of the pilot at or below each of some points, and the length of the paths that it ran.
    """
    top = _key_of_infinity()
    known, length = {-top: 0.0, top: 1.0}, None
    for _ in range(_ROUNDS):
        keys = sorted(known)
        below = np.maximum.accumulate([known[key] for key in keys])
        widths = [stop - start for start, stop in itertools.pairwise(keys)]
        table = Table(_numbers(keys), below, np.array([width == 1 for width in widths]))
        heavy = (below[1:] >= low) & (below[:-1] < high) & (np.diff(below) > (high - low) / (LEVELS - 1))
        cells = np.flatnonzero(heavy & ~table.single)
        if not len(cells):
            ends = table.cells(np.array([low, high]))
            if not np.all(np.isfinite(table.points[[ends[0], ends[1] + 1]])):
                raise ValueError("The quantile is infinite, or too near a share at which the measure becomes so.")
            return table
        parts = _PROBES // len(cells) + 1
        probes = [keys[cell] + max(widths[cell] * i // parts, 1) for cell in cells for i in range(1, parts)]
        probes += probes[-1:] * (_PROBES - len(probes))  # One size means one compilation.
        shares, steps = count(_numbers(probes))
        if steps != length:
            # A longer warm-up gives other samples, whose counts cannot be mixed with the earlier ones.
            known, length = {-top: 0.0, top: 1.0}, steps
        known.update(zip(probes, shares.tolist(), strict=True))
    raise Refusal(
        Kind.NO_STEADY_STATE, "A pilot run could not locate the quantile, since its steady state did not settle."
    )


def _key_of_infinity() -> int:
    info = precision()
    return ((1 << info.nexp) - 2 << info.nmant) + 1


def _numbers(keys: list[int]) -> Float[np.ndarray, " keys"]:
    """Key `k` is the `k`-th number above zero. Subnormal numbers are left out, since XLA takes them for zero."""
    info = precision()
    bits = np.array([abs(key) + (1 << info.nmant) - 1 for key in keys], f"int{info.bits}")
    return bits.view(info.dtype).astype(float) * np.sign(keys)
