"""The value and the gradient of a large network, by reverse mode through a loop over its stations or its arcs."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, PyTree

from jaxqueue.calculus.tolerant_comparisons import tolerant
from jaxqueue.distributions import stack
from jaxqueue.distributions.drawing import count_uniforms
from jaxqueue.estimators import reverse_mode, scan
from jaxqueue.estimators.analysis.analysis import Analysis
from jaxqueue.estimators.problem import Problem, Stream
from jaxqueue.models.clock import Clock
from jaxqueue.models.contract import is_longest_path
from jaxqueue.models.event_graphs.arc_scan import ArcScan
from jaxqueue.models.event_graphs.network import State
from jaxqueue.models.event_graphs.station_scan import Past, Rolled, Round

_LEAST_STATIONS = 12  # with fewer, the unrolled graph runs faster, and compiles soon enough
_LEAST_EVENTS = 20  # the same, for a graph that is no line


class LargeGraph(reverse_mode.Reverse):
    """It gives the numbers that `Reverse` would, from the same draws."""

    rolled: Rolled | ArcScan = eqx.field(static=True)
    order: tuple[int, ...] | None = eqx.field(static=True)  # of the inputs in the stacks, if it is not their own

    def _by_tile(self, function: Callable[[Stream], PyTree], stream: Stream) -> PyTree:
        return scan.by_tile(function, stream, wide=True)

    def _start(self, nudges: PyTree, paths: int) -> PyTree:
        return self.rolled.past(paths), Clock.zero((paths,))

    def _step(self, problem: Problem, stream: Stream, nudges: PyTree, state: PyTree, index: Array) -> PyTree:
        (past, before), (model, stacks) = state, self._at(self.parts, index)
        uniforms, order = stream.table(index), slice(None) if self.order is None else np.array(self.order)
        if self.order is not None:
            ends = np.cumsum([0, *map(count_uniforms, problem.inputs)])
            uniforms = uniforms[np.concatenate([np.arange(ends[i], ends[i + 1]) for i in self.order])]
        durations = stack.draws(stacks, nudges[1], index, uniforms)
        if model._stretch is not None:
            durations *= eqx.apply_updates(model._stretch[:, None], nudges[0]._stretch)[order]
        # This passes over the model's step, and so must treat near ties as `lattice` would have that do.
        tolerance = max(reading.tolerance for reading in problem.readings)
        times = tolerant(self.rolled.fire, tolerance)(past, durations)
        place, cell = self.rolled.events[model._place(model._exit)]
        cycle = times.finishes[place][cell]
        after = before.advance(cycle)

        def read(past: Past, times: Round, before: Clock, after: Clock) -> Any:
            history, firing = self.rolled.unrolled(past, times)
            return problem.read(tolerant(model._record, tolerance)(State(history, before), firing, after))

        readings = reverse_mode.by_our_rules(jax.vmap(read, -1), past, times, before, after)
        return (tolerant(self.rolled.remember, tolerance)(past, times, cycle), after), readings

    def _at(self, parts: PyTree, index: Array) -> PyTree:
        return parts[0], [one._at(index) for one in parts[1]]


def serves(analysis: Analysis, problem: Problem) -> bool:
    model = analysis.concrete
    return is_longest_path(model) and len(model._timed) >= _LEAST_STATIONS and reverse_mode.serves(problem)


def estimator(analysis: Analysis, problem: Problem) -> LargeGraph | None:
    """None if the model is no large network."""
    model = analysis.concrete
    if not (is_longest_path(model) and serves(analysis, problem)):
        return None
    timed = list(map(model._place, model._timed))
    if rolled := Rolled.of(model._graph, timed):
        return LargeGraph.of(analysis, problem, stack.stacked(problem.inputs), rolled, None)
    if len(timed) < _LEAST_EVENTS or any(reading.tolerance for reading in problem.readings):
        return None
    order = stack.by_form(problem.inputs)
    stacks, arcs = (
        stack.stacked([problem.inputs[i] for i in order]),
        ArcScan(model._graph, tuple(timed[i] for i in order)),
    )
    return LargeGraph.of(analysis, problem, stacks, arcs, None if order == sorted(order) else tuple(order))
