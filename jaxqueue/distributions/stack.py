"""Neighbouring inputs of one family, drawn together as an array."""

import itertools
from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PyTree

from jaxqueue.distributions.base import Distribution
from jaxqueue.distributions.drawing import count_uniforms, share
from jaxqueue.module import Module


class Stack(Module):
    """`size` laws as one, whose arrays have a last axis for the law."""

    law: Distribution
    size: int = eqx.field(static=True)

    def _at(self, index: Int[Array, ""]) -> Self:
        arrays, rest = eqx.partition(self.law, eqx.is_array)

        def one(arrays: PyTree) -> PyTree:
            return eqx.filter(eqx.combine(arrays, rest)._at(index), eqx.is_array)

        return type(self)(eqx.combine(jax.vmap(one, -1, -1, axis_size=self.size)(arrays), rest), self.size)

    def draw(
        self, nudges: Self, index: Int[Array, ""], uniforms: Float[Array, "count paths"]
    ) -> Float[Array, "size paths"]:
        """One step's draws. `nudges` are added to the parameters, and have a further axis for the paths."""
        arrays, rest = eqx.partition(self.law, eqx.is_array)

        def one(arrays: PyTree, nudges: PyTree, uniforms: Array) -> Array:
            return share(eqx.apply_updates(eqx.combine(arrays, rest), nudges), index, list(uniforms)).value()

        by_law = uniforms.reshape(self.size, len(uniforms) // self.size, uniforms.shape[-1])
        return jax.vmap(jax.vmap(one, (None, -1, -1)), (-1, -2, 0))(arrays, nudges.law, by_law)


def _form(law: Distribution) -> Hashable:
    leaves, tree = jax.tree.flatten(law)
    return tree, tuple((leaf.shape, leaf.dtype) if eqx.is_array(leaf) else leaf for leaf in leaves)


def by_form(inputs: Sequence[Distribution]) -> list[int]:
    """An order in which the inputs make the fewest stacks."""
    places = defaultdict(list)
    for place, law in enumerate(inputs):
        places[_form(law)].append(place)
    return [place for group in places.values() for place in group]


def stacked(inputs: Sequence[Distribution]) -> list[Stack]:
    """Each run of inputs that differ only in their numbers."""

    def join(*leaves: Any) -> Any:
        return np.stack(leaves, -1) if eqx.is_array(leaves[0]) else leaves[0]

    runs = [list(run) for _, run in itertools.groupby(inputs, _form)]
    return [Stack(jax.tree.map(join, *run), len(run)) for run in runs]


def draws(
    stacks: Sequence[Stack], nudges: Sequence[Stack], index: Int[Array, ""], uniforms: Float[Array, "count paths"]
) -> Float[Array, "inputs paths"]:
    """Each input takes the uniforms that `drawing.share` would give it."""
    ends = np.cumsum([stack.size * count_uniforms(stack.law) for stack in stacks])
    parts = zip(stacks, nudges, jnp.split(uniforms, ends[:-1]), strict=True)
    return jnp.concatenate([stack.draw(nudge, index, own) for stack, nudge, own in parts])
