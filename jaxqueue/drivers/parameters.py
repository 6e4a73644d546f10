"""θ as a flat vector, and derivatives back in the shapes that nested `jax.jacfwd` would give."""

from typing import Any

import jax
import numpy as np
from jaxtyping import Float, PyTree

from jaxqueue import checks
from jaxqueue.calculus import monomials


class Parameters:
    """The layout of a user's θ."""

    def __init__(self, theta: PyTree, name: str = "theta") -> None:
        if checks.is_traced(theta):
            raise TypeError(f"{name} must hold known numbers. Under jit, vmap or grad, use jq.simulate instead.")
        paths, self.tree = jax.tree.flatten_with_path(theta)
        arrays = [np.asarray(checks.array(name + jax.tree_util.keystr(path), leaf, rank=32)) for path, leaf in paths]
        if not sum(array.size for array in arrays):
            raise ValueError(f"{name} must hold at least one number, but is {theta!r}.")
        self.shapes = [array.shape for array in arrays]
        self.flat: Float[np.ndarray, " parameters"] = np.concatenate([array.ravel() for array in arrays])
        ends = np.cumsum([array.size for array in arrays]).tolist()
        self.slices = [slice(end - array.size, end) for end, array in zip(ends, arrays, strict=True)]
        self.names = [_name(path, index) for path, leaf in paths for index in np.ndindex(np.shape(leaf))]

    def unflatten(self, flat: Any) -> PyTree:
        def leaf(part: slice, shape: tuple[int, ...]) -> Any:
            if isinstance(flat, np.ndarray):
                return flat[part].reshape(shape)[()]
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
