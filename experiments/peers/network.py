"""An open network of single servers with exponential times: each station's mean count over a horizon."""

import ciw
import numba
import numpy as np

from experiments.peers.threads import on_every_core


@numba.njit(nogil=True, fastmath=True)
def _sift_down(times: np.ndarray, owners: np.ndarray, size: int, time: float, owner: int) -> None:
    """Replace the top of a heap."""
    place = 0
    while 2 * place + 1 < size:
        child = 2 * place + 1
        child += np.int64((child + 1 < size) & (times[min(child + 1, size - 1)] < times[child]))
        if times[child] >= time:
            break
        times[place], owners[place] = times[child], owners[child]
        place = child
    times[place], owners[place] = time, owner


@numba.njit(nogil=True, fastmath=True)
def _by_events(
    generator: np.random.Generator,
    paths: int,
    rate: float,
    means: np.ndarray,
    targets: np.ndarray,
    bounds: np.ndarray,
    horizon: float,
) -> np.ndarray:
    stations = len(means)
    rows, times, owners = np.zeros((paths, stations)), np.empty(stations + 1), np.empty(stations + 1, np.int64)
    for path in range(paths):
        counts, areas = np.zeros(stations, np.int64), rows[path]
        size, times[0], owners[0] = 1, generator.standard_exponential() / rate, stations
        while times[0] < horizon:
            now, source, target = times[0], owners[0], 0
            if source == stations:
                _sift_down(times, owners, size, now + generator.standard_exponential() / rate, source)
            else:
                counts[source] -= 1
                areas[source] -= horizon - now
                if counts[source]:
                    _sift_down(times, owners, size, now + means[source] * generator.standard_exponential(), source)
                else:
                    size -= 1
                    _sift_down(times, owners, size, times[size], owners[size])
                u, way = generator.random(), 0
                for bound in bounds[source]:
                    way += np.int64(u >= bound)
                target = targets[source, way]
                if target == stations:
                    continue
            counts[target] += 1
            areas[target] += horizon - now
            if counts[target] == 1:
                time, place = now + means[target] * generator.standard_exponential(), size
                size += 1
                while place and times[(place - 1) // 2] > time:
                    parent = (place - 1) // 2
                    times[place], owners[place] = times[parent], owners[parent]
                    place = parent
                times[place], owners[place] = time, target
    return rows / horizon


def with_numba(rate: float, means: np.ndarray, routing: np.ndarray, horizon: float, paths: int) -> np.ndarray:
    """A path at a time in float64, with a heap of events, sparse routes, ziggurat draws and a thread a core."""
    chances = np.column_stack([routing, 1 - routing.sum(1)])
    targets = np.argsort(chances < 1e-9, 1, kind="stable")[:, : (chances >= 1e-9).sum(1).max()]
    bounds = np.ascontiguousarray(np.take_along_axis(chances, targets, 1).cumsum(1)[:, :-1])
    return on_every_core(_by_events, paths, rate, means, np.ascontiguousarray(targets), bounds, horizon)


def with_ciw(rate: float, means: np.ndarray, routing: np.ndarray, horizon: float, paths: int) -> np.ndarray:
    ciw.seed(0)
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(rate), *[None] * (len(means) - 1)],
        service_distributions=[ciw.dists.Exponential(1 / mean) for mean in means],
        routing=routing.tolist(),
        number_of_servers=[1] * len(means),
    )

    def path() -> np.ndarray:
        run, areas = ciw.Simulation(network), np.zeros(len(means))
        run.simulate_until_max_time(horizon)
        for visit in run.get_all_records(include_incomplete=True):
            areas[visit.node - 1] += (visit.exit_date or horizon) - visit.arrival_date
        return areas / horizon

    return np.array([path() for _ in range(paths)])
