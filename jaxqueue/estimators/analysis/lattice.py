"""Ties among fixed or resampled times, which must not hang on the unit that the times are told in.

Where such times can reach a jump, in the step or in a measure, the run is in float64, so that rounding cannot build
up along a path, and both are evaluated by `calculus.tolerant_comparisons`. Verdicts are still read from the
code as written. A new model needs to do nothing to get this.
"""

import functools
from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction
from typing import Any, TypeVar

import equinox as eqx
import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Literal, jaxprs_in_params
from jaxtyping import Bool, Float, PyTree

from jaxqueue.calculus import rules, series, smoothness
from jaxqueue.calculus.expand import used_operands
from jaxqueue.calculus.smoothness import Facts, Roughness
from jaxqueue.calculus.tolerant_comparisons import tolerant
from jaxqueue.distributions import Distribution
from jaxqueue.distributions.base import leaves
from jaxqueue.models import Model

AnyModel = TypeVar("AnyModel", bound=Model)

FINE = 2.0**-32  # a million roundings of float64
_COARSE = 2.0**-21  # a few of float32, for numbers that were rounded to it before they came here
_STEPS = ("step", "_next", "_free", "_settle")  # the methods through which estimators advance a model
_MOST_MENDED = 4096  # distinct numbers. More are measurements, and lie on no coarse lattice.


def has_atoms(inputs: PyTree[Distribution]) -> bool:
    return any(part._has_atoms for part in leaves(inputs))


def makes_atoms(model: Model, step: ClosedJaxpr, parameters: int) -> bool:
    """Whether a step may have fixed times of its own: a field, a constant, a count, or what a jump picks."""
    if model._is_built_in and model._times_are_inputs:
        return False
    reads_fields = any(place < parameters for place in used_operands(step.jaxpr))
    counts = not all(map(rules.is_float, step.in_avals[parameters:]))
    return reads_fields or counts or _floats(list(_constants(step))).size > 0 or jumps(step)


@functools.lru_cache(maxsize=256)
def jumps(step: ClosedJaxpr, counters: bool = False) -> bool:
    """Whether a step jumps in its floats or, with `counters`, in whole numbers that it may turn into times."""
    operands = [Facts(moves=counters or rules.is_float(aval)) for aval in step.in_avals]
    return any(facts.roughness == Roughness.JUMP for facts in smoothness.read(step, operands, poles=False))


def tolerance(numbers: PyTree, program: ClosedJaxpr) -> float:
    """The share within which a program's results tie, given the numbers that go into it."""
    return _COARSE if _rounded(_floats((numbers, list(_constants(program))))).any() else FINE


def mended(tree: PyTree) -> PyTree:
    """The tree, with numbers that were rounded to float32 put back in simple ratios to each other.

    Otherwise their errors would add up along a busy period. None moves by more than float32 had moved it.
    """
    numbers = _floats(series.values(tree))
    rounded = _rounded(numbers)
    if not 0 < rounded.sum() <= _MOST_MENDED:
        return tree

    def nearest(x: float, unit: float) -> float | None:
        simple = float(Fraction(x / unit).limit_denominator(256)) * unit
        return simple if abs(simple - x) <= _COARSE / 2 * abs(x) else None

    # The unit that fits most numbers wins. Exact numbers come first, since they cannot be moved to fit another.
    units = [*numbers[~rounded][:8], *numbers[rounded][:8]]
    unit = max(units, key=lambda unit: sum(nearest(x, unit) is not None for x in numbers[:64]))
    table = np.array([(nearest(x, unit) or x) if loose else x for x, loose in zip(numbers, rounded, strict=True)])

    def mend(leaf: Any) -> Any:
        if series.is_series(leaf):
            return replace(leaf, value=mend(leaf.value))
        if not eqx.is_inexact_array(leaf):
            return leaf
        x = np.asarray(leaf, float)
        place = np.searchsorted(numbers, np.abs(x)).clip(max=len(numbers) - 1)
        return np.where(numbers[place] == np.abs(x), np.copysign(table[place], x), x)

    return jax.tree.map(mend, tree, is_leaf=series.is_series)


def with_tolerance(model: AnyModel, tolerance: float) -> AnyModel:
    """The model, with a step that takes near ties for ties. A tolerance of 0 leaves it alone."""
    return recast(model, _tolerant_class(type(model), tolerance)) if tolerance else model


def recast(model: AnyModel, kind: type) -> AnyModel:
    """The model's fields, in a class that differs from its own by tolerance alone."""
    result = object.__new__(kind)
    vars(result).update(vars(model))
    return result


@functools.cache
def _tolerant_class(kind: type, tolerance: float) -> type:
    """A subclass, and not a wrapper, so that every estimator still knows what kind of model it has."""

    def method(name: str) -> Callable[..., Any]:
        return lambda self, *args: tolerant(getattr(recast(self, kind), name), tolerance)(*args)

    members: dict[str, Any] = {name: method(name) for name in _STEPS if hasattr(kind, name)}
    members["_is_built_in"] = property(lambda self: recast(self, kind)._is_built_in)
    return type(kind)(kind.__name__, (kind,), {**members, "__module__": __name__})


def _constants(program: Any) -> Iterator[Any]:
    yield from getattr(program, "consts", ())
    for eqn in program.eqns:
        yield from (np.asarray(atom.val) for atom in eqn.invars if isinstance(atom, Literal))
        for inner in jaxprs_in_params(eqn.params):
            yield from _constants(inner)


def _floats(tree: PyTree) -> Float[np.ndarray, " numbers"]:
    """The distinct sizes in a tree, other than 0 and infinity, in order."""
    arrays = [np.asarray(leaf, float).ravel() for leaf in jax.tree.leaves(tree) if eqx.is_inexact_array_like(leaf)]
    numbers = np.unique(np.abs(np.concatenate([np.zeros(0), *arrays])))
    return numbers[(numbers > 0) & np.isfinite(numbers)]


@np.errstate(over="ignore")
def _rounded(numbers: Float[np.ndarray, " numbers"]) -> Bool[np.ndarray, " numbers"]:
    """Which are float32's best for some other number. A short decimal or a short binary fraction is itself."""
    result = (numbers.astype(np.float32) == numbers) & (np.frexp(numbers)[0] * 2**12 % 1 != 0)
    result[result] = numbers[result].astype(np.float32).astype(str).astype(float) != numbers[result]
    return result
