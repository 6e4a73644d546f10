"""The boundary term of a longest path: unbiased Hessians of a network's completion time.

For each draw x, the completion time is max(through + x, avoid), where `through` is the longest path that uses it,
less x, and `avoid` is the longest that does not. The critical path changes as x crosses edge = avoid - through.
Integrating over x alone, with v its velocity at the edge, autodiff's Hessian lacks

    Σ f(edge) · v ⊗ (v + ∇through - ∇avoid),  symmetrised.

One scan forwards gives every event's finish, and one backwards the longest path from its start to the end. A path
that avoids an event must jump over its place in the order of events, along one arc.
"""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jaxtyping import Array, Float

from jaxqueue.calculus import series
from jaxqueue.calculus.expand import expand
from jaxqueue.calculus.marks import displacement
from jaxqueue.calculus.order_guard import Limit
from jaxqueue.calculus.series import lift
from jaxqueue.calculus.smoothness import Dependence, Roughness
from jaxqueue.distributions.drawing import Draw
from jaxqueue.estimators import scan
from jaxqueue.estimators.analysis import input_checks
from jaxqueue.estimators.analysis.analysis import Analysis
from jaxqueue.estimators.analysis.verdicts import UNLIMITED, Verdict, tightest
from jaxqueue.estimators.base import Estimates, Estimator
from jaxqueue.estimators.leibniz.lindley import weights_at
from jaxqueue.estimators.problem import Problem, Reading, Stream, drawn
from jaxqueue.models.contract import as_longest_path, is_longest_path
from jaxqueue.models.event_graphs import graph
from jaxqueue.models.event_graphs.graph import Firing, Graph, History, Time, later
from jaxqueue.models.event_graphs.network import ARRIVAL, State


def serves(analysis: Analysis, readings: Sequence[Reading]) -> bool:
    """Whether every reading is a multiple of the last completion time, up to terms with no kink."""
    model = analysis.concrete
    if not is_longest_path(model):
        return False
    fields = {"departure", *["sojourn"] * (ARRIVAL in model._timed)}

    def is_linear(reading: Reading) -> bool:
        facts = analysis.measure_facts(reading)
        return facts.marked != Dependence.OTHER and facts.roughness == Roughness.SMOOTH

    return all(r.kind == "Last" and set(analysis.fields_read(r)) <= fields and is_linear(r) for r in readings)


def judge(analysis: Analysis, readings: Sequence[Reading]) -> Verdict:
    if not serves(analysis, readings):
        return Verdict(Limit(1, 'In a network, Leibniz has a boundary term only for jq.Last("departure").'))
    unbiased, finite = [analysis.draw_limit(), Limit(2, "In a network, Leibniz stops at order 2.")], UNLIMITED
    for law in analysis.moving_laws:
        if not law._has_hazard:
            unbiased.append(Limit(1, f"{input_checks.name(law)} moves with θ and has no density."))
        elif np.min(series.values(law).end_powers()[0]) <= 0.5 and input_checks.score_limit(law).order == 0:
            finite = Limit(1, f"{input_checks.name(law)}'s density has a sharp pole, which moves with θ.")
    return Verdict(tightest(*unbiased), finite)


class Slack(Estimator):
    def stored(self, problem: Problem) -> int:
        model = as_longest_path(problem.model)
        return (model.length or 0) * (1 + sum(model._graph.depths)) * (1 + problem.parameters)

    def estimate(self, problem: Problem, stream: Stream) -> Estimates:
        readings = scan.by_tile(
            lambda tile: lift(expand(_readings, problem, tile, order=problem.order), problem.order), stream
        )
        outputs = [scan.combine(problem, output, [readings[w.reading] for w in output]) for output in problem.outputs]
        return Estimates([scan.partials(problem, total) for total in outputs])


def _readings(problem: Problem, stream: Stream) -> list[Float[Array, "... paths"]]:
    """A surrogate for each reading at the last step."""
    model = as_longest_path(problem.model)
    assert model.length is not None
    steps, backwards = jnp.arange(model.length, dtype=jnp.int32), model._graph.reversed()
    exit_event = len(backwards.names) - 1 - model._place(model._exit)

    def forward(path: Array, state: State, index: Array) -> tuple[State, History]:
        return model.step(state, drawn(problem.draws(stream.on(path), index)))[0], state.history

    def backward(path: Array, carry: tuple[History, Time], past: History, index: Array) -> tuple[History, Time]:
        future, total = carry
        draws = problem.draws(stream.on(path), index)
        durations = model._by_event(drawn(draws))
        ahead = model._graph.fire(past, durations)
        behind = backwards.fire(
            future, durations[::-1], {exit_event: jnp.where(index == len(steps) - 1, 0.0, -jnp.inf)}
        )
        tails, spans = behind.starts[::-1], _avoiding(model._graph, past, ahead, future[::-1], behind.finishes[::-1])
        for draw, start, tail, avoid in zip(model._by_event(draws), ahead.starts, tails, spans, strict=True):
            total += 0.0 if draw is None else _boundary(draw, avoid - (start + tail))
        origin = behind.finishes[exit_event]
        return graph.remember(future, behind, jnp.where(jnp.isfinite(origin), origin, 0.0)), total

    def report(path: Array, state: State, boundary: Time) -> list[Array]:
        record = model.step(state, drawn(problem.draws(stream.on(path), steps[-1])))[1]
        late = {name: getattr(record, name) + boundary for name in ("departure", "sojourn") if name in record._fields}
        return list(problem.read(record._replace(**late)))

    def on_lanes(function: Any, *axes: int | None) -> Any:
        return functools.partial(jax.vmap(function, (0, *axes), -1), stream.path)

    state, pasts = jax.lax.scan(on_lanes(forward, -1, None), on_lanes(lambda _: model.init())(), steps[:-1])
    pasts = jax.tree.map(lambda early, last: jnp.concatenate([early, last[None]]), pasts, state.history)
    start = on_lanes(lambda _: (backwards.history(-jnp.inf), jnp.zeros(())))()
    step = on_lanes(backward, -1, -1, None)
    (_, boundary), _ = jax.lax.scan(lambda carry, xs: (step(carry, *xs), None), start, (pasts, steps), reverse=True)
    return on_lanes(report, -1, -1)(state, boundary)


def _avoiding(events: Graph, past: History, ahead: Firing, future: History, rests: list[Time]) -> list[Time]:
    """For each event of this step, the longest path that does not use it.

    `rests` is the longest path from each event's start to the end, and `future` the same for later steps.
    """
    never = jnp.full((), -jnp.inf)
    leaving, arriving, within = ([never for _ in events.names] for _ in range(3))
    over = never
    for source, target, tokens in events.arcs:
        if not tokens:
            for event in range(source + 1, target):
                within[event] = later(within[event], ahead.finishes[source] + rests[target])
            continue
        leaving[source] = later(leaving[source], ahead.finishes[source] + future[target][tokens - 1])
        arriving[target] = later(arriving[target], past[source][tokens - 1] + rests[target])
        # Tokens that left before this step and arrive after it.
        behind, onward = past[source][: tokens - 1], future[target][: tokens - 1][::-1]
        if isinstance(behind, tuple) and isinstance(onward, tuple):
            over = functools.reduce(later, map(jnp.add, behind, onward), over)
        elif tokens > 1:
            over = later(over, jnp.max(jnp.asarray(behind) + jnp.asarray(onward)))
    before, after = [over], [never]
    for left, right in zip(leaving[:-1], arriving[:0:-1], strict=True):
        before.append(later(before[-1], left))
        after.append(later(after[-1], right))
    return [later(later(a, b), c) for a, b, c in zip(before, after[::-1], within, strict=True)]


def _boundary(draw: Draw, threshold: Time) -> Time:
    """A surrogate that is zero to first order, and whose Hessian is this draw's boundary term."""
    threshold = jnp.where(jnp.isfinite(stop_gradient(threshold)), threshold, -1.0)
    total = jnp.zeros(())
    for law, chosen, _ in draw.branches:
        if law._has_hazard:
            _, density, point = weights_at(law, threshold, -1, chosen)
            edge = displacement(law._follow(point))
            total += density / 2 * edge * (edge - displacement(threshold))
    return total
