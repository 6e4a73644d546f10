"""Sets one number of a model so that its wait is the log's. That wait then proves nothing about the model."""

import contextlib
import functools
from collections.abc import Callable

import numpy as np
from jaxtyping import Float
from scipy import optimize


class _NearEnoughError(Exception):
    """Ends a search, each step of which is a simulation."""


def solve(wait: Callable[[float], float], target: float, ends: tuple[float, float], step: float) -> float:
    """The number whose wait is nearest the target, searched from 1. `ends` are where the wait is least and most."""
    tried: dict[float, float] = {}

    @functools.cache
    def miss(number: float) -> float:
        tried[number] = float(np.log((wait(number) + 1e-3 * target) / (1.001 * target)))
        if abs(tried[number]) < 0.01:
            raise _NearEnoughError
        return tried[number]

    with contextlib.suppress(_NearEnoughError):
        near = far = 1.0
        end = ends[miss(1.0) < 0]
        while miss(near) * miss(far) > 0 and far != end:
            near, far, step = far, far + float(np.clip(end - far, -step, step)), 2 * step
        if miss(near) * miss(far) < 0:
            optimize.brentq(miss, near, far, xtol=1e-3, maxiter=8, disp=False)
    return min(tried, key=lambda number: abs(tried[number]))


# How far the contrast of a profile may be turned down and up.
CONTRASTS = (0.0, 4.0)


def sharpened(profile: Float[np.ndarray, "..."], contrast: float, run: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The profile to a power, scaled so that each run keeps its weighted sum. It undoes what smoothing flattened."""
    powered = (profile / profile.mean()) ** contrast
    before, after = (np.bincount(run.ravel(), (weights * one).ravel()) for one in (profile, powered))
    return powered * (before / np.where(after > 0, after, 1))[run]
