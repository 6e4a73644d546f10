"""A line and Euler steps in Numba, written as the M/M/1 peer is: a path at a time, with derivatives carried along."""

import math

import numba
import numpy as np

from experiments.peers.threads import on_every_core


@numba.njit(nogil=True, fastmath=True)
def _line(generator: np.random.Generator, paths: int, means: np.ndarray, jobs: int) -> np.ndarray:
    stations = len(means)
    rows = np.empty((paths, 1 + stations))
    for path in range(paths):
        left = np.zeros((stations + 1, 1 + stations))  # each station's last departure and its gradient
        for _ in range(jobs):
            for station in range(1, stations + 1):
                unit = generator.standard_exponential()
                later = station - (left[station - 1, 0] > left[station, 0])
                for k in range(1 + stations):
                    left[station, k] = left[later, k]
                left[station, 0] += means[station - 1] * unit
                left[station, station] += unit
        rows[path] = left[stations]
    return rows


def line(means: np.ndarray, paths: int, jobs: int) -> np.ndarray:
    """The makespan and its gradient, for exponential stations with unlimited buffers."""
    return on_every_core(_line, paths, means, jobs)


@numba.njit(nogil=True, fastmath=True)
def _euler(
    generator: np.random.Generator, paths: int, drift: float, volatility: float, step: float, steps: int
) -> np.ndarray:
    rows, root = np.empty((paths, 6)), math.sqrt(step)
    for path in range(paths):
        level = by_drift = by_volatility = drift_drift = mixed = volatility_volatility = 0.0
        for _ in range(steps):
            z = generator.standard_normal()
            free = level + drift * step + volatility * root * z
            if free > 0:
                level, by_drift, by_volatility = free, by_drift + step, by_volatility + root * z
                continue
            edge = -(level + drift * step) / (volatility * root)
            hazard = (
                math.exp(-edge * edge / 2)
                / math.erfc(-edge / math.sqrt(2))
                / (volatility * root)
                * math.sqrt(2 / math.pi)
            )
            a, b = by_drift + step, by_volatility + root * edge
            drift_drift, mixed, volatility_volatility = hazard * a * a, hazard * a * b, hazard * b * b
            level = by_drift = by_volatility = 0.0
        rows[path] = level, by_drift, by_volatility, drift_drift, mixed, volatility_volatility
    return rows


def euler(drift: float, volatility: float, paths: int, step: float, steps: int) -> np.ndarray:
    """The last level, its gradient and its Hessian's three entries, in drift and volatility."""
    return on_every_core(_euler, paths, drift, volatility, step, steps)
