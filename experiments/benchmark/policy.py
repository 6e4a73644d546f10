"""What a gradient in a network's weights costs beside plain autodiff, and how its memory grows with the run."""

import functools
import time
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

import jaxqueue as jq
from experiments import pages, timing
from experiments.benchmark.rivals import MEAN, WAIT, queue
from tests.policies import Paced, network

PATHS, CUSTOMERS = 1024, 200


def by_hand(policy: Any, key: jax.Array) -> jax.Array:
    def step(waits: jax.Array, draws: jax.Array) -> tuple[jax.Array, jax.Array]:
        speeds = 1 + jax.nn.softplus(jax.vmap(policy)(waits))
        return jnp.maximum(waits + draws[0] / speeds - draws[1], 0), jnp.mean(waits + 2 * speeds)

    return jax.lax.scan(step, jnp.zeros(PATHS), jax.random.exponential(key, (CUSTOMERS, 2, PATHS)))[1].mean()


def speed_table() -> str:
    policy, key, cost = network(), jax.random.key(0), jq.Average("cost")
    reference = jq.derivatives(Paced, policy, cost, order=1, paths=2 * PATHS, seed=1)

    def gradient(function: Any) -> Any:
        compiled = eqx.filter_jit(eqx.filter_grad(function))
        return lambda: jax.block_until_ready(compiled(policy, key))

    def check(name: str, found: Any) -> None:
        ours, theirs, stderr = (tree.layers[-1].bias for tree in (reference.mean[1], found, reference.stderr[1]))
        assert np.all(np.abs(ours - theirs) < 4.5 * np.sqrt(3) * stderr), f"{name} disagrees."

    rivals = {
        "Plain autodiff": gradient(by_hand),
        "`jax.grad` of `expectation`": gradient(jq.expectation(Paced, policy, cost, paths=PATHS)),
        "`derivatives`": lambda: jq.derivatives(Paced, policy, cost, order=1, paths=PATHS).mean[1],
    }
    times = timing.interleave(rivals, 10, check, time.process_time)
    plain = times["Plain autodiff"].best
    rows = [[name, f"{1000 * t.best:.0f}", f"{t.best / plain:.2f}"] for name, t in times.items()]
    return pages.table(["Code", "CPU time (ms)", "Over plain autodiff's"], rows)


def memory_table() -> str:
    def kibibytes(customers: int) -> str:
        wait = jq.expectation(functools.partial(queue, customers=customers), MEAN, WAIT, order=1, paths=256)
        compiled = jax.jit(jax.grad(wait)).lower(MEAN, jax.random.key(0)).compile()
        return f"{compiled.memory_analysis().temp_size_in_bytes / 1024:,.0f}"

    return pages.table(["Customers", "Memory (KiB)"], [[f"{n:,}", kibibytes(n)] for n in (1000, 100_000)])


TABLES = {"policy": speed_table, "policy-memory": memory_table}


def main() -> None:
    for name, table in TABLES.items():
        pages.publish("performance.md", name, table())
