"""What a network's means foretell: whether it has a steady state, how soon it settles, and how long a run is."""

import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxqueue.models.base import Stability
from jaxqueue.models.routing.arguments import called
from jaxqueue.models.routing.laws import WHOLE
from jaxqueue.models.routing.layout import Layout

_FLUID_STEPS, _SWOLLEN, _DRAINED = 4000, 30.0, 0.05


class Demand(NamedTuple):
    """A network's means, by class."""

    outside: Float[np.ndarray, " classes"]  # the rate of arrivals
    burstiness: float  # the greatest squared cv of their gaps
    routing: Float[np.ndarray, "classes classes"]
    means: Float[np.ndarray, " classes"]
    variances: Float[np.ndarray, " classes"]


def stability(demand: Demand, layout: Layout) -> Stability:
    if not layout.entries:
        return _closed(demand, layout)
    visits = np.linalg.inv(np.eye(layout.classes) - demand.routing)
    flows, servers, at = demand.outside @ visits, np.array(layout.servers), layout.membership
    loads = at @ (flows * demand.means) / servers
    if loads.max() >= 1 - 1e-6:
        return Stability(
            refusal=f"The load at station {called(layout.station_names[loads.argmax()])} is {loads.max():.4g}, by the "
            "traffic equations. At 1 or more its queue grows for ever, so there is no steady state. Lower the load, "
            "add a server, or give a horizon."
        )
    if (rivals := rival_stations(demand.routing, layout)) and _swells(
        layout, *(x.tobytes() for x in (demand.outside, demand.routing, demand.means))
    ):
        return Stability(
            refusal=f"Every load is below 1, but the priorities at stations {rivals} starve each other in turn, so "
            "the queues swing ever wider and there is no steady state. Change the order of the classes, lower the "
            "load, or give a horizon."
        )
    # Each station's Brownian approximation, slowed by the visits that a customer pays it, and the way there.
    returns = np.array([visits[np.ix_(own, own)].sum(1).max() for own in at])
    wander = at @ (flows * (demand.variances + max(demand.burstiness, 1) * demand.means**2)) / servers**2
    residuals = demand.means + np.divide(
        demand.variances, demand.means, out=np.zeros_like(flows), where=demand.means > 0
    )
    backlog = at @ (np.array(layout.start) @ visits * demand.means) / servers / (1 - loads)
    time = np.max(2 * wander * returns / (1 - loads) ** 2 + backlog / 4) + np.max(visits @ residuals)
    steps = 1 + time * (flows.sum() + demand.outside.sum())
    return Stability(float(steps) if np.isfinite(steps) else None)


def _closed(demand: Demand, layout: Layout) -> Stability:
    if (sums := demand.routing.sum(1)).min() < 1 - WHOLE:
        return Stability(
            refusal=f"Row {called(layout.class_names[sums.argmin()])} of routing sums to {sums.min():.7g}, so "
            "customers leave, and none arrive. For a closed network make each row sum to 1. Otherwise give arrivals "
            "or a horizon."
        )
    return Stability()


def rival_stations(routing: Float[np.ndarray, "classes classes"], layout: Layout) -> str:
    """Those with priorities that feed each other, in words. Without two such, loads below 1 are taken to be enough."""
    from scipy.sparse import csgraph

    at = layout.membership
    circuits = csgraph.connected_components(at @ (routing > 0) @ at.T, connection="strong")[1]
    shared = np.flatnonzero(at.sum(1) > 1)
    rivals = [station for station in shared if np.sum(circuits[shared] == circuits[station]) > 1]
    return " and ".join(called(layout.station_names[station]) for station in rivals)


@functools.lru_cache(maxsize=64)
def _swells(layout: Layout, *numbers: bytes) -> bool:
    """Whether the network, as a fluid, makes ever more of a backlog that starts in some one class.

    The step of time keeps in proportion to the backlog, since a fluid looks the same at every scale.
    """
    outside, routing, means = map(np.frombuffer, numbers)
    routing = routing.reshape(layout.classes, -1)
    visits, stations = np.linalg.inv(np.eye(layout.classes) - routing), np.array(layout.stations)
    means = np.maximum(means, 1e-9 * means.max()) / np.array(layout.servers)[stations]
    ahead = (stations[:, None] == stations) & np.triu(np.ones_like(routing, bool), 1)
    remaining = visits @ means
    levels, pace = np.diag(1 / remaining), 0.05 / (1 + outside @ visits @ remaining)
    for _ in range(_FLUID_STEPS):
        backlog = levels @ remaining
        if backlog.max() > _SWOLLEN or backlog.max() < _DRAINED:
            return bool(backlog.max() > _SWOLLEN)
        time, work = pace * backlog[:, None], levels * means
        served = np.clip(time - work @ ahead, 0, work) / means
        levels = levels - served + served @ routing + time * outside
    return False


def events(demand: Demand, layout: Layout, horizon: float) -> float:
    """About the most that come within a horizon: no more than the customers ask for, or than the servers can give."""
    size = layout.classes
    # With a small leak, a closed circuit counts as very many visits.
    visits = np.linalg.inv(np.eye(size) - demand.routing * (1 - 1e-5 * (not layout.entries)))
    asked = (demand.outside * horizon + np.array(layout.start)) @ visits
    if not layout.entries:
        asked = np.where(asked > 1e3 * sum(layout.start), asked * 1e9, asked)
    work = layout.membership @ (asked * demand.means)
    capacity = horizon * np.minimum(layout.servers, np.inf if layout.entries else sum(layout.start))
    shares = np.divide(capacity, work, out=np.ones_like(work), where=work > capacity)
    return float(asked @ shares[list(layout.stations)] + demand.outside.sum() * horizon)


def spread(demand: Demand, layout: Layout) -> float:
    """About the variance of the number of events, over its mean."""
    squared = np.divide(demand.variances, demand.means**2, out=np.zeros(layout.classes), where=demand.means > 0)
    visits = np.linalg.inv(np.eye(layout.classes) - demand.routing).sum(1).max() if layout.entries else layout.classes
    return float(min(max(1, demand.burstiness, squared.max()), 1e3) * 2 * (1 + visits))
