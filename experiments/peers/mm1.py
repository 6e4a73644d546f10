"""M/M/1 with a mean gap of 1: the average wait and, where the tool allows, two derivatives in the service mean."""

import random
from collections.abc import Iterator
from typing import Any

import ciw
import jax
import jax.numpy as jnp
import numba
import numpy as np
import simpy

from experiments.peers.threads import on_every_core


@numba.njit(nogil=True, fastmath=True)
def _one_by_one(generator: np.random.Generator, paths: int, mean: float, customers: int) -> np.ndarray:
    rows = np.empty((paths, 3))
    for path in range(paths):
        level = slope = curvature = 0.0
        levels = slopes = curvatures = 0.0
        for _ in range(1, customers):
            unit = generator.standard_exponential()
            level += mean * unit - generator.standard_exponential()
            slope += unit
            # Arithmetic, because a branch on `busy` is mispredicted.
            busy = 1.0 if level > 0 else 0.0
            curvature = busy * curvature + (1 - busy) * slope * slope
            level *= busy
            slope *= busy
            levels += level
            slopes += slope
            curvatures += curvature
        rows[path, 0], rows[path, 1], rows[path, 2] = levels, slopes, curvatures
    return rows / customers


def with_numba(mean: float, paths: int, customers: int) -> np.ndarray:
    """A path at a time in float64, with ziggurat draws from SFC64, fastmath and a thread a core."""
    return on_every_core(_one_by_one, paths, mean, customers)


def with_numpy(mean: float, paths: int, customers: int) -> np.ndarray:
    """Across paths, in float64."""
    generator = np.random.Generator(np.random.SFC64(0))
    level, slope, curvature = np.zeros((3, paths))
    totals = np.zeros((3, paths))
    for _ in range(1, customers):
        unit, gap = generator.standard_exponential((2, paths))
        level, slope = level + mean * unit - gap, slope + unit
        busy = level > 0
        level, slope, curvature = level * busy, slope * busy, np.where(busy, curvature, slope * slope)
        for total, value in zip(totals, (level, slope, curvature), strict=True):
            total += value
    return totals.T / customers


@jax.jit(static_argnums=(1, 2))
def _scanned(mean: float, paths: int, customers: int) -> jax.Array:
    def step(carry: Any, key: jax.Array) -> Any:
        (level, slope, curvature), totals = carry
        unit, gap = jax.random.exponential(key, (2,))
        level, slope = level + mean * unit - gap, slope + unit
        state = jnp.where(level > 0, jnp.array([level, slope, curvature]), jnp.array([0, 0, slope * slope]))
        return (state, totals + state), None

    def path(key: jax.Array) -> jax.Array:
        return jax.lax.scan(step, (jnp.zeros(3), jnp.zeros(3)), jax.random.split(key, customers - 1))[0][1]

    return jax.vmap(path)(jax.random.split(jax.random.key(0), paths)) / customers


def with_plain_jax(mean: float, paths: int, customers: int) -> np.ndarray:
    """`vmap` of `scan`, with `jax.random`."""
    return np.asarray(_scanned(mean, paths, customers))


def with_simpy(mean: float, paths: int, customers: int) -> np.ndarray:
    generator = random.Random(0)

    def path() -> float:
        world = simpy.Environment()
        server, waits = simpy.Resource(world), []

        def customer() -> Iterator[Any]:
            arrived = world.now
            with server.request() as turn:
                yield turn
                waits.append(world.now - arrived)
                yield world.timeout(generator.expovariate(1 / mean))

        def arrivals() -> Iterator[Any]:
            for _ in range(customers):
                world.process(customer())
                yield world.timeout(generator.expovariate(1))

        world.process(arrivals())
        world.run()
        return sum(waits) / customers

    return np.array([[path()] for _ in range(paths)])


def with_ciw(mean: float, paths: int, customers: int) -> np.ndarray:
    ciw.seed(0)

    def path() -> float:
        gaps, services = ciw.dists.Exponential(1.0), ciw.dists.Exponential(1 / mean)
        run = ciw.Simulation(ciw.create_network([gaps], service_distributions=[services], number_of_servers=[1]))
        run.simulate_until_max_customers(customers, method="Finish")
        return sum(record.waiting_time for record in run.get_all_records()) / customers

    return np.array([[path()] for _ in range(paths)])


@numba.njit(nogil=True, fastmath=True)
def _across_paths(generator: np.random.Generator, paths: int, mean: float, customers: int) -> np.ndarray:
    rows, zero = np.empty((paths, 3)), np.float32(0)
    for first in range(0, paths, 512):
        level, slope, curvature, levels, slopes, curvatures = np.zeros((6, 512), np.float32)
        for _ in range(1, customers):
            units, gaps = generator.standard_exponential((2, 512), np.float32)
            for i in range(512):
                free, pushed = level[i] + np.float32(mean) * units[i] - gaps[i], slope[i] + units[i]
                curvature[i] = curvature[i] if free > 0 else pushed * pushed
                level[i], slope[i] = max(free, zero), pushed if free > 0 else zero
                levels[i], slopes[i], curvatures[i] = (
                    levels[i] + level[i],
                    slopes[i] + slope[i],
                    curvatures[i] + curvature[i],
                )
        rows[first : first + 512] = np.column_stack((levels, slopes, curvatures))
    return rows / customers


def with_numba_across_paths(mean: float, paths: int, customers: int) -> np.ndarray:
    """Blocks of 512 paths in float32, so that the recursion vectorises."""
    return on_every_core(_across_paths, paths, mean, customers)
