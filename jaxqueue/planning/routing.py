"""What `analyze_network` tells of a network with routing: each station's load and queue, and the bottleneck."""

from __future__ import annotations

import io
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import jaxqueue as jq
from jaxqueue.files import output_file
from jaxqueue.planning.answer import Answer, Estimate
from jaxqueue.planning.arguments import named
from jaxqueue.report.document import Document

_BUDGET = 20_000_000  # events over all paths, unless the user sets the work
_BY_CLASS = ("count", "throughput", "sojourn")
_BY_STATION = ("utilisation", "station_count", "station_throughput", "station_sojourn")
_HEADINGS = ("Present", "Throughput", "Time a visit")


@dataclass(frozen=True)
class StationFigures:
    name: str
    servers: int
    load: float | None  # by the traffic equations, which a closed network does not have
    utilisation: Estimate
    count: Estimate
    throughput: Estimate
    sojourn: Estimate


@dataclass(frozen=True)
class ClassFigures:
    name: str
    station: str
    count: Estimate
    throughput: Estimate
    sojourn: Estimate


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RoutingAnalysis(Answer):
    """What `analyze_network` returns for a `QueueingNetwork`. Each estimate has a `mean` and a `stderr`.

    Attributes:
        model: "queueing-network".
        horizon: The length of a run, or None in the long run.
        bottleneck: The name of the station with the highest load or, in a closed network, utilisation.
        time_in_system: From entering the network to leaving it. None if it is closed.
        stations: Each one's `name`, `servers`, `load`, `utilisation`, mean `count`, `throughput` and `sojourn`.
        classes: Each one's `name`, `station`, mean `count`, `throughput` and `sojourn`.
        paths: How many paths were simulated.
        seed: The seed.
        caveats: What the errors do not cover.

    Example:
        >>> import jaxqueue as jq
        >>> times = {"cut": jq.Exponential(mean=1.0), "weld": jq.Exponential(mean=2.0)}
        >>> routing = {"cut": {"weld": 1}, "weld": {"cut": 1}}
        >>> loop = jq.QueueingNetwork(arrivals=None, services=times, routing=routing, start={"cut": 2}, horizon=20.0)
        >>> jq.planning.analyze_network(loop, paths=500).bottleneck
        'weld'
    """

    _TITLE = "Network report"

    model: str
    horizon: float | None
    bottleneck: str
    time_in_system: Estimate | None
    stations: tuple[StationFigures, ...]
    classes: tuple[ClassFigures, ...]
    paths: int
    seed: int
    caveats: tuple[str, ...]
    _network: jq.QueueingNetwork

    def draw(self, path: str | os.PathLike[str]) -> None:
        """Write a drawing of the network with its loads. An old file is replaced only by a complete one.

        Args:
            path: A name that ends in `.svg`.

        Raises:
            ValueError: If the name ends otherwise, the file cannot be written, or there are more than 24 stations.
        """
        from matplotlib.figure import Figure

        from jaxqueue.plot import routing

        check_drawing(Path(path))
        is_open, figure, text = self.time_in_system is not None, Figure(layout="constrained"), io.StringIO()
        loads = np.array([one.utilisation.mean if one.load is None else one.load for one in self.stations])
        flows = self._network.traffic().flow if is_open else [one.throughput.mean for one in self.classes]
        routing.draw(self._network, np.asarray(flows), loads, figure.subplots(), "load" if is_open else "busy", True)
        figure.savefig(text, format="svg", metadata={"Date": None})
        output_file.write(named("drawing"), Path(path), text.getvalue())

    def _describe(self, page: Document) -> None:
        worst = next(one for one in self.stations if one.name == self.bottleneck)
        share = (
            f"busy {worst.utilisation.mean:.0%} of the time" if worst.load is None else f"at a load of {worst.load:.0%}"
        )
        page.say(f"The bottleneck is {'station ' * worst.name.isdigit()}{worst.name}, {share}.", bold=True)
        if self.time_in_system:
            page.say(f"Time in the network{' within the horizon' * bool(self.horizon)}: {self.time_in_system}")
        page.say()
        page.table(
            ("Station", "Servers", *["Load"] * (worst.load is not None), "Utilisation", *_HEADINGS),
            [
                [
                    one.name,
                    str(one.servers),
                    *([] if one.load is None else [f"{one.load:.1%}"]),
                    f"{one.utilisation.mean:.1%}",
                    *_cells(one),
                ]
                for one in self.stations
            ],
        )
        if len(self.classes) > len(self.stations):
            page.say()
            page.table(
                ("Class", "Station", *_HEADINGS), [[one.name, one.station, *_cells(one)] for one in self.classes]
            )
        run = f"runs of length {self.horizon:,g}" if self.horizon else "steady state"
        page.footnote(self.caveats, f"\nThe model: {self.model}, {run}; {self.paths:,} paths.")


def _cells(figures: StationFigures | ClassFigures) -> list[str]:
    return [str(figures.count), str(figures.throughput), str(figures.sojourn)]


def check_drawing(path: Path) -> None:
    output_file.check(named("drawing"), path, None)
    if path.suffix.lower() != ".svg":
        raise ValueError(f"{named('drawing')} {path} must end in .svg, as in network.svg.")


def analyzed(network: jq.QueueingNetwork, paths: int | None, seed: int) -> RoutingAnalysis:
    layout = network._layout
    length = network.length or 20 * (network._stability().relaxation or 100)
    paths = paths or int(np.clip(_BUDGET // length, 1024, 100_000))
    over = jq.SteadyState if network.horizon is None else jq.Average
    measures = {name: over(name) for name in (*_BY_CLASS, *_BY_STATION, *["time_in_system"] * bool(layout.entries))}
    results = jq.derivatives(lambda _: network, 0.0, measures, order=0, paths=paths, seed=seed)
    found = {name: list(map(Estimate, np.ravel(one.mean[0]), np.ravel(one.stderr[0]))) for name, one in results.items()}
    loads = np.asarray(network.traffic().load).tolist() if layout.entries else None
    homes = [layout.station_names[station] for station in layout.stations]
    columns: list[Any] = [layout.station_names, layout.servers, loads or [None] * len(layout.servers)]
    stations = zip(*columns, *(found[name] for name in _BY_STATION), strict=True)
    classes = zip(layout.class_names, homes, *(found[name] for name in _BY_CLASS), strict=True)
    return RoutingAnalysis(
        model="queueing-network",
        horizon=None if network.horizon is None else float(network.horizon),
        bottleneck=layout.station_names[np.argmax(loads or results["utilisation"].mean[0])],
        time_in_system=found["time_in_system"][0] if layout.entries else None,
        stations=tuple(StationFigures(*one) for one in stations),
        classes=tuple(ClassFigures(*one) for one in classes),
        paths=paths,
        seed=seed,
        caveats=tuple(dict.fromkeys(caveat for result in results.values() for caveat in result.caveats)),
        _network=network,
    )
