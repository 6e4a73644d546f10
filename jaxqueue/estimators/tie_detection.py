"""Notice when θ sits exactly on a kink, where the derivatives from the left and from the right differ.

With continuous inputs a tie has probability 0. With fixed or resampled times it may not, and no reading of the
code can tell, so a short pilot run counts the ties.
"""

import itertools
import math
from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jaxtyping import Array, Bool, Float, Int, UInt32

from jaxqueue.calculus.order_guard import Limit
from jaxqueue.distributions.base import Distribution, leaves, select
from jaxqueue.distributions.drawing import Draw
from jaxqueue.estimators import scan
from jaxqueue.estimators.analysis import input_checks
from jaxqueue.estimators.analysis.analysis import Analysis
from jaxqueue.estimators.analysis.dataflow import Motion
from jaxqueue.estimators.analysis.verdicts import UNLIMITED, tightest
from jaxqueue.estimators.base import Method
from jaxqueue.estimators.ipa import Pathwise
from jaxqueue.estimators.problem import Problem, Stream, held
from jaxqueue.estimators.series_step import stepper
from jaxqueue.models.contract import is_walk

_LEAST_STEPS = 2**17  # over all of the pilot's paths
_ORDINARY_WORK = 256  # numbers that a step computes. One that computes more, as a network does, gets fewer paths.
_LONGEST = 2**14
_NEVER = 20.0  # an end with so high a power is smooth at any order that we take
_ADVICE = "Move θ a little, or make a time random."


def limit(analysis: Analysis, problem: Problem, method: Method, stream: Stream) -> Limit:
    """The highest order of derivative that exists at this θ, as far as ties show."""
    if analysis.at_kink:
        return Limit(0, f"The model function has a kink at this θ, so it has no derivative. {_ADVICE}")
    if not method._differentiates_paths:
        return UNLIMITED
    problem = replace(problem, parameters=1) if analysis.is_narrow else problem
    return tightest(_atoms_limit(analysis, problem, method, stream), _ends_limit(analysis, problem, stream))


def _atoms_limit(analysis: Analysis, problem: Problem, method: Method, stream: Stream) -> Limit:
    all_laws = input_checks.laws(analysis.plain_inputs)
    if all_laws and all(law._has_density for law in all_laws) and not _reads_theta(analysis, problem):
        return UNLIMITED
    estimator = method._estimator(analysis, problem)
    if estimator.holds_draws:
        found = _reads_theta(analysis, problem) and _any(analysis, _Held(), problem, stream)
    else:
        found = not _smoothed(analysis, problem) and _any(analysis, Pathwise(), problem, stream)
    if found:
        return Limit(0, f"Fixed times tie at this θ, so the mean has a kink and no derivative. {_ADVICE}")
    if (pivot := estimator.conditions_on) is None:
        return UNLIMITED
    if any(law._has_corner for law in input_checks.laws(analysis.plain_inputs[pivot.input])):
        # The pilot cannot see this tie, since a density picks its side of the corner with θ held still.
        return Limit(2, "A fixed time may tie with the corner of a density. Make that time random.")
    return UNLIMITED


def _reads_theta(analysis: Analysis, problem: Problem) -> bool:
    """Whether θ reaches a kink other than through the draws."""
    readings = list(problem.readings)
    return analysis.reads_theta(readings) and analysis.path_limit(readings, Motion.STRUCTURE) != UNLIMITED


def _smoothed(analysis: Analysis, problem: Problem) -> bool:
    """Whether a continuous draw enters every comparison, as when a queue's gaps have a density."""
    if not is_walk(analysis.concrete) or any(analysis.measure_facts(r).roughness for r in problem.readings):
        return False
    names = [*analysis.concrete._lowering, *(pivot.input for pivot in analysis.concrete._pivots())]
    return any(all(law._has_density for law in input_checks.laws(analysis.plain_inputs[name])) for name in names)


def _ends_limit(analysis: Analysis, problem: Problem, stream: Stream) -> Limit:
    """The highest order that exists, if an end of a density's support ties with a fixed time or with another end.

    A draw comes within `x` of an end with a probability like `x ** α`. So if a kink is met when some draws lie at
    their ends, the mean has derivatives only of orders below 1 + Σα. The pilot puts draws there to find out.
    """
    if analysis.order < 2 or not any(input_checks.support_moves(law) for law in analysis.moving_laws):
        return UNLIMITED
    powers = sorted(min(map(_least_power, part._laws())) for part in leaves(analysis.plain_inputs))
    for together in (False, True):
        power = powers[0] + (powers[min(1, len(powers) - 1)] if together else 0)
        highest = math.ceil(min(power, _NEVER) - 1e-4)
        if highest < analysis.order and _any(analysis, _AtEnds(np.asarray(together)), problem, stream):
            reason = "A fixed time, or an end of a support, ties with the end of a density at this θ"
            return Limit(highest, f"{reason}, so the derivative of order {highest} has a kink. {_ADVICE}")
    return UNLIMITED


def _least_power(law: Distribution) -> float:
    pairs = zip(law.support(), law.end_powers(), strict=True) if law._has_density else ()
    return min((float(np.min(power)) for end, power in pairs if np.any(np.isfinite(end))), default=math.inf)


class _Held(Pathwise):
    """The model's step on draws that are held still."""

    def advance(self, problem: Problem, stream: Stream, carry: Any, index: Array) -> tuple[Any, tuple[Array, ...]]:
        state, record = problem.model.step(carry, jax.tree.map(held, problem.draws(stream, index, carry)))
        return state, problem.read(record)


class _AtEnds(Pathwise):
    """The model's step, with draws often put at an end of their support: those of one input a path, or of all."""

    together: Bool[np.ndarray, ""]

    def advance(self, problem: Problem, stream: Stream, carry: Any, index: Array) -> tuple[Any, tuple[Array, ...]]:
        draws = problem.draws(stream, index, carry)
        # A parameter whose derivative at 0 is the one from the right does not part from a tie there.
        one_sided = {id(draws[name]) for name in problem.model._one_sided if name in draws}
        each, structure = jax.tree.flatten(draws)

        def placed(number: int, draw: Draw) -> Array:
            taken, u = self.together | (stream.path % len(each) == number), stream.spare(number, index)

            def at_end(law: Distribution) -> Array:
                x = jnp.asarray(law._draw(draw.uniform), float)
                ends = zip(law.support(), law.end_powers(), (u < 0.35, u > 0.65), strict=True)
                for end, power, chosen in ends if law._has_density else ():
                    x = jnp.where(taken & chosen & jnp.isfinite(end) & jnp.less(stop_gradient(power), _NEVER), end, x)
                return x

            x = select(draw.branches, at_end)
            return jnp.where(stop_gradient(x) == 0, 0.0, x) if id(draw) in one_sided else x

        state, record = problem.model.step(carry, structure.unflatten(itertools.starmap(placed, enumerate(each))))
        return state, problem.read(record)


def _any(analysis: Analysis, recursion: scan.Recursion, problem: Problem, stream: Stream) -> bool:
    analysis.rests_on_paths = True
    length, paths = int(problem.length), len(stream.path)  # pyright: ignore[reportArgumentType]
    # Later blocks of paths add the ties that are rare, and later steps those that a backlog or a schedule delays.
    work = max(1.0, analysis.flow.work / _ORDINARY_WORK)
    blocks = math.ceil(_LEAST_STEPS / (paths * length * work))
    steps = length if analysis.varies_by_step else min(length, _LONGEST)
    counts = np.asarray(_count(recursion, problem, stream, jnp.int32(steps), jnp.uint32(blocks)))
    # Continuous times also tie to within rounding, about once in a million comparisons.
    chances = blocks * paths * steps * max(analysis.flow.width, analysis.flow.work / 8)
    return counts[0] >= 8 + 2.5e-6 * chances or counts[1] >= paths / 8


@eqx.filter_jit
def _count(
    recursion: scan.Recursion, problem: Problem, stream: Stream, steps: Int[Array, ""], blocks: UInt32[Array, ""]
) -> Float[Array, " 2"]:
    """The ties in all, and the most in one step of one block."""

    def block(number: Array, counts: Array) -> Array:
        paths = stream.on(stream.path + number * len(stream.path))
        carry, step, _ = stepper(recursion, problem, paths, watch=True)

        def add(index: Array, state: tuple[list[Array], Array]) -> tuple[list[Array], Array]:
            carry, count = step(state[0], index)
            return carry, jnp.stack([state[1][0] + count, jnp.maximum(state[1][1], count)])

        return jax.lax.fori_loop(jnp.zeros_like(steps), steps, add, (carry, counts))[1]

    return jax.lax.fori_loop(jnp.zeros_like(blocks), blocks, block, jnp.zeros(2))
