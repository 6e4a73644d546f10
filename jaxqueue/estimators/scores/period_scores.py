"""A gradient in many periods' parameters by scores, at a cost that does not grow with their number.

A step's draws have a score `s` only in the parameters of their own period. With `R` the measure less its baseline,
summed over the whole path, and `r` the part of it that came before the step, the gradient is `Σ s · (R - r)`. So each
period needs two sums, of `s` and of `s · r`. It is the estimate that forward mode gives.
"""

from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxqueue.calculus import series
from jaxqueue.distributions.base import tree_map
from jaxqueue.estimators import event_scan
from jaxqueue.estimators.analysis import input_checks
from jaxqueue.estimators.analysis.analysis import Analysis
from jaxqueue.estimators.estimator import Estimates
from jaxqueue.estimators.problem import Problem, Stream, Window, held, initial_state, log_likelihood
from jaxqueue.estimators.reverse_mode import Jacobian
from jaxqueue.estimators.scores.likelihood import Baselined, untaught

_LEAST_PARAMETERS = 6  # with fewer, forward mode is as fast


class PeriodScores(Baselined):
    jacobian: Jacobian
    moving: tuple[int, ...] = eqx.field(static=True)  # among the leaves of the inputs

    @staticmethod
    def of(analysis: Analysis, problem: Problem) -> "PeriodScores | None":
        """None where it cannot serve, or would not pay."""
        scalar = all(problem.shape(output) == () for output in problem.outputs)
        if not (problem.has_events and problem.order == 1 and scalar and problem.parameters >= _LEAST_PARAMETERS):
            return None
        leaves = jax.tree.leaves(problem.inputs, is_leaf=series.is_series)
        moving = tuple(i for i, leaf in enumerate(leaves) if series.moves(leaf))
        one_row = jax.tree.leaves(eqx.filter_eval_shape(_at, series.values(problem.inputs), np.int32(0)))
        if (
            not moving
            or any(one_row[i].shape for i in moving)
            or any(law._is_tilted for law in input_checks.laws(problem.inputs))
            or analysis.reads_theta(problem.readings)
        ):
            return None
        jacobian = Jacobian.of([leaves[i] for i in moving], problem.parameters)
        return PeriodScores(*untaught(problem.still()), jacobian, moving)

    @property
    def holds_draws(self) -> bool:
        return True

    def copies(self, problem: Problem) -> int:
        return 2

    def stored(self, problem: Problem) -> int:
        return problem.periods * len(self.moving) * (1 + len(problem.outputs)) + 2 * problem.parameters

    def start(self, problem: Problem, stream: Stream) -> Any:
        return initial_state(problem.model, problem.inputs), [jnp.zeros(()) for _ in problem.outputs[:-2]]

    def advance(self, problem: Problem, stream: Stream, carry: Any, index: Array) -> tuple[Any, tuple[Array, ...]]:
        before, earlier = carry
        state, record = problem.model.step(before, jax.tree.map(held, problem.draws(stream, index, before)))
        leaves, tree = jax.tree.flatten(_at(problem.inputs, problem.events._place(before).row))

        def of_row(own: list[Array]) -> Array:
            laws = tree.unflatten([dict(zip(self.moving, own, strict=True)).get(i, x) for i, x in enumerate(leaves)])
            return log_likelihood(problem.draws_of_row(laws, stream, before), state.ledger.used)

        scores = jnp.stack(jax.grad(of_row)([leaves[i] for i in self.moving]))
        readings = problem.read(record)
        centred = [x - centre for x, centre in zip(readings, self.centres(problem, state), strict=True)]
        gains = [
            sum(jnp.where((w.first <= index) & (index < w.stop), w.weight * centred[w.reading], 0.0) for w in output)
            for output in problem.outputs[:-2]
        ]
        columns = jnp.stack([scores, *(scores * total for total in earlier)])
        return (state, list(map(jnp.add, earlier, gains))), (*readings, jnp.stack(gains), columns)

    def estimate(self, problem: Problem, stream: Stream) -> Estimates:
        still, count = problem.still(), len(problem.readings)
        extra = [(Window(1.0, 0, np.iinfo(np.int32).max, count + i, each=bool(i)),) for i in range(2)]
        wider = replace(still, outputs=(*still.outputs, *extra))
        (*sums, (wholes,), (table,)), means = event_scan.sum_windows(self, wider, stream, self.pilot)
        shapes = [jax.tree.leaves(still.inputs)[i].shape for i in self.moving]

        def gradient(place: int) -> Float[Array, "parameters paths"]:
            by_period = wholes.value[place] * table.value[:, 0] - table.value[:, 1 + place]
            parts = [by_period[:, i] if shape else by_period[:, i].sum(0) for i, shape in enumerate(shapes)]
            return self.jacobian.pull(parts, len(stream.path))

        def value(output: tuple[Window, ...], totals: list[series.Series]) -> Float[Array, "1 paths"]:
            return jnp.asarray(sum(w.weight * total.value for w, total in zip(output, totals, strict=True)))[None]

        values = map(value, still.outputs, sums)
        return Estimates([[x, gradient(i)] for i, x in enumerate(values)], self.from_periods(means))


def _at(inputs: Any, row: Array) -> Any:
    return tree_map(lambda part: part._at(row), inputs)
