"""Local means of positive times along the customers of each run."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Float, Int
from scipy import fft

Values = Float[np.ndarray, " values"]

# The weight of the overall mean in every local mean. It defines the mean of a run of one, and keeps
# the mean of a stretch of zeros positive.
_ANCHOR = 0.01


@dataclass(frozen=True, eq=False)
class Trend:
    """Times in the log's order, with their local means. `width` is as `local_means` returns it."""

    times: Values
    run: Int[np.ndarray, " values"]
    means: Values
    width: float | None

    @property
    def ratios(self) -> Values:
        return self.times / self.means

    @property
    def evidence(self) -> float:
        """The log-likelihood by which the local means predict each time better than one mean does."""
        if self.width is None or not (variance := self.ratios.var()):
            return 0.0 if self.width is None else np.inf
        flat = (self.times.sum() - self.times + _ANCHOR * self.times.mean()) / (len(self.times) - 1 + _ANCHOR)
        return float((_score(self.times, self._smooth(self.times)[1]) - _score(self.times, flat)) / variance)

    def resampled(self, random: np.random.Generator) -> "Trend":
        """Another log of the same queue: these local means, times residuals drawn anew, and smoothed alike."""
        times = self.means * random.choice(self._residuals, len(self.times))
        if not times.any():  # Only zeros were drawn, and they have no distribution to fit.
            return self.resampled(random)
        means = self._smooth(times)[0]
        return Trend(times, self.run, means * (times.mean() / means.mean()), self.width)

    def induced_correlation(self) -> float:
        """That of neighbouring ratios if the times are independent: each is part of the other's mean."""
        if self.width is None or np.isinf(self.width):
            means = 1 if self.width is None else len(np.unique(self.run))
            return -means / len(self.times)
        kernel = np.exp(-0.5 * (np.arange(-int(6 * self.width), int(6 * self.width) + 1) / self.width) ** 2)
        residual = kernel / kernel.sum()
        residual[len(kernel) // 2] -= 1
        return float(residual[1:] @ residual[:-1] / (residual @ residual))

    @cached_property
    def _residuals(self) -> Values:
        """Ratios to a mean that includes the time vary too little, and to one without it too much: go halfway."""
        residuals = self.times / np.sqrt(np.prod(self._smooth(self.times), axis=0))
        return residuals / residuals.mean()

    def _smooth(self, times: Values) -> tuple[Values, Values]:
        """The local means with each time, and without it."""
        if self.width is None:
            sums, weights = np.full(len(times), times.sum()), len(times)
        else:
            sums, weights = _weighted_sums(times, list(_blocks(self.run)), self.width)
        sums, weights = sums + _ANCHOR * times.mean(), weights + _ANCHOR
        return sums / weights, (sums - times) / (weights - 1)


def local_means(values: Values, run: Int[np.ndarray, " values"]) -> tuple[Values, float | None]:
    """Smooths with the Gaussian kernel that best predicts each value from the others.

    The score is the exponential log-likelihood, whose best mean is that of every gamma shape too.
    Returns the means and the kernel's width in customers: infinite for one mean a run, and None where
    one mean for the whole log predicts best.
    """
    mean = values.mean()
    best, best_width = np.full(len(values), mean), None
    if len(values) < 5 or np.ptp(values) == 0:
        return best, best_width
    best_score = _score(values, (values.sum() - values + _ANCHOR * mean) / (len(values) - 1 + _ANCHOR))
    blocks = list(_blocks(run))
    for width in _widths(np.bincount(run)):
        sums, weights = _weighted_sums(values, blocks, width)
        sums, weights = sums + _ANCHOR * mean, weights + _ANCHOR
        if (score := _score(values, (sums - values) / (weights - 1))) > best_score + 1e-9:
            best, best_width, best_score = sums / weights, width, score
    return best * (mean / best.mean()), best_width


def _score(values: Values, predicted: Values) -> float:
    return float(-np.sum(np.log(predicted) + values / predicted))


def _widths(lengths: Int[np.ndarray, " runs"]) -> list[float]:
    widest = max(lengths.max() / 2, 2)
    steps = min(16, 1 + int(2 * np.log2(widest / 2)))
    return [np.inf] * (len(lengths) > 1) + np.geomspace(widest, 2, steps).tolist()


def _blocks(run: Int[np.ndarray, " values"]) -> Iterator[Int[np.ndarray, "runs longest"]]:
    """The indices of runs of like length side by side, padded with -1, so that one FFT serves them all."""
    lengths = np.bincount(run)
    starts, sizes = np.cumsum(lengths) - lengths, np.frexp(lengths)[1]
    for size in np.unique(sizes[lengths > 0]):
        own = sizes == size
        places = np.arange(lengths[own].max())
        yield np.where(places < lengths[own, None], starts[own, None] + places, -1)


def _weighted_sums(values: Values, blocks: list[np.ndarray], width: float) -> Float[np.ndarray, "2 values"]:
    """The kernel's sums of the values and of ones. Each value has weight 1 in its own sum."""
    sums = np.empty((2, len(values)))
    for block in blocks:
        real, longest = block >= 0, block.shape[1]
        reach = int(min(longest - 1, 8 * width))
        half = np.exp(-0.5 * (np.arange(reach + 1) / width) ** 2)
        size = fft.next_fast_len(longest + reach, real=True) or 0
        # The kernel is its half and that half's mirror image, which share the middle.
        kernel = 2 * np.fft.rfft(half, size).real - 1
        smooth = np.fft.irfft(np.fft.rfft(values[block] * real, size) * kernel, size)
        one_side = np.cumsum(half)[np.minimum(np.arange(longest), reach)]
        others = one_side[real.sum(axis=1, keepdims=True) - 1 - np.arange(longest)]
        places = block[real]
        sums[0, places], sums[1, places] = smooth[:, :longest][real], (one_side + others - 1)[real]
    return sums
