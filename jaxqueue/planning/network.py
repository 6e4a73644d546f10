"""`analyze_network`: what a network delivers, and which station to speed up."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

import jaxqueue as jq
from jaxqueue import checks
from jaxqueue.caveats import Caveat
from jaxqueue.files import network_file
from jaxqueue.models.base import Stability
from jaxqueue.models.event_graphs.network import ARRIVAL, Network
from jaxqueue.planning import arguments, routing
from jaxqueue.planning.answer import Answer, Estimate
from jaxqueue.report.document import Document
from jaxqueue.report.words import figure

_FASTER = 0.9
# Events to simulate in all, over all the speed-ups, unless the user sets the work.
_BUDGET = 100_000_000
# The library sets the length of a steady-state path, and this is its order of size.
_STEADY_LENGTH = 1_000


@dataclass(frozen=True)
class SpeedUp:
    """A station's mean time, what 10% off it would gain, and its share of the critical path."""

    name: str
    mean: float
    gain: Estimate
    share: Estimate


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class NetworkAnalysis(Answer):
    """What `analyze_network` returns. Print it for a summary. Each estimate has a `mean` and a `stderr`.

    Attributes:
        model: The kind of network, such as "line".
        jobs: The length of a run, or None in the long run.
        makespan: The time to finish a run. None in the long run.
        cycle_time: The time between departures, in the long run only.
        throughput: Jobs in a unit of time. None for a project.
        stations: Best first: each one's `name`, `mean` time, the `gain` if it were 10% faster, and its `share` of the
            critical path.
        arrival_share: The share of the critical path that waits for arrivals, if there are any.
        paths: How many paths were simulated.
        seed: The seed.
        caveats: What the errors do not cover.

    Example:
        >>> import jaxqueue as jq
        >>> line = jq.Line(services={"cut": jq.Exponential(mean=1.0), "weld": jq.Exponential(mean=2.0)}, jobs=5)
        >>> jq.planning.analyze_network(line, paths=1000).to_dict()["model"]
        'line'
    """

    _TITLE = "Network report"

    model: str
    jobs: int | None
    makespan: Estimate | None
    cycle_time: Estimate | None
    throughput: Estimate | None
    stations: tuple[SpeedUp, ...]
    arrival_share: Estimate | None
    paths: int
    seed: int
    caveats: tuple[str, ...]

    def _describe(self, page: Document) -> None:
        quantity, total = "makespan" if self.makespan else "cycle time", self.makespan or self.cycle_time
        assert total is not None
        now, best = total.mean, self.stations[0]
        if best.gain.mean > 3 * best.gain.stderr + 1e-5 * now:
            then = figure(now - best.gain.mean)
            page.say(f"Making {best.name} 10% faster cuts the {quantity} from {figure(now)} to {then}.", bold=True)
        else:
            page.say(f"No 10% speed-up alone clearly cuts the {quantity}.", bold=True)
        page.say(f"{quantity.capitalize()}: {total}")
        if self.throughput:
            page.say(f"Throughput: {self.throughput} jobs in a unit of time")
        page.say()
        page.table(
            ("10% faster", "Mean time", f"Cut in {quantity}", "Change", "Share of critical path"),
            [_row(station, now) for station in self.stations],
        )
        if self.arrival_share:
            page.say(f"Waiting for arrivals takes the other {self.arrival_share.mean:.1%} of the critical path.")
        length = f"runs of {self.jobs:,}" if self.jobs else "steady state"
        run = "one run" if self.model == "project" else length
        page.footnote(self.caveats, f"\nThe model: {self.model}, {run}; {self.paths:,} paths.")


def analyze_network(
    network: str | os.PathLike[str] | Network | jq.QueueingNetwork,
    *,
    jobs: int | None = None,
    paths: int | None = None,
    seed: int = 0,
) -> NetworkAnalysis | routing.RoutingAnalysis:
    """Tell a network's makespan and throughput, and rank its stations by what speeding each up would gain.

    Of a network with routing, it tells each station's load and queue, and the bottleneck.

    Args:
        network: A TOML file, or a `Line`, `Kanban`, `ForkJoin`, `EventGraph`, `Project` or `QueueingNetwork`.
        jobs: For a file, the length of a run. By default the file's, or else the long run.
        paths: How many to simulate. By default 100,000, or fewer if they are long.
        seed: One seed gives one answer.

    Returns:
        The network's figures, and its stations from the most rewarding to the least. With routing, a `RoutingAnalysis`.

    Raises:
        TypeError: If `network` is neither a file nor such a model.
        ValueError: If the file is faulty, or the long run has no steady state.

    Example:
        >>> import jaxqueue as jq
        >>> line = jq.Line(services={"cut": jq.Exponential(mean=1.0), "weld": jq.Exponential(mean=2.0)}, jobs=5)
        >>> jq.planning.analyze_network(line, paths=1000).stations[0].name
        'weld'
    """
    jobs, paths, seed = arguments.count("jobs", jobs), arguments.count("paths", paths, least=2), checks.seed(seed)
    if isinstance(network, str | os.PathLike):
        network, jobs = network_file.read(Path(network), jobs), None
    if not isinstance(network, Network | jq.QueueingNetwork):
        raise TypeError(f"`network` must be a TOML file's path or a model such as jq.Line, not {network!r:.60}.")
    if jobs is not None:
        raise ValueError("`jobs` overrides a file's. A model has its own length, so set it there.")
    if isinstance(network, jq.QueueingNetwork):
        return routing.analyzed(network, paths, seed)
    return _rank(network_file.kind_of_network(network), network, paths, seed)


def _rank(kind: str, model: Network, paths: int | None, seed: int) -> NetworkAnalysis:
    jobs, names = model.length, [name for name in model._timed if name != ARRIVAL]
    paths = paths or int(np.clip(_BUDGET // ((jobs or _STEADY_LENGTH) * (len(names) + 1) ** 2), 100, 100_000))
    measure = jq.Last("times") if jobs else jq.SteadyState("times")
    result = jq.derivatives(lambda faster: _SpeedUps(model, faster), _FASTER, measure, order=0, paths=paths, seed=seed)
    total, *gains = map(Estimate, result.mean[0], result.stderr[0])
    if total.mean <= 0:
        raise ValueError("The output waits for nothing that takes time. Name another output, or add an arc to it.")
    critical = jq.critical_path(model, paths=paths, seed=seed)
    shares = {name: Estimate(share, critical.stderr[name]) for name, share in critical.share.items()}
    durations = dict(zip(model._timed, model.inputs(), strict=True))
    stations = [
        SpeedUp(name, np.asarray(durations[name].moments()[0]).item(), gain, shares[name])
        for name, gain in zip(names, gains, strict=True)
    ]
    rate = (jobs or 1) / total.mean
    return NetworkAnalysis(
        model=kind,
        jobs=jobs,
        makespan=total if jobs else None,
        cycle_time=None if jobs else total,
        throughput=None if kind == "project" else Estimate(rate, rate * total.stderr / total.mean),
        stations=tuple(sorted(stations, key=lambda station: -station.gain.mean)),
        arrival_share=shares.get(ARRIVAL),
        paths=paths,
        seed=seed,
        caveats=tuple(dict.fromkeys([*result.caveats, *critical.caveats])),
    )


def _row(station: SpeedUp, now: float) -> list[str]:
    gain, share = station.gain, station.share
    return [
        station.name,
        figure(station.mean),
        str(gain),
        f"{-gain.mean / now:+z.1%}",
        f"{share.mean:z.1%} ± {share.stderr:.2%}",
    ]


class _Record(NamedTuple):
    """The departure (in a steady state, the cycle time) as it is, and then what each speed-up takes off it."""

    times: Float[Array, " variants"]


class _SpeedUps(jq.Model):
    """A network beside a copy for each station sped up. They share draws, so a gain has its own small error."""

    network: Network
    faster: Float[Array, ""]

    def __init__(self, network: Network, faster: Float[Array, ""]) -> None:
        self.network, self.faster = network, faster

    @property
    def length(self) -> int | None:  # pyright: ignore[reportIncompatibleVariableOverride]
        return self.network.length

    def inputs(self) -> tuple[jq.Distribution, ...]:
        return self.network.inputs()

    def init(self) -> Any:
        return jax.vmap(self.network.init, axis_size=len(self._sped()))()

    def step(self, state: Any, draws: Sequence[Array]) -> tuple[Any, _Record]:
        varied = [jnp.where(sped, self.faster * draw, draw) for sped, draw in zip(self._sped().T, draws, strict=True)]
        state, record = jax.vmap(self.network.step)(state, varied)
        times = record.departure if self.length else record.cycle_time
        return state, _Record(jnp.concatenate([times[:1], times[0] - times[1:]]))

    def _sped(self) -> np.ndarray:
        """For each copy, which inputs are faster in it."""
        names = self.network._timed
        return np.array([[name == one for name in names] for one in (None, *names) if one != ARRIVAL])

    def _stability(self) -> Stability:
        return self.network._stability()

    def _caveats(self) -> list[Caveat]:
        return self.network._caveats()
