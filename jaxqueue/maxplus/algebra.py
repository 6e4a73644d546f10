"""Sums, products and powers. The public functions check their operands, and the rest trust them."""

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxqueue import checks
from jaxqueue.calculus.marks import continuous
from jaxqueue.maxplus import operands


@continuous
def largest(terms: Float[Array, "... n"]) -> Float[Array, "..."]:
    """⊕ over the last axis, with the derivative of the first winner alone."""
    # JAX's own rule looks for the operand that equals the result. XLA may compute that operand twice, once with a
    # fused multiply-add, and then none does. So the winner is found by its index.
    wins = jax.lax.broadcasted_iota(int, terms.shape, terms.ndim - 1) == jnp.argmax(terms, -1, keepdims=True)
    # The `max` takes the derivative away from an empty sum, and is also where the estimators look for ties.
    return jnp.where(jnp.max(terms, -1) == -jnp.inf, -jnp.inf, jnp.where(wins, terms, 0).sum(-1))


@jax.jit
def larger(a: Float[Array, "..."], b: Float[Array, "..."]) -> Float[Array, "..."]:
    return largest(jnp.stack(jnp.broadcast_arrays(a, b), -1))


@jax.jit
def product(a: Float[Array, "... n m"], b: Float[Array, "... m p"]) -> Float[Array, "... n p"]:
    return largest(a[..., :, None, :] + jnp.swapaxes(b, -1, -2)[..., None, :, :])


@jax.jit
def apply(
    a: Float[Array, "... n m"], x: Float[Array, "... m"], b: Float[Array, "... n"] | None = None
) -> Float[Array, "... n"]:
    """A ⊗ x ⊕ B as one sum, so that only its winners can tie."""
    terms = a + x[..., None, :]
    return largest(terms if b is None else jnp.concatenate([terms, b[..., None]], -1))


def identity(size: int) -> Float[Array, "size size"]:
    return jnp.where(jnp.eye(size, dtype=bool), jnp.zeros(()), -jnp.inf)


def add(a: ArrayLike, b: ArrayLike) -> Float[Array, "..."]:
    """`a ⊕ b`: the larger of each pair of entries.

    Args:
        a: An array whose entries are finite or `-inf`.
        b: Another of the same shape. Either may be a single number instead.

    Returns:
        The sum, in the operands' shape.

    Raises:
        ValueError: If the shapes differ, or an entry is NaN or `+inf`.

    Example:
        >>> import jaxqueue as jq
        >>> print(jq.maxplus.add([1.0, 5.0], [3.0, -float("inf")]))
        [3. 5.]
    """
    a, b = operands.entries("a", a), operands.entries("b", b)
    if a.ndim and b.ndim and a.shape != b.shape:
        raise ValueError(f"a has shape {a.shape} and b has shape {b.shape}. A sum needs equal shapes, or one number.")
    return larger(a, b)


def multiply(a: ArrayLike, b: ArrayLike) -> Float[Array, "..."]:
    """`a ⊗ b`, whose entry `[i, j]` is the largest `a[i, k] + b[k, j]`.

    To multiply by a number, use `+`.

    Args:
        a: A matrix, with shape `(n, m)`.
        b: A matrix `(m, p)` or a vector `(m,)`.

    Returns:
        A matrix `(n, p)`, or a vector `(n,)` if `b` is one.

    Raises:
        ValueError: If the shapes do not fit, or an entry is NaN or `+inf`.

    Example:
        >>> import jaxqueue as jq
        >>> print(jq.maxplus.multiply([[1.0, 2.0], [3.0, 0.0]], [0.0, 1.0]))
        [3. 3.]
    """
    a, b = operands.entries("a", a), operands.entries("b", b)
    if a.ndim != 2 or b.ndim not in (1, 2) or a.shape[1] != len(b) or not len(b):
        raise ValueError(
            f"a has shape {a.shape} and b has shape {b.shape}. A product needs a matrix (n, m), then a vector (m,) "
            "or a matrix (m, p), with m at least 1. For a batch, use jax.vmap."
        )
    return apply(a, b) if b.ndim == 1 else product(a, b)


def power(matrix: ArrayLike, exponent: int) -> Float[Array, "n n"]:
    """`matrix ⊗ ... ⊗ matrix`: the weights of the longest walks of exactly `exponent` arcs.

    Args:
        matrix: A square matrix.
        exponent: A Python int. 0 gives the identity.

    Returns:
        A matrix whose entry `[i, j]` weighs the longest such walk from `j` to `i`.

    Raises:
        ValueError: If the matrix is not square, the exponent is negative, or an entry is NaN or `+inf`.

    Example:
        >>> import jaxqueue as jq
        >>> print(jq.maxplus.power([[1.0, 2.0], [3.0, 0.0]], 2)[0])
        [5. 3.]
    """
    matrix, exponent = operands.square("matrix", matrix), checks.count("exponent", exponent, least=0)
    result = matrix if exponent else identity(len(matrix))
    for bit in f"{exponent:b}"[1:]:
        result = product(result, result)
        if bit == "1":
            result = product(result, matrix)
    return result
