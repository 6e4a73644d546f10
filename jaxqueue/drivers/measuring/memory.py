"""What a pilot run cannot show about the time that a model takes to forget its start.

A rare, long event may carry much of a steady mean, though a short run neither meets it nor outlasts it. And two parts
of a network that are almost equally slow take very long to show which is the bottleneck.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxqueue.calculus import smoothness
from jaxqueue.calculus.smoothness import Facts
from jaxqueue.caveats import Kind, Refusal
from jaxqueue.distributions import Distribution
from jaxqueue.estimators.analysis import dataflow, input_checks
from jaxqueue.estimators.analysis.analysis import Analysis
from jaxqueue.estimators.problem import Reading
from jaxqueue.models.event_graphs.cycle_time import Pace

_LEFT = 1e-3  # the share of a moment that may outlast the warm-up. Far less of it reaches the average that follows.
_ORDINARY = 24  # An input whose draws reach no further than this many means needs no special care.
_BOUNDS = 0.5 * 2.0 ** (-np.arange(385) / 8)  # the probabilities that cut each tail into cells


class Tail(NamedTuple):
    """An input with rare, long draws."""

    size: float  # of the longest draws that matter
    steps: float  # that such a draw takes to fade
    rarity: Float[np.ndarray, " cells"]  # the chance of a draw at least as long as each cell's
    shares: Float[np.ndarray, " cells"]  # of the moment that matters, in each cell

    def rarer_than(self, chance: float) -> float:
        return float(self.shares[self.rarity < chance].sum())

    def noise(self, draws: int) -> float:
        """The relative error of the moment, from the cells that so many draws are likely to meet."""
        chances, met = np.diff(self.rarity, prepend=0.0), self.rarity >= 3 / draws
        met &= chances > 0
        return float(np.sqrt(np.sum(self.shares[met] ** 2 / chances[met]) / draws))


def tails(analysis: Analysis, readings: Sequence[Reading]) -> list[Tail]:
    """A draw of size x lifts a backlog by x for x / drain steps, so a measure of degree d feels moment d + 1."""
    model, degree = analysis.concrete, max(_degree(analysis, reading) for reading in readings)
    stability, tables, found = model._stability(), _tables(analysis), []
    drain = stability.drain
    for place, (part, (sizes, chances)) in enumerate(zip(model._each_input(), tables, strict=True)):
        light = all(np.all(np.isinf(law.tail_index())) for law in part._laws())
        is_gap = place == stability.gaps  # A long gap builds no backlog, but it may matter to the load.
        if not sizes.any() or (is_gap and not light):
            continue
        # Even a probability can hang on the draws that the variance does, as that of a very long wait does.
        power = 1 if is_gap else max(degree + 1, 2 if light else 1)
        # Where the model gives a drain, all its inputs are times, and one may be small beside another.
        peers = [(sizes, chances), *(t for i, t in enumerate(tables) if drain and i not in (place, stability.gaps))]
        unit = max(others.max() for others, _ in peers)
        whole = sum(weights @ (others / unit) ** power for others, weights in peers)
        left = np.maximum(sizes[None, :] - (cuts := sizes.max() * _BOUNDS[::2] * 2)[:, None], 0) / unit
        size = float(cuts[left**power @ chances <= _LEFT * whole].min())
        mean = max(float(weights @ others) for others, weights in peers)
        if size > _ORDINARY * mean:
            # A model that does not say how fast it drains is taken to need four times the input's own pace.
            steps = size / (drain or mean / 4) * (1 + analysis.order / 2)
            found.append(Tail(size, steps, np.cumsum(chances), chances * (sizes / unit) ** power / whole))
    return found


def _degree(analysis: Analysis, reading: Reading) -> float:
    """The power of the record's fields at which a reading grows, up to a cube."""
    record = [Facts(random=True, degree=1.0) for _ in jax.tree.leaves(analysis.flow.record)]
    return min(
        smoothness.read(reading.function.jaxpr, [*dataflow.parameter_facts(analysis.model), *record])[0].degree, 3.0
    )


@functools.lru_cache(maxsize=4)
def _tables(analysis: Analysis) -> list[tuple[np.ndarray, np.ndarray]]:
    return [_table(part) for part in analysis.concrete._each_input()]


def _table(part: Distribution) -> tuple[Float[np.ndarray, " cells"], Float[np.ndarray, " cells"]]:
    """The sizes of an input's draws after the first step, from the largest down, and their probabilities."""
    if part._is_switch:
        # It is a switch and not a size, so the event is whichever side is the rarer.
        return np.array([1.0, 0.0]), np.sort(np.asarray(part._weights(), float))
    middles, masses = np.sqrt(_BOUNDS[:-1] * _BOUNDS[1:]), np.tile(-np.diff(_BOUNDS), 2)
    shares = [float(share) for share in part._shares(np.int32(1))]  # pyright: ignore[reportArgumentType]
    pairs = [(law, share) for law, share in zip(part._laws(), shares, strict=True) if share > 0]
    sizes = np.abs(np.concatenate([_draws(law, np.concatenate([middles, 1 - middles])) for law, _ in pairs]))
    chances = np.concatenate([share * masses for _, share in pairs])
    order = [i for i in np.argsort(-sizes) if np.isfinite(sizes[i])]
    return sizes[order], chances[order]


def _draws(law: Distribution, uniforms: Float[np.ndarray, " cells"]) -> Float[np.ndarray, " cells"]:
    if input_checks.is_built_in(law) and not law._unshifted._is_resampled and np.isinf(law.tail_index()):
        mean, variance = map(float, law.moments())  # pyright: ignore[reportArgumentType]
        if variance <= 1.01 * mean**2 or law.support()[0] == -math.inf:
            # An exponential tail with the same moments stands in, which saves compiling the law.
            return mean - variance**0.5 * (np.log(uniforms) + 1)
    with jax.enable_x64():
        return np.broadcast_to(np.asarray(law._traceable()._draw(jnp.asarray(uniforms)), float), uniforms.shape)


@functools.lru_cache(maxsize=4)
def rivalry(analysis: Analysis) -> tuple[float, str]:
    """The steps over which the slowest part of a network pulls clear of the others, and the reason in words."""
    paces = analysis.concrete._paces()
    if len(paces) < 2:
        return 0.0, ""
    slowest, result = max(paces, key=lambda pace: pace.cycle), (0.0, "")
    for place, rival in enumerate(paces):
        if rival is slowest:
            continue
        gap, error = slowest.cycle - rival.cycle, math.hypot(slowest.error, rival.error)
        variance = slowest.variance + rival.variance
        both = f"{slowest.name} and {rival.name} take {slowest.cycle:.4g} and {rival.cycle:.4g} a step"
        if gap > 4 * error + 1e-6 * abs(slowest.cycle):
            gap -= 2 * error
            result = max(result, (2 * variance / gap**2 + rival.lead / gap / 4, f"{both}, which is nearly the same"))
        elif variance > (1e-6 * slowest.cycle) ** 2 or not _stay_equal(analysis, paces.index(slowest), place):
            raise Refusal(
                Kind.NO_STEADY_STATE,
                f"There are two equal bottlenecks{', as far as a pilot run can tell' * (error > 0)}: {both}, and no "
                "limited buffer ties them together. The steady cycle time is the larger of the two, so it has a kink "
                "and no derivative where they cross, and a run never settles. Limit the buffers, make one of them "
                "faster, or measure a finite run.",
            )
    return result


def _stay_equal(analysis: Analysis, first: int, second: int) -> bool:
    """Whether two parts with fixed times keep the same pace as each parameter moves, so that there is no kink."""

    def apart(paces: list[Pace]) -> bool:
        return abs(paces[first].cycle - paces[second].cycle) > 2e-6 * abs(paces[first].cycle)

    steps = np.diag(np.where(analysis.theta == 0, 1e-3, 1e-2 * analysis.theta))
    return not analysis.order or not any(apart(analysis.build(analysis.theta + step)._paces()) for step in steps)
