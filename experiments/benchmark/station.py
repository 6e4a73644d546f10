"""A day with shifts and abandonment, beside Numba and Ciw. Alone: `python -m experiments benchmark.station`."""

import functools
import time
from typing import Any

import numpy as np

import jaxqueue as jq
from experiments import pages, timing
from experiments.benchmark.costs import in_new_process
from experiments.benchmark.rivals import require_agreement
from experiments.peers import station as peers

PERIOD, SERVICE, PATIENCE = 15.0, 5.0, 10.0
PATHS = {10: 4096, 100: 1024}  # by the most servers on duty
CIW_PATHS = {10: 4, 100: 1}
# As the peers measure them: each over the expected number of arrivals.
BOTH = jq.Total(lambda r: r.wait * np.array([1.0, 0.0]) + r.abandoned * np.array([0.0, 1.0]))


def profile(most: int, days: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """Rates and servers for each quarter of an hour. The staff change every two hours, and the load peaks near 0.95."""
    busy = 0.7 - 0.3 * np.cos(2 * np.pi * (np.arange(96 * days) + 0.5) / 96)
    return 0.95 * most * busy / SERVICE, np.repeat(np.round(most * busy.reshape(-1, 8).max(1)), 8).astype(int)


def ours(most: int, *, days: int = 1, order: int = 0, measure: jq.Measure | None = None) -> jq.Result:
    rates, servers = profile(most, days)

    def day(rate: Any) -> jq.Station:
        times = {"service": jq.Exponential(mean=SERVICE), "patience": jq.Exponential(mean=PATIENCE)}
        return jq.Station(arrival=jq.PoissonArrivals(rate=rate), servers=servers, period=PERIOD, **times)

    measure = measure or BOTH / (rates.sum() * PERIOD)
    model, theta = (day, rates) if order else (lambda _: day(rates), 0.0)
    return jq.derivatives(model, theta, measure, order=order, paths=PATHS[most])


def exact(rates: np.ndarray, servers: np.ndarray) -> np.ndarray:
    day = jq.exact.station_day(
        arrival_rate=rates, service_rate=1 / SERVICE, servers=servers, period=PERIOD, patience_mean=PATIENCE
    )
    return np.array([np.average(x, weights=day.arrivals) for x in (day.wait, day.abandoned)])


def rivals_table() -> str:
    # Ciw's shifts follow another rule, so it is checked where the staff stay the same.
    rates, level = profile(10)[0][40:56], np.full(16, 10)
    require_agreement("Ciw", peers.with_ciw(rates, level, PERIOD, SERVICE, PATIENCE, 20), exact(rates, level))
    rows = []
    for most, paths in PATHS.items():
        rates, servers = profile(most)
        day, customers = (rates, servers, PERIOD, SERVICE, PATIENCE), rates.sum() * PERIOD
        runs = {
            "jaxqueue": functools.partial(ours, most),
            "Numba": functools.partial(peers.with_numba, *day, paths),
            "Ciw": functools.partial(peers.with_ciw, *day, CIW_PATHS[most]),
        }

        def check(name: str, answer: Any, truth: np.ndarray = exact(rates, servers)) -> None:  # noqa: B008
            if name != "Ciw":
                require_agreement(name, answer, truth)

        timings = timing.interleave(runs, 3, check, clock=time.process_time)
        counts = paths, paths, CIW_PATHS[most]
        own, numba, ciw = (t.best * 1e9 / customers / n for t, n in zip(timings.values(), counts, strict=True))
        speeds = f"{numba / own:.2f}", f"{ciw / own:,.0f}"
        rows.append([most, f"{customers:,.0f}", f"{own:.1f}", f"{numba:.1f}", f"{ciw:,.0f}", *speeds])
    header = ["Most servers", "Customers a day", "jaxqueue, float32 (ns a customer)", "Numba", "Ciw"]
    return pages.table([*header, "Speed over Numba's", "Over Ciw's"], rows)


def growth_table() -> str:
    def memory(days: int) -> float:
        call = f"from experiments.benchmark import station\nstation.ours(10, days={days})\n"
        # The system's own count starts from that of the parent process, which has run much else.
        return in_new_process(call + "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])")[0]

    run = functools.partial(ours, 10, measure=jq.Average("wait"))
    runs = {"day": run, "long": functools.partial(run, days=10), "gradient": functools.partial(run, order=1)}
    day, long, gradient = (t.best for t in timing.interleave(runs, 3, clock=time.process_time).values())
    rows = [
        ["Ten days, over one", f"{long / day:.1f}", f"{memory(10) / memory(1):.2f}"],
        ["A gradient in 96 periods' rates, over the value", f"{gradient / day:.1f}", ""],
    ]
    return pages.table(["Change, at 10 servers", "CPU time", "Peak memory"], rows)


TABLES = {"station": rivals_table, "station-growth": growth_table}


def main() -> None:
    for name, table in TABLES.items():
        pages.publish("performance.md", name, table())
