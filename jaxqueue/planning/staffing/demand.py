"""The calls to be answered, and what any staffing would achieve with them."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

import jaxqueue as jq
from jaxqueue.caveats import Caveat, Kind, of_kind
from jaxqueue.drivers.measuring import means
from jaxqueue.drivers.measuring.steady_state import means_of
from jaxqueue.estimators.analysis import precision
from jaxqueue.estimators.analysis.analysis import Analysis
from jaxqueue.planning.answer import Estimate
from jaxqueue.planning.staffing import erlang
from jaxqueue.report.words import DAY

if TYPE_CHECKING:
    from jaxqueue.logs.plans.forecast import Forecast

Servers = Int[np.ndarray, " periods"]
_CLOSED = 7200.0  # seconds without calls, after which the queue starts again from empty
_BATCH = 256  # Paths come in multiples of this, since each smaller size would be compiled afresh.
_PLAIN = jq.Score(control_variates=False)


class Figure(NamedTuple):
    """Means, and deviations whose norm is the standard error of any sum of them."""

    mean: Float[np.ndarray, " rows"]
    deviations: Float[np.ndarray, "rows folds"]

    @property
    def stderr(self) -> Float[np.ndarray, " rows"]:
        return np.linalg.norm(self.deviations, axis=-1)

    def summed(self, weights: Float[np.ndarray, "sums rows"]) -> Figure:
        return Figure(weights @ self.mean, weights @ self.deviations)

    def less(self, base: Figure) -> Figure:
        """Both must come from the same random numbers."""
        return Figure(self.mean - base.mean, self.deviations - base.deviations)

    def estimates(self) -> list[Estimate]:
        return list(map(Estimate, self.mean, self.stderr))


Figures = dict[str, Figure]


@dataclass
class Demand:
    """Times are in seconds. A steady demand has one period, which lasts for ever."""

    forecast: Forecast
    service: Callable[[Any], jq.Distribution]  # from the mean handling time
    patience: jq.Distribution | None
    error: float  # the standard deviation of each day's volume, as a share of it
    within: float | None
    with_occupancy: bool
    is_steady: bool
    seed: int
    caveats: dict[Caveat, None] = field(default_factory=dict)
    _most: int = 0

    @property
    def load(self) -> Float[np.ndarray, " periods"]:
        return self.forecast.calls * self.forecast.handling / self.forecast.period

    @property
    def has_calls(self) -> Bool[np.ndarray, " periods"]:
        return self.forecast.calls > 0

    @functools.cached_property
    def runs(self) -> list[Int[np.ndarray, " _"]]:
        """The stretches of periods between closures. Each starts empty, and its last servers finish its calls."""
        starts, period = self.forecast.starts, self.forecast.period
        found = []
        for block in np.split(np.arange(len(starts)), 1 + np.flatnonzero(np.diff(starts) > 1.001 * period)):
            busy = block[self.has_calls[block]]
            for run in np.split(busy, 1 + np.flatnonzero((np.diff(busy) - 1) * period >= _CLOSED)) if busy.size else ():
                stays_open = run[-1] == busy[-1] and (block[-1] - run[-1]) * period < _CLOSED
                found.append(np.arange(run[0], 1 + (block if stays_open else run)[-1]))
        return found

    @functools.cached_property
    def is_open(self) -> Bool[np.ndarray, " periods"]:
        return np.isin(np.arange(len(self.load)), np.concatenate(self.runs))

    @functools.cached_property
    def fewest(self) -> Servers:
        """Someone answers wherever there are calls, and nobody may wait for ever."""
        servers = self.has_calls.astype(int)
        if self.patience is None:
            servers[[run[-1] for run in self.runs]] = 1
        return np.floor(self.load).astype(int) + 1 if self.is_steady and self.patience is None else servers

    @functools.cached_property
    def days(self) -> Int[np.ndarray, " periods"]:
        """The calendar day of each period. A run of less than a day belongs whole to the day on which it starts."""
        days = (self.forecast.starts // DAY).astype(int)
        for run in self.runs:
            if len(run) * self.forecast.period <= DAY:
                days[run] = days[run[0]]
        return days

    @functools.cached_property
    def volumes(self) -> tuple[Float[np.ndarray, " nodes"], Float[np.ndarray, " nodes"]]:
        """Factors on the forecast and their weights: the trapezoid rule for a lognormal volume of mean 1.

        A figure turns from good to bad within about 1 / √calls of the volume, so the nodes stand closer than that.
        The rule's error then falls faster than any power of their spacing.
        """
        if not self.error:
            return np.ones(1), np.ones(1)
        spread = math.sqrt(math.log1p(self.error**2))
        calls = max(self.forecast.calls.max(), 2 * self.load.max())
        spacing = min(1.0, 1.5 / (spread * math.sqrt(calls)))
        nodes = spacing * np.arange(-math.floor(4 / spacing), math.floor(4 / spacing) + 1)
        weights, factors = np.exp(-(nodes**2) / 2), np.exp(spread * nodes)
        return factors * weights.sum() / (weights @ factors), weights / weights.sum()

    @property
    def work(self) -> float:
        """What one path costs, in the steps of a small station."""
        calls = 200 * (self.load[0] + 10) if self.is_steady else self.forecast.calls.sum() + 2 * len(self.load)
        return calls * (1 + self.load.max() / 50 + self.with_occupancy * max(map(len, self.runs)) / 40)

    @property
    def is_exact(self) -> bool:
        laws = self.service(1.0), self.patience
        return self.is_steady and all(law is None or isinstance(law, jq.Exponential) for law in laws)

    @functools.cached_property
    def measures(self) -> dict[str, Any]:
        mean, within = jq.SteadyState if self.is_steady else jq.ByPeriod, self.within
        found = {"wait": mean("wait")}
        found |= {} if within is None else {"late": mean(lambda r: ~r.served | (r.wait > within))}
        found |= {} if self.patience is None else {"abandoned": mean("abandoned")}
        return found | ({"occupancy": mean("occupancy")} if self.with_occupancy else {})

    def figures(self, servers: Servers, paths: int, draw: int, *, volume: float = 1.0, extra: float = 0.0) -> Figures:
        """Each period's figures, with `volume` times the calls and `extra` seconds of handling.

        Calls with the same `draw` meet the same customers, and those with different ones are independent.
        """
        found = self._mixed(servers, paths, draw, np.array([volume, extra]), list(self.measures), order=0)
        return {name: figure for name, (figure,) in found.items()}

    def slopes(self, servers: Servers, paths: int, draw: int, name: str) -> list[Figure]:
        """The unbiased derivatives of one figure in `volume` and in `extra`."""
        return self._mixed(servers, paths, draw, np.array([1.0, 0.0]), [name], order=1)[name]

    def _mixed(
        self, servers: Servers, paths: int, draw: int, theta: np.ndarray, names: Sequence[str], order: int
    ) -> dict[str, list[Figure]]:
        self._most = max(self._most, int(servers.max()) + 1)  # so that one compiled program serves the whole search
        totals: dict[str, np.ndarray] = {}
        for place, run in enumerate(self.runs):
            for node, (factor, weight) in enumerate(zip(*self.volumes, strict=True)):
                seed = int(np.random.SeedSequence([self.seed, draw, place, node]).generate_state(1)[0])
                if self.is_exact:
                    found = self._exact(int(servers[0]), factor * theta[0], theta[1])
                else:
                    model = functools.partial(self._station, run, servers[run], factor)
                    share = _BATCH * math.ceil(weight * paths / _BATCH)
                    found = precision.enough(functools.partial(self._run, model, theta, names, order, share, seed))
                for name, table in found.items():
                    total = totals.setdefault(name, np.zeros((len(table), len(servers), table.shape[-1])))
                    # A busier day has more callers, each of whom counts.
                    total[:, run] += weight * (1.0 if name == "occupancy" else factor) * table[:, : len(run)]
        return {name: [Figure(rows[:, 0], rows[:, 1:]) for rows in total] for name, total in totals.items()}

    def _station(self, run: np.ndarray, servers: Servers, factor: float, theta: Any) -> jq.Station:
        forecast = self.forecast
        rate, handling = factor * forecast.calls[run] / forecast.period, forecast.handling[run]
        if self.is_steady:
            rate, handling, servers = rate[0], handling[0], servers[0]
        else:  # Runs of one length share a program, and the last servers stay on through the periods that are added.
            spare = (0, max(map(len, self.runs)) - len(run))
            rate, handling, servers = (
                np.pad(rate, spare),
                np.pad(handling, spare, "edge"),
                np.pad(servers, spare, "edge"),
            )
            handling = handling if np.ptp(forecast.handling) else handling[0]
        return jq.Station(
            arrival=jq.PoissonArrivals(rate=rate * theta[0]),
            service=self.service(handling + theta[1]),
            servers=servers,
            patience=self.patience,
            period=None if self.is_steady else forecast.period,
        )._restaffed(servers, self._most)

    def _run(
        self,
        model: Callable[[Any], jq.Station],
        theta: np.ndarray,
        names: Sequence[str],
        order: int,
        paths: int,
        seed: int,
    ) -> dict[str, Float[np.ndarray, "partials periods mean_and_folds"]]:
        if order:
            analysis = Analysis(model, theta, order)
        else:
            station = model(theta)
            analysis = Analysis(lambda _: station, np.zeros(1), order)
        requests = [means.request(analysis, name, self.measures[name], None, seed) for name in names]
        # A rough slope is enough, and twins would take longer to compile than the whole search takes to run.
        requests = [
            one._replace(choice=one.choice._replace(method=_PLAIN)) if one.choice.method == jq.Score() else one
            for one in requests
        ]
        group = means_of(analysis, requests, seed, paired=True)
        group.run(paths)
        self.caveats |= dict.fromkeys(
            c for one in requests for c in of_kind(one.choice.caveats, Kind.INFINITE_VARIANCE)
        )
        tables = (np.concatenate([value.partials[order], value.changes[order]], -1) for value in group.values)
        return {name: table.reshape(len(table), -1, table.shape[-1]) for name, table in zip(names, tables, strict=True)}

    def _exact(self, servers: int, volume: float, extra: float) -> dict[str, np.ndarray]:
        rate, handling = volume * self.forecast.calls / self.forecast.period, self.forecast.handling + extra
        if self.patience is None:
            found = erlang.figures(rate * handling, handling, np.array([servers]), self.within or 0.0)
        else:
            rates = {"arrival_rate": rate[0], "service_rate": 1 / handling[0], "within": self.within or 0.0}
            exact = jq.exact.erlang_a(**rates, servers=servers, patience_mean=self.patience.moments()[0])
            found = {"late": 1 - exact.service_level, "wait": exact.wait}
            found |= {"abandoned": exact.abandoned, "occupancy": exact.occupancy}
        return {name: np.array([[[float(np.ravel(found[name])[0]), 0.0]]]) for name in self.measures}
