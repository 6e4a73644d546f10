"""The long-run pace of each part of a (max,+) system that could run without the others.

A part is a set of events that all wait for each other. The whole runs at the pace of its slowest part, so its cycle
time has a kink where two parts are equally slow, and it takes ever longer to settle as they draw near.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float

from jaxqueue.distributions import Distribution
from jaxqueue.models.event_graphs.graph import Graph

PATHS, STEPS = 512, 768  # of the pilot run, for a part that has no formula


class Pace(NamedTuple):
    name: str
    cycle: float  # the mean time for each step
    error: float  # the standard error of that, or 0 if it is exact
    variance: float  # that each step adds to the part's clock
    lead: float  # the most that another part may be ahead at the start


def parts(reaches: Bool[np.ndarray, "source target"], wanted: Iterable[int]) -> list[list[int]]:
    """The strongly connected sets that have a circuit and hold one of the `wanted` nodes."""
    found = {tuple(np.flatnonzero(reaches[node] & reaches[:, node]).tolist()) for node in wanted}
    return [list(part) for part in sorted(found) if part]


def sample(law: Distribution, number: int, shape: tuple[int, ...]) -> Float[np.ndarray, "..."]:
    # The key is fixed, so that whether a model is refused does not depend on the user's seed.
    return np.asarray(law.sample(jax.random.key(number), shape))


def measured(name: str, elapsed: Float[np.ndarray, " paths"], steps: int, lead: float) -> Pace:
    error = float(elapsed.std() / steps / len(elapsed) ** 0.5)
    return Pace(name, float(elapsed.mean() / steps), error, float(elapsed.var() / steps), lead)


def of_graph(graph: Graph, laws: Sequence[Distribution | None], exit: int) -> list[Pace]:
    """The parts that the exit waits for, if there are several. `laws` has an entry for each event."""
    reaches = np.isfinite(graph.fewest_tokens)
    found = parts(reaches, [event for event, law in enumerate(laws) if law is not None])
    found = [part for part in found if reaches[part[0], exit]]
    if len(found) < 2:
        return []
    means, variances = np.array([(0.0, 0.0) if law is None else law.moments() for law in laws], float).T
    # An infinite variance gives no time scale. Heavy tails are allowed for elsewhere.
    variances = np.where(np.isfinite(variances), variances, means**2)
    paces = []
    for part in found:
        name = " with ".join([graph.names[event] for event in part if laws[event] is not None][:3])
        arcs = [arc for event in part for arc in graph.incoming[event] if arc.source in part]
        if len(arcs) == len(part):  # There is only one circuit.
            tokens = sum(arc.tokens for arc in arcs)
            paces.append(Pace(name, means[part].sum() / tokens, 0.0, variances[part].sum() / tokens**2, means.sum()))
        else:
            paces.append(measured(name, *_run(graph, laws, part), means.sum()))
    return paces


def _run(graph: Graph, laws: Sequence[Distribution | None], part: list[int]) -> tuple[Float[np.ndarray, " paths"], int]:
    """The time that one part takes, on its own, over the later steps of a pilot run, and their number."""
    arcs = {event: [arc for arc in graph.incoming[event] if arc.source in part] for event in part}
    depth = max(arc.tokens for own in arcs.values() for arc in own) + 1
    stretch = 1 << int(np.clip(np.ceil(np.log2(16 * depth / STEPS)), 0, 6))
    steps, paths = STEPS * stretch, PATHS // stretch
    draws = {event: sample(law, event, (steps, paths)) for event in part if (law := laws[event]) is not None}
    finishes, clocks = {event: np.zeros((depth, paths)) for event in part}, []
    for step in range(steps):
        for event in part:
            start = np.maximum.reduce([finishes[arc.source][(step - arc.tokens) % depth] for arc in arcs[event]])
            finishes[event][step % depth] = start + draws[event][step] if event in draws else start
        clocks.append(finishes[part[0]][step % depth].copy())
    later = steps // 16 * 15  # whole periods of most deterministic cycles
    return clocks[-1] - clocks[-1 - later], later
