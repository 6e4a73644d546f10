"""A server whose speed is chosen from each customer's wait."""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp

import jaxqueue as jq


class Visit(NamedTuple):
    cost: jax.Array


class Paced(jq.Model):
    policy: Callable
    length: int = eqx.field(static=True, default=200)

    def inputs(self):
        return {"gap": jq.Exponential(mean=1.0), "work": jq.Exponential(mean=1.0)}

    def init(self):
        return 0.0

    def step(self, wait, draws):
        speed = 1 + jax.nn.softplus(self.policy(wait))
        return jnp.maximum(wait + draws["work"] / speed - draws["gap"], 0.0), Visit(wait + 2 * speed)


def network(width=32, seed=0):
    return eqx.nn.MLP("scalar", "scalar", width, 2, key=jax.random.key(seed))


def exact_for_two(policy):
    """The second customer waits an exponential time of mean 1 / speed, with probability 1 / (1 + speed)."""
    speed = lambda wait: 1 + jax.nn.softplus(policy(wait))
    first, middles = speed(jnp.zeros(())), (jnp.arange(20_000) + 0.5) / 20_000
    waits = -jnp.log(middles) / first
    return (jnp.mean(waits + 2 * jax.vmap(speed)(waits)) + first * 2 * first) / (1 + first)
