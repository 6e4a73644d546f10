"""Place the twins of `twins.py`, and settle whether they pay. All that is tuned here comes from pilot paths."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxqueue.calculus import series
from jaxqueue.calculus.series import Series
from jaxqueue.caveats import Caveat, Kind
from jaxqueue.distributions import Distribution
from jaxqueue.distributions.base import leaves
from jaxqueue.distributions.random_bits import from_bits
from jaxqueue.estimators.analysis import input_checks, precision
from jaxqueue.estimators.analysis.analysis import Analysis, floats_as_arrays
from jaxqueue.estimators.estimator import Estimator, Pilots
from jaxqueue.estimators.problem import Problem
from jaxqueue.estimators.scores.likelihood import Observing
from jaxqueue.estimators.scores.twins import Twinned
from jaxqueue.estimators.stencils import stencil

# The standard deviation of a whole path's log ratio, one step away in one parameter. A little farther would be a
# little quieter, but the estimate would be too skewed for its interval.
_DISTANCES = {1: 0.55}
_HIGHER_DEGREES = 0.8
_MOST_TWINS = 32
_LONGEST_IN_FLOAT32 = 2**15  # steps. The rounding of a density's constant adds up along a path.
_STEPS_A_TWIN = 8  # on shorter paths they save too little to be worth a pilot, unless the run is long
_HALVINGS = 12


def obstacle(analysis: Analysis, degree: int) -> str | None:
    """Why there can be no twins for ratios up to this degree, if that is so."""
    if degree < 1 or not any(map(any, _moving(analysis.inputs))):
        return "No likelihood ratio enters at this order, so there is none to cancel."
    if analysis.is_narrow or not 0 < len(_points(analysis, degree)) <= _MOST_TWINS:
        return f"So many parameters would take more than {_MOST_TWINS} twins of each path."
    if any(law._is_tilted for law in input_checks.laws(analysis.inputs)):
        return "A rate that moves with θ is 0."
    if any(input_checks.support_moves(law) for law in analysis.moving_laws if law._has_density):
        return "A support moves with θ."
    if (analysis.concrete.length or 0) > _LONGEST_IN_FLOAT32 and not precision.is_wide():
        return f"A path of more than {_LONGEST_IN_FLOAT32:,} steps needs jax.enable_x64() for them."
    return None


def caveats(wanted: bool | None, analysis: Analysis, degree: int) -> list[Caveat]:
    reason = wanted and obstacle(analysis, degree)
    return [Caveat(Kind.FALLBACK, f"No control variates were used. {reason}")] if reason else []


def is_tried(wanted: bool | None, degree: int, analysis: Analysis, problem: Problem, pilots: Pilots) -> bool:
    """Whether twins are asked for, or are worth a pilot."""
    if wanted is False or (wanted is None and not pilots.are_affordable) or obstacle(analysis, degree):
        return False
    steps = _STEPS_A_TWIN // 4 if pilots.are_negligible else _STEPS_A_TWIN
    return wanted or bool(np.asarray(problem.length) >= steps * (1 + len(_points(analysis, degree))))


def tuned(
    is_wanted: bool,
    scored: Observing,
    degree: int,
    analysis: Analysis,
    problem: Problem,
    pilots: Pilots,
    plain: Estimator,
) -> Estimator | None:
    """`scored` with twins, taught and ready to run. None if none can be placed, or if `plain` would be sooner."""
    twinned = _placed(scored, degree, analysis, int(problem.length), pilots)  # pyright: ignore[reportArgumentType]
    if is_wanted or twinned is None:
        return twinned
    idle = jax.tree.map(np.zeros_like, (twinned.polynomials, twinned.own_polynomial))
    without = pilots.variances(replace(twinned, polynomials=idle[0], own_polynomial=idle[1]))
    beside = pilots.variances(twinned)
    if not (without > 0).any():
        return None
    kept = float(np.mean(beside[without > 0] / without[without > 0]))
    is_clear = kept * (1 + len(twinned.sources)) < 1  # so there is no need to trace the plain estimator
    return twinned if is_clear or kept * pilots.work(twinned) < pilots.work(plain) else None


def _placed(scored: Observing, degree: int, analysis: Analysis, length: int, pilots: Pilots) -> Twinned | None:
    """Start from a guess, and scale each parameter's step until the pilot's ratios spread as they should."""
    points = _points(analysis, degree)
    distance = _DISTANCES.get(degree, _HIGHER_DEGREES) / max(math.hypot(*point) for point in points) ** 0.5
    steps = distance / math.sqrt(length) * _scales(analysis)
    axes = {i: points.index(point) for i in range(len(steps)) if (point := _unit(i, len(steps))) in points}
    learned, is_settled = None, False
    for _ in range(5):
        if (found := _within_reach(analysis, points, steps)) is None:
            return None
        is_settled |= learned is not None and not np.array_equal(found[0], steps)  # it can go no farther
        steps, sources = found
        polynomials = _polynomials(points, steps, degree, analysis.order)
        twinned = Twinned(scored, sources, polynomials[1:], polynomials[0], _moving(analysis.inputs))
        if is_settled:
            break
        quiet = jax.tree.map(np.zeros_like, polynomials)
        learned = pilots.statistics(replace(twinned, polynomials=quiet[1:], own_polynomial=quiet[0]))
        spreads, factors = np.sqrt(np.asarray(learned.divergences, float)), np.ones(len(steps))
        for parameter, place in axes.items():
            factors[parameter] = np.clip(distance / spreads[place], 1e-3, 30) if spreads[place] > 0 else 1.0
        if np.all(np.abs(np.log(factors)) < 0.15):
            break
        steps, is_settled = steps * factors, bool(np.all(np.abs(np.log(factors)) < 1.5))
    return twinned.taught(learned)  # pyright: ignore[reportArgumentType, reportPossiblyUnboundVariable]


def _unit(parameter: int, parameters: int) -> tuple[int, ...]:
    return tuple(int(i == parameter) for i in range(parameters))


def _moving(inputs: PyTree[Distribution]) -> tuple[tuple[bool, bool], ...]:
    return tuple(
        (law._has_density and series.moves(law), series.moves(part._weights()))
        for part in leaves(inputs)
        for law in part._laws()
    )


def _scales(analysis: Analysis) -> Float[np.ndarray, " parameters"]:
    """For each parameter, about how far it must go to double a number of some law. 0 if it reaches none."""
    scored = [law for law in analysis.moving_laws if law._has_density], input_checks.weights(analysis.inputs)
    rates = np.zeros(len(analysis.theta))
    for leaf in jax.tree.leaves(scored, is_leaf=series.is_series):
        if series.is_series(leaf) and leaf.higher[0] is not None:
            size = np.abs(np.asarray(leaf.value, float))
            slopes = np.abs(np.asarray(leaf.higher[0], float)) / np.where(size > 0, size, 1.0)
            rates = np.maximum(rates, slopes.reshape(len(rates), -1).max(1))
    return np.divide(1, rates, out=np.zeros_like(rates), where=rates > 0)


def _indices(active: Sequence[int], degree: int) -> list[tuple[int, ...]]:
    return [index for k in range(1, degree + 1) for index in itertools.combinations_with_replacement(active, k)]


def _points(analysis: Analysis, degree: int) -> list[tuple[int, ...]]:
    """Where the twins are, in whole steps from θ₀. There are none where they would be far too many."""
    active, parameters = np.flatnonzero(_scales(analysis)).tolist(), len(analysis.theta)
    if math.comb(len(active) + degree, degree) > 2 * _MOST_TWINS:
        return []
    stencils = [stencil(index, parameters) for index in _indices(active, degree)]
    return list(dict.fromkeys(point for one in stencils for point, weight in one.items() if weight and any(point)))


def _polynomials(points: list[tuple[int, ...]], steps: np.ndarray, degree: int, order: int) -> tuple[Series, ...]:
    """That of θ₀ less 1, and then each twin's: their weights in the finite differences, as Taylor coefficients."""
    size, places = len(steps), {point: i for i, point in enumerate([(0,) * len(steps), *points])}
    terms = [np.zeros((len(places), *[size] * k)) for k in range(1, degree + 1)]
    for index in _indices(np.flatnonzero(steps).tolist(), degree):
        scale = math.prod(steps[i] ** index.count(i) * math.factorial(index.count(i)) for i in set(index))
        for point, weight in stencil(index, size).items():
            if weight:
                terms[len(index) - 1][(places[point], *index)] = weight / scale
    higher: list[Any] = [(*(term[i].ravel() for term in terms), *[None] * (order - degree)) for i in places.values()]
    return floats_as_arrays(tuple(Series(np.zeros(()), one, vanishes=True) for one in higher))  # pyright: ignore[reportArgumentType]


def _within_reach(
    analysis: Analysis, points: list[tuple[int, ...]], steps: np.ndarray
) -> tuple[np.ndarray, tuple[PyTree[Distribution], ...]] | None:
    """Shorten the steps until every twin is a sound model whose ratios are tame. Also returns the twins' inputs."""
    for _ in range(_HALVINGS):
        sources = []
        for point in points:
            if (source := _source(analysis, analysis.theta + steps * np.array(point))) is None:
                steps = steps * np.where(point, 0.6, 1.0)
                break
            sources.append(source)
        else:
            return steps, tuple(sources)
    return None


def _source(analysis: Analysis, theta: np.ndarray) -> PyTree[Distribution] | None:
    """The inputs at another θ, if their draws have a likelihood ratio to those at θ₀, of finite fourth moment."""
    try:
        others = jax.tree.leaves(analysis.inputs_at(theta))
    except (ValueError, TypeError):
        return None
    own, tree = jax.tree.flatten_with_path(analysis.inputs, series.is_series)
    others = [_followed(*ours, other) for ours, other in zip(own, others, strict=False)]
    if len(own) != len(others) or any(leaf is None for leaf in others):
        return None
    inputs, plain = tree.unflatten(others), analysis.plain_inputs
    pairs = zip(input_checks.weights(plain), input_checks.weights(inputs), strict=True)
    if any(np.any(np.asarray(other) > 2 * np.asarray(weight)) for weight, other in pairs):
        return None
    laws = [[law for part in leaves(one) for law in part._laws()] for one in (plain, inputs)]
    scored = [pair for *pair, (moves, _) in zip(*laws, _moving(analysis.inputs), strict=True) if moves]
    return inputs if all(_is_tame(*pair) for pair in scored) else None


def _followed(path: tuple[Any, ...], own: Any, other: Any) -> Any:
    """A twin's leaf, or None if it differs by more than rounding where its series says that it stays put."""
    value = series.values(own)
    if not eqx.is_array(value):
        return own
    value, other = np.asarray(value), np.asarray(other, value.dtype)
    if value.shape != other.shape:
        return None
    if str(path[-1]) in ("._draws", "._hazards"):  # a gamma's tables follow from its shape
        return other
    terms = [np.any(np.asarray(term), 0) for term in own.higher if term is not None] if series.is_series(own) else []
    moves = np.any(terms, 0)
    return np.where(moves, other, value) if np.all(moves | np.isclose(value, other, rtol=1e-6, atol=0)) else None


@eqx.filter_jit
def _is_tame(own: Distribution, other: Distribution) -> Array:
    """Whether the support stays put, and the ratio at a draw as rare as `p` is at most `2 / p ** (1 / 4)`.

    The rarest draws that the generator can make are among those tried.
    """
    rarities = 2 ** np.array([0, 8, 16, 22, 27], np.uint32) - 1
    u = from_bits(jnp.asarray(np.concatenate([rarities, ~rarities]), jnp.uint32))

    def at(row: Array) -> Array:
        here, there = own._at(row), other._at(row)
        ratios = jax.vmap(lambda u: there._log_likelihood(u, here) - here._log_likelihood(u))(u)
        is_bounded = ratios <= math.log(2) - jnp.log(jnp.minimum(u, 1 - u)) / 4
        return jnp.all(is_bounded) & jnp.all(jnp.asarray(here.support()) == jnp.asarray(there.support()))

    return jnp.all(jax.vmap(at)(jnp.arange(max(own._lengths(), default=1))))
