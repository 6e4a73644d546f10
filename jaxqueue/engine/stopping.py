"""How many paths to run: a fixed number, or enough for a precision."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from jaxqueue import checks
from jaxqueue.engine.moments import Summary, critical_value
from jaxqueue.engine.streams import MOST_PATHS

DEFAULT_PATHS = 100_000


class Effort(NamedTuple):
    paths: int
    rtol: float | None = None
    max_paths: int | None = None

    @staticmethod
    def checked(paths: int, rtol: float | None, max_paths: int | None) -> "Effort":
        paths = checks.count("paths", paths, least=2, most=MOST_PATHS)
        if rtol is None:
            if max_paths is not None:
                raise ValueError("max_paths only caps a run with rtol. Pass rtol as well, or pass paths instead.")
            return Effort(paths)
        cap = None if max_paths is None else checks.count("max_paths", max_paths, least=2, most=MOST_PATHS)
        return Effort(paths, float(checks.positive("rtol", rtol, rank=0)), cap)

    def cap(self, length: int) -> int:
        return self.max_paths or max(self.paths, min(2**27, 2**34 // length))

    def first(self, length: int) -> int:
        """Enough paths that their variance can be believed. Long paths average within themselves."""
        if self.rtol is None:
            return self.paths
        enough = self.paths if self.paths != DEFAULT_PATHS else 16_384 if length < 1000 else 4096
        return min(enough, self.cap(length))

    def spend(
        self, run: Callable[[int], Sequence[Summary]], length: int, is_skewed: Callable[[], bool] = lambda: False
    ) -> tuple[int, bool]:
        """Call `run` with rising numbers of paths. Returns the last, and whether the precision was met.

        A skewed estimate looks most precise when it is furthest off, so it gets up to two more rounds.
        """
        paths, extra_rounds = self.first(length), 2
        while True:
            summaries = run(paths)
            excess = 0.0 if self.rtol is None else max(_looseness(s, paths) for s in summaries) / self.rtol
            if self.rtol is not None and excess <= 1 and extra_rounds and is_skewed():
                excess, extra_rounds = 1.8, extra_rounds - 1
                if paths >= self.cap(length):
                    return paths, True
            if excess <= 1 or paths >= self.cap(length):
                return paths, excess <= 1
            # Few large rounds, aimed past the target, leave the stopping rule little room to select for luck.
            paths = min(math.ceil(paths * min(max(1.2 * excess**2, 1.5), 16)), self.cap(length))


def _looseness(summary: Summary, paths: int) -> float:
    """The widest 95% half-width of the highest order, over its largest entry."""
    width = critical_value(paths) * float(np.max(summary.stderr[-1]))
    return width and min(width / max(float(np.max(np.abs(summary.mean[-1]))), 1e-300), 1e100)
