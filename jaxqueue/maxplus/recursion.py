"""The recursion x(k+1) = A(k) ⊗ x(k) ⊕ B(k), step by step or as a parallel scan."""

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxqueue.maxplus import operands
from jaxqueue.maxplus.algebra import apply, product

Affine = tuple[Float[Array, "... n n"], Float[Array, "... n"] | None]


def iterate(
    a: ArrayLike, b: ArrayLike | None = None, *, start: ArrayLike, associative: bool = False
) -> Float[Array, "steps n"]:
    """The states `x(1), ..., x(steps)` of `x(k+1) = a[k] ⊗ x(k) ⊕ b[k]`.

    Args:
        a: One matrix a step, with shape `(steps, n, n)`.
        b: One vector a step, with shape `(steps, n)`. Leave it out for a homogeneous recursion.
        start: `x(0)`.
        associative: Compose the steps by `lax.associative_scan` in place of `lax.scan`. That takes about `n`
            times the work, in a number of rounds that grows only as the logarithm of the steps.

    Returns:
        One state a step, with shape `(steps, n)`.

    Raises:
        ValueError: If the shapes do not fit, or an entry is NaN or `+inf`.

    Example:
        >>> import jaxqueue as jq
        >>> print(jq.maxplus.iterate([[[2.0]], [[2.0]], [[2.0]]], [[0.0], [7.0], [0.0]], start=[0.0])[:, 0])
        [2. 7. 9.]
    """
    a, start = operands.entries("a", a), operands.vector("start", start)
    size = len(start)
    if a.shape[1:] != (size, size):
        raise ValueError(f"a has shape {a.shape}. It needs (steps, {size}, {size}), since start has {size} entries.")
    b = None if b is None else operands.entries("b", b)
    if b is not None and b.shape != a.shape[:2]:
        raise ValueError(f"b has shape {b.shape}. It needs {a.shape[:2]}: one vector for each matrix of a.")
    return (_associative if associative else _sequential)((a, b), start)


@jax.jit
def _sequential(maps: Affine, start: Float[Array, " n"]) -> Float[Array, "steps n"]:
    def step(x: Array, affine: Affine) -> tuple[Array, Array]:
        x = apply(affine[0], x, affine[1])
        return x, x

    return jax.lax.scan(step, start, maps)[1]


@jax.jit
def _associative(maps: Affine, start: Float[Array, " n"]) -> Float[Array, "steps n"]:
    def compose(early: Affine, late: Affine) -> Affine:
        return product(late[0], early[0]), None if early[1] is None else apply(late[0], early[1], late[1])

    a, b = jax.lax.associative_scan(compose, maps)
    return apply(a, jnp.broadcast_to(start, a.shape[:2]), b)
