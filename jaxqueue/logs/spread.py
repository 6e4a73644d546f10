"""How far the average wait varies: from one run to the next, and between fits to logs of the same queue."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

import jaxqueue as jq
from jaxqueue.logs.inputs import Input

# Steps to hold in memory at once.
_STEPS = 4_000_000


def _average_wait(model: jq.Queue, key: jax.Array) -> jax.Array:
    return jq.simulate(model, key, method=jq.IPA()).wait.mean()


def between_runs(model: jq.Queue, seed: int) -> Float[np.ndarray, " paths"]:
    """The average waits of 100 to 2,000 runs of the model."""
    batch = int(np.clip(_STEPS // (model.customers or 1), 1, 2000))
    keys = jax.random.split(jax.random.key(seed), batch * -(-100 // batch))
    waits = jax.jit(lambda keys: jax.lax.map(lambda key: _average_wait(model, key), keys, batch_size=batch))(keys)
    return np.asarray(waits, dtype=float)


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
    keys = jax.random.split(jax.random.key(seed), paths)
    stacked = jax.tree.map(lambda *leaves: np.array(leaves), *thetas)

    @jax.jit
    def waits(numbers: dict[str, dict[str, Any]]) -> jax.Array:
        inputs = {name: replace(refits[0][name], **own) for name, own in numbers.items()}
        return jax.vmap(lambda theta: jax.vmap(lambda key: _average_wait(model(inputs, theta), key))(keys))(stacked)

    def numbers(one: Input) -> dict[str, Any]:
        return {name: np.asarray(getattr(one, name)) for name in ("mean", "cv", "profile", "_ratios")}

    found = [waits({name: numbers(one) for name, one in refit.items()}) for refit in refits]
    return np.asarray(found, dtype=float).mean(axis=-1)
