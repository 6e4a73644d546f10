"""Build the model at all of a sweep's settings in one pass, and sort them into groups that any verdict holds for.

A verdict rests on the model's structure, which no setting changes, and on a few facts about its numbers: their
signs, and how each law behaves at its ends. So one setting's analysis serves all that share those facts.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxqueue import checks
from jaxqueue.calculus import series
from jaxqueue.calculus.expand import expand
from jaxqueue.distributions.base import tree_map
from jaxqueue.estimators import choice
from jaxqueue.estimators.analysis import input_checks
from jaxqueue.estimators.analysis.analysis import floats_as_arrays
from jaxqueue.models import Model


class Survey(NamedTuple):
    is_sound: Bool[np.ndarray, " settings"]  # each check on the model's arguments is known to hold
    groups: list[Int[np.ndarray, " members"]]  # the one whose numbers are the most extreme comes first


def survey(
    build: Callable[[Any], Model], thetas: Float[np.ndarray, "settings parameters"], order: int, is_tame: bool
) -> Survey:
    """`is_tame` says that the measure has no code of a user's, which might have a pole within a support."""
    tests: list[Callable[[np.ndarray], Any] | None] = []

    def checked(theta: Array) -> list[Array]:
        with checks.postponed() as notes:
            build(theta)
        tests[:] = [test for _, test in notes]
        return [value for value, _ in notes]

    def facts(theta: Array) -> tuple[list[Array], list[Array], list[Array], list[Array]]:
        ties: list[Array] = []

        def parts(theta: Array) -> tuple[PyTree, PyTree]:
            model = build(theta)
            laws = input_checks.laws(inputs := model.inputs())
            ends = [(law.end_powers(), law.tail_index(), choice.is_narrow(law)) for law in laws]
            supports = [law.support() for law in laws]
            return floats_as_arrays(((model, inputs, supports), (ends, [] if is_tame else supports)))

        numbers, ends = expand(parts, series.variable(theta, order), order=order, ties=ties if order else None)
        return *(_varying(part) for part in (series.values(numbers), numbers, series.values(ends))), ties  # pyright: ignore[reportReturnType]

    given, count = floats_as_arrays(thetas), len(thetas)
    is_sound = np.ones(count, bool)
    for value, test in zip(map(np.asarray, jax.vmap(checked)(given)), tests, strict=True):
        is_sound &= test is not None and np.reshape(test(value), (count, -1)).all(1)
    values, terms, ends, ties = (
        np.concatenate([np.zeros((count, 0)), *(np.reshape(x, (count, -1)) for x in part)], 1)
        for part in map(jax.device_get, jax.vmap(facts)(given))
    )
    is_plain = ~(ties.any(1) | np.isnan(terms).any(1) | np.isnan(ends).any(1))
    signature = np.concatenate([np.sign(terms) * (1 + np.isinf(terms)), ends], 1)[is_plain]
    signature = signature[:, np.any(signature != signature[:1], 0)]
    labels = (
        np.unique(signature, axis=0, return_inverse=True)[1].ravel() if signature.size else np.zeros(len(signature))
    )
    sizes = np.abs(np.concatenate([thetas, values], 1))
    extremes = np.abs(np.log2(np.where(np.isfinite(sizes) & (sizes > 0), sizes, 1.0))).max(1)
    groups = [np.flatnonzero(is_plain)[labels == label] for label in np.unique(labels)]
    return Survey(is_sound, [np.roll(group, -np.argmax(extremes[group])) for group in groups])


def stacked(
    build: Callable[[Any], Model],
    thetas: Float[np.ndarray, "settings parameters"],
    order: int,
    then: Callable[[Model, PyTree], PyTree],
) -> PyTree:
    """A function of the model's series and its inputs', with an axis of settings on the arrays that differ."""
    fixed: list[Any] = []

    def at(theta: Array) -> PyTree:
        def parts(theta: Array) -> tuple[Model, PyTree]:
            model = build(theta)
            return floats_as_arrays((model, model.inputs()))

        model, inputs = expand(parts, series.variable(theta, order), order=order)
        varying, rest = eqx.partition(
            then(model, tree_map(lambda part: part._prepared(order), inputs)), checks.is_traced
        )
        fixed.append(rest)
        return varying

    return eqx.combine(jax.device_get(jax.vmap(at)(floats_as_arrays(thetas))), *fixed)


def _varying(tree: PyTree) -> list[Array]:
    return [jnp.asarray(leaf, float) for leaf in jax.tree.leaves(tree) if checks.is_traced(leaf)]
