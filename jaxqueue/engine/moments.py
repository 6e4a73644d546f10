"""Means and their errors: summed within a block on the device, and merged across blocks in float64."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxqueue import checks


class BlockMoments(NamedTuple):
    """The mean is `origin + offset`, kept apart so that the sum is taken in float64."""

    origin: Float[Array, "*blocks rows"]
    offset: Float[Array, "*blocks rows"]
    squares: Float[Array, "..."]  # about the mean; a matrix where covariances are wanted
    peak: Float[Array, "*blocks rows"]  # the largest single square
    unit: Float[Array, "*blocks rows"]  # of the three before it, so that no square leaves the range of a float


def of_block(rows: Float[Array, "rows paths"], valid: Bool[Array, " paths"], cross: bool) -> BlockMoments:
    # Measured from the first path, equal paths give a variance of exactly zero.
    origin = rows[:, 0]
    shifted = jnp.where(valid, rows - origin[:, None], 0)
    unit = _power_of_two(jnp.sum(jnp.abs(shifted), 1))  # XLA takes a sum faster than a maximum.
    shifted = shifted * (1 / unit)[:, None]
    offset = shifted.sum(1) / jnp.maximum(valid.sum(), 1).astype(rows.dtype)
    centred = jnp.where(valid, shifted - offset[:, None], 0)
    squares = jnp.matmul(centred, centred.T, precision="highest") if cross else jnp.sum(centred**2, 1)
    return BlockMoments(origin, offset, squares, jnp.max(centred**2, 1), unit)


def _power_of_two(size: Float[Array, " rows"]) -> Float[Array, " rows"]:
    """One near each size. Dividing by it rounds nothing, and it has a reciprocal."""
    limits = jnp.finfo(size.dtype)
    bits = jnp.clip(size, limits.tiny, 1 / limits.tiny).view(f"uint{limits.bits}")
    return (bits >> limits.nmant << limits.nmant).view(size.dtype)


class Tally(NamedTuple):
    """The moments of some paths. In a sweep, each array has the settings on a further first axis."""

    paths: int
    mean: Float[np.ndarray, " rows"]
    squares: Float[np.ndarray, "rows ..."]
    peak: Float[np.ndarray, " rows"]

    @staticmethod
    @np.errstate(invalid="ignore", over="ignore")  # the driver reports what is not finite
    def of(blocks: BlockMoments, counts: np.ndarray) -> "Tally":
        origin, offset, squares, peak, unit = (np.asarray(part)[: len(counts)].astype(float) for part in blocks)
        area = unit[..., None] * unit[..., None, :] if squares.ndim > unit.ndim else unit**2
        return _pool(counts, origin + offset * unit, squares * area, peak * unit**2)

    def merge(self, other: "Tally") -> "Tally":
        return _pool(*map(np.array, zip(self, other, strict=True)))

    @property
    def covariance(self) -> Float[np.ndarray, "rows ..."]:
        """Of the means: a matrix if the run kept covariances, and else its diagonal."""
        return self.squares / (self.paths * (self.paths - 1.0))

    @property
    def diagonal(self) -> Float[np.ndarray, " rows"]:
        return np.diagonal(self.squares, 0, -2, -1) if self.squares.ndim > self.mean.ndim else self.squares

    @property
    def stderr(self) -> Float[np.ndarray, " rows"]:
        return np.sqrt(self.diagonal / (self.paths * (self.paths - 1.0)))

    @property
    def peak_share(self) -> Float[np.ndarray, " rows"]:
        """How much of the variance comes from one path."""
        return self.peak / np.maximum(self.diagonal, np.finfo(float).tiny)


class Summary(NamedTuple):
    """For each order, the distinct partial derivatives and their standard errors."""

    mean: list[Float[np.ndarray, "distinct ..."]]
    stderr: list[Float[np.ndarray, "distinct ..."]]


def critical_value(paths: int, level: float = 0.95) -> float:
    """The half-width of an interval, in standard errors, by Student's t."""
    from scipy.special import stdtrit

    checks.require("level", level, lambda x: (x > 0) & (x < 1), "between 0 and 1, such as 0.95")
    return float(stdtrit(paths - 1, (1 + level) / 2))


def merge_folds(folds: Sequence[Tally], more: Sequence[Tally]) -> list[Tally]:
    return [fold.merge(other) for fold, other in zip(folds, more, strict=True)] if folds else list(more)


def by_fold(blocks: BlockMoments, paths: int, lanes: int) -> list[Tally]:
    """From moments whose first axes are the blocks and the folds."""
    counts, parts = np.minimum(paths - np.arange(0, paths, lanes), lanes), list(map(np.asarray, blocks))
    folds = parts[0].shape[1]
    return [
        Tally.of(BlockMoments(*(part[:, fold] for part in parts)), -((fold - counts) // folds))  # pyright: ignore[reportArgumentType]
        for fold in range(folds)
    ]


@np.errstate(invalid="ignore", over="ignore")  # the driver reports what is not finite
def _pool(counts: np.ndarray, means: np.ndarray, squares: np.ndarray, peaks: np.ndarray) -> Tally:
    paths = int(counts.sum())
    if len(counts) == 1:
        return Tally(paths, means[0], squares[0], peaks[0])
    shifts = means - means[0]
    shift = np.moveaxis(shifts, 0, -1) @ counts / max(paths, 1)
    apart = np.moveaxis(shifts - shift, 0, -1)
    between = (apart * counts) @ apart.swapaxes(-1, -2) if squares.ndim > means.ndim else apart**2 @ counts
    return Tally(paths, means[0] + shift, squares.sum(0) + between, peaks.max(0))
