"""How far the average wait varies: from one run to the next, and between fits to logs of the same queue."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

import jaxqueue as jq
from jaxqueue.logs.fitting.inputs import Input

# Steps to hold in memory at once.
_STEPS = 4_000_000


def between_runs(
    model: jq.Queue, seed: int, statistic: Callable[[jax.Array], jax.Array] = jnp.mean
) -> Float[np.ndarray, "runs ..."]:
    """A statistic of the customers' waits, in each of 100 to 2,000 runs of the model."""
    batch = int(np.clip(_STEPS // (model.customers or 1), 1, 2000))
    each = keys(seed, batch * -(-100 // batch))
    return np.asarray(_statistics(model, each, statistic, batch), dtype=float)


@eqx.filter_jit
def _statistics(model: jq.Queue, each: jax.Array, statistic: Callable[[jax.Array], jax.Array], batch: int) -> jax.Array:
    return jax.lax.map(lambda key: statistic(_waits(model, key)), each, batch_size=batch)


def between_fits(
    model: Callable[[dict[str, Input], Any], jq.Queue],
    refits: Iterable[dict[str, Input]],
    thetas: list[Any],
    paths: int,
    seed: int,
) -> Float[np.ndarray, "refits thetas"]:
    """The expected average wait of `model(inputs, theta)`, for each refit's inputs and each theta.

    All share their random numbers, so that they differ by the refit and hardly by the simulation.
    They share one compilation too: a refit changes numbers, but never a family or a shape.
    """
    refits = list(refits)
    each = keys(seed, paths)
    stacked = jax.tree.map(lambda *leaves: np.array(leaves), *thetas)

    @jax.jit
    def waits(numbers: dict[str, dict[str, Any]], each: jax.Array) -> jax.Array:
        inputs = {name: replace(refits[0][name], **own) for name, own in numbers.items()}
        return jax.vmap(lambda theta: jax.vmap(lambda key: _waits(model(inputs, theta), key).mean())(each))(stacked)

    def numbers(one: Input) -> dict[str, Any]:
        return {name: np.asarray(getattr(one, name)) for name in ("mean", "cv", "profile", "_ratios")}

    found = [waits({name: numbers(one) for name, one in refit.items()}, each) for refit in refits]
    return np.asarray(found, dtype=float).mean(axis=-1)


def _waits(model: jq.Queue, key: jax.Array) -> jax.Array:
    return jq.simulate(model, key, method=jq.IPA()).wait


def keys(seed: int, count: int) -> jax.Array:
    """Seeds have 64 bits. `jax.random.key` overflows at the highest, and without x64 keeps only the lower half."""
    words = jnp.asarray(np.array(divmod(seed, 2**32), np.uint32))
    return jax.random.split(jax.random.wrap_key_data(words, impl="threefry2x32"), count)
