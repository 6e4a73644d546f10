"""Where a Taylor series is known to converge.

Over a finite horizon, and for a measure that grows no faster than a polynomial, the series in an exponential
rate converges on (0, 2θ₀), and the series in a two-way probability is a polynomial on [0, 1] (Heidergott, 1999).
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import PyTree

from jaxqueue.calculus import series
from jaxqueue.distributions import Exponential
from jaxqueue.estimators.analysis import input_checks
from jaxqueue.estimators.analysis.analysis import Analysis
from jaxqueue.estimators.problem import Reading

_PROBES = (0.003, 0.23, 0.61, 0.997)  # as shares of the interval

# The Taylor coefficient of order k at θ, for each way in which a parameter may follow θ.
Form = Callable[[float, int], float]
_MEAN_OF_RATE: list[Form] = [lambda theta, k: (-1) ** k / theta ** (k + 1)]
_TWO_WAY: list[Form] = [lambda theta, k: (theta, 1, 0)[min(k, 2)], lambda theta, k: (1 - theta, -1, 0)[min(k, 2)]]


class Domain(NamedTuple):
    high: float  # it starts at 0
    has_low: bool
    has_high: bool
    degree: float = math.inf  # of the mean, as a polynomial in θ

    def holds(self, theta: np.ndarray) -> np.ndarray:
        return (theta >= 0 if self.has_low else theta > 0) & (
            theta <= self.high if self.has_high else theta < self.high
        )

    def __str__(self) -> str:
        return f"{'[' if self.has_low else '('}0, {self.high:g}{']' if self.has_high else ')'}"


def find(analysis: Analysis, readings: Sequence[Reading]) -> Domain | None:
    """For a scalar θ and a finite run. None unless θ is such a rate or probability wherever it enters."""
    theta, read = float(analysis.theta[0]), sorted(analysis.leaves_read(readings))
    means, weights, others = _parameters(analysis.model, analysis.inputs, read)
    rate, chances = series.moves(means), sum(map(series.moves, weights))
    tame = all(analysis.growth(reading) < 1 and not analysis.measure_facts(reading).pole for reading in readings)
    if not (tame and (rate or chances)) or series.moves(others) or (rate and theta <= 0):
        return None
    if not rate:
        domain = Domain(1.0, True, True, math.ceil(chances / 2) * (analysis.concrete.length or math.inf))
    else:
        domain = Domain(1.0, False, True) if chances and 2 * theta > 1 else Domain(2 * theta, False, False)
    # A series cannot see a clip or a branch further out, so the model is also built across the interval.
    thetas = [theta, *(share * domain.high for share in _PROBES)]
    try:
        probes = [_parameters(*analysis.at(np.array([point])), read) for point in thetas]
    except ValueError:
        return None
    kinds = zip((means, weights, others), (_MEAN_OF_RATE, _TWO_WAY, []), zip(*probes, strict=True), strict=True)
    for leaves, forms, probed in kinds:
        for i, values in enumerate(zip(*probed, strict=True)):
            if not _follows(leaves[i] if forms else None, values, thetas, forms if series.moves(leaves) else []):
                return None
    return domain


def _parameters(model: PyTree, inputs: PyTree, read: Sequence[int]) -> tuple[list[Any], list[Any], list[Any]]:
    """The exponentials' means, the mixtures' weights, and every other number that a path depends on."""
    every, own = input_checks.laws(inputs), jax.tree.leaves(model, is_leaf=series.is_series)
    rest = jax.tree.leaves([law for law in every if type(law) is not Exponential], is_leaf=series.is_series)
    others = [leaf for leaf in (*rest, *(own[i] for i in read)) if eqx.is_array(series.values(leaf))]
    return [law.mean for law in every if type(law) is Exponential], input_checks.weights(inputs), others


def _follows(leaf: Any, values: Sequence[Any], thetas: Sequence[float], forms: Sequence[Form]) -> bool:
    """Whether each entry of a parameter is constant or has one of the forms, in its series and at every probe."""
    terms = [0.0 if term is None else np.asarray(term)[0] for term in leaf.higher] if series.is_series(leaf) else []
    found = np.array(np.broadcast_arrays(*values, *terms), float).reshape(len(values) + len(terms), -1)
    fits = np.all(found[: len(values)] == found[0], 0) & np.all(found[len(values) :] == 0, 0)
    for form in forms:
        wanted = np.array([*(form(theta, 0) for theta in thetas), *(form(thetas[0], k + 1) for k in range(len(terms)))])
        rounding = 0.0 if forms is _MEAN_OF_RATE else 1e-6
        fits |= np.all(np.isclose(found, wanted[:, None], rtol=2e-5, atol=rounding), 0)
    return bool(np.all(fits))
