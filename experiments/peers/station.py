"""A day of periods with Poisson arrivals, shifts, and exponential service and patience.

A path's row is its total wait and its number who abandon, each over the expected number of arrivals. So the rows' mean
estimates the mean wait and the share who abandon.
"""

import math

import ciw
import ciw.dists
import numba
import numpy as np

from experiments.peers.threads import on_every_core

NEVER = 1e300  # fastmath assumes that nothing is infinite


@numba.njit(inline="always", fastmath=True)
def _sink(heap: np.ndarray, size: int, finish: float) -> None:
    """Put a time in place of the earliest. The heap counts from 1, and holds NEVER past its end."""
    hole, child, one = np.uint64(1), np.uint64(2), np.uint64(1)  # unsigned, so that no index is tested for wrapping
    while child <= np.uint64(size):
        # Arithmetic, because a branch on the earlier child is mispredicted.
        child += np.uint64(heap[child + one] < heap[child])
        if heap[child] >= finish:
            break
        heap[hole] = heap[child]
        hole, child = child, child + child
    heap[hole] = finish


@numba.njit(nogil=True, fastmath=True)
def _days(
    generator: np.random.Generator,
    paths: int,
    rates: np.ndarray,
    servers: np.ndarray,
    period: float,
    service_mean: float,
    patience_mean: float,
) -> np.ndarray:
    rows, heap, last = np.empty((paths, 2)), np.empty(servers.max() + 2), len(rates) - 1
    for path in range(paths):
        heap[:] = NEVER
        # `clock` is the latest offered start, and `shift` its period. A finish leaves the heap only when it must.
        size, shift, on_duty, shift_end = 0, -1, 0, 0.0
        clock = waits = abandoned = 0.0
        for now in range(len(rates)):
            if rates[now] == 0:
                continue
            arrival, end, gap = now * period, (now + 1) * period, 1 / rates[now]
            while (arrival := arrival + gap * generator.standard_exponential()) < end:
                clock = max(clock, arrival)
                while True:
                    offer = clock if size < on_duty else max(clock, heap[1])
                    if offer < shift_end:
                        clock = offer
                        if size <= on_duty:
                            break
                        moved, heap[size] = heap[size], NEVER
                        size -= 1
                        _sink(heap, size, moved if size else NEVER)
                    elif shift == last:
                        clock = NEVER
                        break
                    else:
                        clock, shift = max(clock, shift_end), shift + 1
                        on_duty, shift_end = servers[shift], NEVER if shift == last else (shift + 1) * period
                wait = clock - arrival
                if wait > 0:
                    patience = patience_mean * generator.standard_exponential()
                    waits += min(wait, patience)
                    if patience < wait:
                        abandoned += 1
                        continue
                finish = clock + service_mean * generator.standard_exponential()
                if size == on_duty:
                    _sink(heap, size, finish)
                    continue
                hole = size = size + 1
                while hole > 1 and heap[hole >> 1] > finish:
                    heap[hole], hole = heap[hole >> 1], hole >> 1
                heap[hole] = finish
        rows[path, 0], rows[path, 1] = waits, abandoned
    return rows / (rates.sum() * period)


def with_numba(
    rates: np.ndarray, servers: np.ndarray, period: float, service_mean: float, patience_mean: float, paths: int
) -> np.ndarray:
    """A step a customer on a heap of finish times, with ziggurat draws from SFC64, fastmath and a thread a core."""
    profile = np.asarray(rates, np.float64), np.asarray(servers, np.int64)
    return on_every_core(_days, paths, *profile, float(period), float(service_mean), float(patience_mean))


def with_ciw(
    rates: np.ndarray, servers: np.ndarray, period: float, service_mean: float, patience_mean: float, paths: int
) -> np.ndarray:
    """Ciw brings a whole new crew where the count changes, while the old one finishes, so its waits are shorter."""
    ciw.seed(0)
    generator, means = np.random.default_rng(0), np.asarray(rates) * period
    changes = np.flatnonzero(np.diff(servers))
    counts = [int(servers[i]) for i in (*changes, -1)]
    ends = [*((changes + 1.0) * period).tolist(), NEVER]

    def path() -> np.ndarray:
        periods = np.repeat(np.arange(len(means)), generator.poisson(means))
        gaps = np.diff(np.sort(periods + generator.random(len(periods))) * period, prepend=0)
        network = ciw.create_network(
            arrival_distributions=[ciw.dists.Sequential([*gaps.tolist(), math.inf])],
            service_distributions=[ciw.dists.Exponential(1 / service_mean)],
            number_of_servers=[ciw.Schedule(counts, ends) if len(changes) else counts[0]],
            reneging_time_distributions=[ciw.dists.Exponential(1 / patience_mean)],
        )
        run = ciw.Simulation(network)
        run.simulate_until_max_time(NEVER / 2)
        records = run.get_all_records()
        totals = sum(each.waiting_time for each in records), sum(each.record_type == "renege" for each in records)
        return np.array(totals) / means.sum()

    return np.array([path() for _ in range(paths)])
