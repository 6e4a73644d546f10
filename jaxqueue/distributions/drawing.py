"""One step's draws from a model's inputs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PyTree

from jaxqueue.distributions.base import Branch, Distribution, leaves, select, tree_map


@dataclass(frozen=True)
class Draw:
    """The randomness of one input at one step: which law was picked, and the uniform to draw it from."""

    branches: list[Branch]
    uniform: Float[Array, ""]

    def value(self) -> Float[Array, ""]:
        """The draw, which moves with θ at fixed randomness."""
        return jnp.asarray(select(self.branches, lambda law: law._draw(self.uniform)), float)


def _needs_uniform(distribution: Distribution) -> bool:
    return any(law._is_random for law in distribution._laws())


def count_uniforms(inputs: PyTree[Distribution]) -> int:
    """How many uniforms one step takes."""
    return sum(part._choices + _needs_uniform(part) for part in leaves(inputs))


def resolve(inputs: PyTree[Distribution], index: Int[Array, ""], uniforms: Sequence[Float[Array, ""]]) -> PyTree[Draw]:
    return share(tree_map(lambda part: part._at(index), inputs), index, uniforms)


def share(inputs: PyTree[Distribution], index: Int[Array, ""], uniforms: Sequence[Float[Array, ""]]) -> PyTree[Draw]:
    """Share a step's uniforms among inputs whose parameters are already those of that step."""
    supply: Iterator[Array] = iter(uniforms)

    def draw(distribution: Distribution) -> Draw:
        branches = distribution._branches(index, supply)
        return Draw(branches, next(supply) if _needs_uniform(distribution) else jnp.full((), 0.5))

    return tree_map(draw, inputs)
