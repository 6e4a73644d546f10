"""Finds the answer of `network`, by simulating a network beside its speed-ups."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

import jaxqueue as jq
from jaxqueue.cli.answers import Answer, estimate
from jaxqueue.models.base import Stability
from jaxqueue.models.event_graphs.network import ARRIVAL, Network

_FASTER = 0.9
# Events to simulate in all, over all the speed-ups, unless the user sets the work.
_BUDGET = 100_000_000
# The library sets the length of a steady-state path, and this is its order of size.
_STEADY_LENGTH = 1_000


def run(kind: str, model: Network, *, paths: int | None, seed: int) -> Answer:
    jobs, names = model.length, [name for name in model._timed if name != ARRIVAL]
    paths = paths or int(np.clip(_BUDGET // ((jobs or _STEADY_LENGTH) * (len(names) + 1) ** 2), 100, 100_000))
    measure = jq.Last("times") if jobs else jq.SteadyState("times")
    result = jq.derivatives(lambda faster: _SpeedUps(model, faster), _FASTER, measure, order=0, paths=paths, seed=seed)
    total, *gains = map(estimate, result.mean[0], result.stderr[0])
    if total["mean"] <= 0:
        raise ValueError("The output waits for nothing that takes time. Name another output, or add an arc to it.")
    critical = jq.critical_path(model, paths=paths, seed=seed)
    shares = {name: estimate(share, critical.stderr[name]) for name, share in critical.share.items()}
    durations = dict(zip(model._timed, model.inputs(), strict=True))
    stations = [
        {"name": name, "mean": np.asarray(durations[name].moments()[0]).item(), "gain": gain, "share": shares[name]}
        for name, gain in zip(names, gains, strict=True)
    ]
    rate = (jobs or 1) / total["mean"]
    return {
        "model": kind,
        "jobs": jobs,
        "makespan": total if jobs else None,
        "cycle_time": None if jobs else total,
        "throughput": None if kind == "project" else estimate(rate, rate * total["stderr"] / total["mean"]),
        "stations": sorted(stations, key=lambda station: -station["gain"]["mean"]),
        "arrival_share": shares.get(ARRIVAL),
        "paths": paths,
        "seed": seed,
        "caveats": list(dict.fromkeys([*result.caveats, *critical.caveats])),
    }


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

    def _caveats(self) -> list[str]:
        return self.network._caveats()
