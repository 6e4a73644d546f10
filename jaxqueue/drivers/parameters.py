"""θ as a flat vector, and derivatives back in the shapes that nested `jax.jacfwd` would give."""

import functools
from collections import defaultdict
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxqueue import checks
from jaxqueue.calculus import monomials


def split(theta: PyTree) -> tuple[PyTree, PyTree]:
    """The part of θ that moves, and the part that stays fixed: whatever in an Equinox module is no floating array."""

    def is_module(node: Any) -> bool:
        return isinstance(node, eqx.Module)

    def moves(node: Any) -> Any:
        return jax.tree.map(eqx.is_inexact_array, node) if is_module(node) else True

    return eqx.partition(theta, jax.tree.map(moves, theta, is_leaf=is_module))


class Parameters:
    """The layout of a user's θ."""

    def __init__(self, theta: PyTree, name: str = "theta") -> None:
        if checks.is_traced(theta):
            raise TypeError(f"{name} must hold known numbers. Under jit, vmap or grad, use jq.expectation instead.")
        moving, self.fixed = split(theta)
        paths, self.tree = jax.tree.flatten_with_path(moving)
        arrays = [np.asarray(checks.array(name + jax.tree_util.keystr(path), leaf, rank=32)) for path, leaf in paths]
        if not sum(array.size for array in arrays):
            raise ValueError(f"{name} must hold at least one number, but is {theta!r}.")
        self.shapes = [array.shape for array in arrays]
        self.flat: Float[np.ndarray, " parameters"] = np.concatenate([array.ravel() for array in arrays])
        ends = np.cumsum([array.size for array in arrays]).tolist()
        self.slices = [slice(end - array.size, end) for end, array in zip(ends, arrays, strict=True)]
        self._paths = [path for path, _ in paths]

    @functools.cached_property
    def names(self) -> list[str]:
        pairs = zip(self._paths, self.shapes, strict=True)
        return [_name(path, index) for path, shape in pairs for index in np.ndindex(shape)]

    def flatten_like(self, theta: PyTree) -> tuple[Float[Array, " parameters"], PyTree]:
        """Another θ of this layout, which may be traced, as a vector and its fixed part."""
        moving, fixed = split(theta)
        try:
            leaves = [jnp.asarray(leaf, float) for leaf in self.tree.flatten_up_to(moving)]
        except (TypeError, ValueError) as error:
            raise ValueError(f"theta must have the structure of theta0, which is {self.tree}. {error}") from None
        for path, leaf, shape in zip(self._paths, leaves, self.shapes, strict=True):
            if leaf.shape != shape:
                name = jax.tree_util.keystr(path)
                raise ValueError(f"theta{name} has shape {leaf.shape}, but theta0{name} has shape {shape}.")
        # The model was read with these settings, so with others its length or its verdicts could be wrong.
        settings = defaultdict[Any, Any](lambda: None, jax.tree.leaves_with_path(self.fixed))
        for path, leaf in jax.tree.leaves_with_path(fixed):
            if not eqx.is_array(leaf) and not np.array_equal(leaf, settings[path]):
                raise ValueError(
                    f"theta{jax.tree_util.keystr(path)} is no floating array, so it must stay as it is in theta0. "
                    "Make a new expectation to change it."
                )
        return jnp.concatenate([leaf.ravel() for leaf in leaves]), fixed

    def unflatten(self, flat: Any, fixed: PyTree = None) -> PyTree:
        """θ as the user gave it, with this layout's fixed part unless another is given."""
        fixed = self.fixed if fixed is None else fixed
        return eqx.combine(self.moving(flat), fixed) if jax.tree.leaves(fixed) else self.moving(flat)

    def moving(self, flat: Any) -> PyTree:
        """θ with None for whatever stays fixed, which is the layout of a gradient."""

        def leaf(part: slice, shape: tuple[int, ...]) -> Any:
            if isinstance(flat, np.ndarray):
                return flat[..., part].reshape((*flat.shape[:-1], *shape))[()]
            whole = jax.lax.slice(flat, [part.start], [part.stop])  # quicker to trace than an index
            return whole.reshape(shape) if shape else jax.lax.squeeze(whole, [0])

        return self.tree.unflatten(map(leaf, self.slices, self.shapes))

    def nest(self, partials: Float[np.ndarray, "distinct ..."], order: int) -> PyTree:
        """From the distinct partial derivatives to the whole symmetric tensor, as a tree of trees."""
        size, shape = len(self.flat), partials.shape[1:]
        tensor = np.moveaxis(partials[monomials.positions(size, order).astype(int)], 0, -1)
        tensor = tensor.reshape((*shape, *(size,) * order))

        def split(parts: tuple[slice, ...], shapes: tuple[int, ...]) -> PyTree:
            if len(parts) == order:
                return tensor[(..., *parts)].reshape((*shape, *shapes))[()]
            pairs = zip(self.slices, self.shapes, strict=True)
            return self.tree.unflatten([split((*parts, part), shapes + more) for part, more in pairs])

        return split((), ())


def _name(path: Any, index: tuple[int, ...]) -> str:
    name = jax.tree_util.keystr(path, simple=True, separator=".")
    if not path or isinstance(path[0], jax.tree_util.SequenceKey):
        name = "theta" + jax.tree_util.keystr(path)
    return name + (f"[{','.join(map(str, index))}]" if index else "")
