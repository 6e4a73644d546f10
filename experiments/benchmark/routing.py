"""A network with routing, beside Numba and Ciw."""

import functools
import time

import numpy as np

import jaxqueue as jq
from experiments import pages, timing
from experiments.benchmark.rivals import require_agreement, summary
from experiments.peers import network as peers

RATE, LOAD, HORIZON = 1.0, 0.7, 500.0
PATHS = {10: 4096, 100: 512}  # by the number of stations
CIW_PATHS = {10: 8, 100: 2}


def shop(stations: int) -> tuple[np.ndarray, np.ndarray]:
    """Service means and routes. A job goes on, skips a station, or goes back one."""
    routing = 0.7 * np.eye(stations, k=1) + 0.2 * np.eye(stations, k=2) + 0.1 * np.eye(stations, k=-1)
    routing[0, 1] = 0.8
    flows = RATE * np.linalg.inv(np.eye(stations) - routing)[0]
    return LOAD / flows, routing * (1 - 1e-12)


def ours(stations: int, order: int = 0, measure: str = "count") -> jq.Result:
    means, routing = shop(stations)

    def network(scale: float) -> jq.QueueingNetwork:
        services = [jq.Exponential(mean=mean) for mean in means[:-1]] + [jq.Exponential(mean=means[-1] * scale)]
        arrivals = [jq.PoissonArrivals(rate=RATE), *[None] * (stations - 1)]
        return jq.QueueingNetwork(arrivals=arrivals, services=services, routing=routing, horizon=HORIZON)

    return jq.derivatives(network, 1.0, jq.Average(measure), order=order, paths=PATHS[stations])


def table() -> str:
    rows = []
    for stations, paths in PATHS.items():
        means, routing = shop(stations)
        runs = {
            "jaxqueue": functools.partial(ours, stations),
            "Numba": functools.partial(peers.with_numba, RATE, means, routing, HORIZON, paths),
            "Ciw": functools.partial(peers.with_ciw, RATE, means, routing, HORIZON, CIW_PATHS[stations]),
        }
        truth = summary(numba := runs["Numba"]())

        def check(name: str, answer: object, truth: np.ndarray = truth, spread: np.ndarray = numba.std(0)) -> None:  # noqa: B008
            # So few paths of Ciw's cannot tell their own spread.
            require_agreement(name, answer, truth[0], spread / np.sqrt(len(answer)) if name == "Ciw" else truth[1])

        timings = timing.interleave(runs, 3, check, clock=time.process_time)
        events = HORIZON * (RATE + ours(stations, measure="throughput").mean[0].sum())
        counts = paths, paths, CIW_PATHS[stations]
        own, numba, ciw = (t.best * 1e9 / events / n for t, n in zip(timings.values(), counts, strict=True))
        speeds = f"{numba / own:.2f}", f"{ciw / own:,.0f}"
        rows.append([stations, f"{events:,.0f}", f"{own:.1f}", f"{numba:.1f}", f"{ciw:,.0f}", *speeds])
    header = ["Stations", "Events a path", "jaxqueue, float32 (ns an event)", "Numba", "Ciw"]
    return pages.table([*header, "Speed over Numba's", "Over Ciw's"], rows)


def main() -> None:
    pages.publish("performance.md", "routing", table())
