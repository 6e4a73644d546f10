"""The Kleene star: longest paths of any number of arcs."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float

from jaxqueue import checks
from jaxqueue.calculus.marks import continuous
from jaxqueue.maxplus import operands
from jaxqueue.maxplus.algebra import identity, larger, product
from jaxqueue.maxplus.spectrum import critical_circuit

_ROUNDING = 64  # in units of the last place of each arc


def star(matrix: ArrayLike) -> Float[Array, "n n"]:
    """`I ⊕ A ⊕ A² ⊕ ...`, so that `star(A) ⊗ b` is the least solution of `x = A ⊗ x ⊕ b`.

    Args:
        matrix: The square matrix `A`.

    Returns:
        A matrix whose entry `[i, j]` weighs the longest path from `j` to `i`.

    Raises:
        ValueError: If a circuit's weight is positive by more than rounding. Under `jit` and `vmap`, where the
            entries are not known, the paths that can reach such a circuit and leave it weigh `+inf` instead.

    Example:
        >>> import jaxqueue as jq
        >>> none = -float("inf")
        >>> print(jq.maxplus.star([[none, none, none], [2.0, none, none], [4.0, 3.0, none]])[:, 0])
        [0. 2. 5.]
    """
    matrix = operands.square("matrix", matrix)
    result = _star(matrix)
    values = checks.known(result)
    if values is not None and np.any(values == np.inf):
        nodes = [int(node) for node in np.asarray(critical_circuit(_lowered(matrix))) if node >= 0]
        weight = np.asarray(checks.known(matrix))[np.roll(nodes, -1), nodes].sum()
        raise ValueError(
            f"The circuit {' -> '.join(map(str, [*nodes, nodes[0]]))} of matrix has weight {weight:g}, so paths grow "
            "without end and there is no star. Every circuit must weigh 0 or less."
        )
    return result


@continuous
def _star(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    return jnp.where(_unbounded(matrix), jnp.inf, _walks(matrix))


def _walks(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """The longest walks of up to `n` arcs or somewhat more, by squaring."""
    result = larger(identity(len(matrix)), matrix)
    for _ in range((len(matrix) - 1).bit_length()):
        result = product(result, result)
    return result


def _unbounded(matrix: Float[Array, "n n"]) -> Bool[Array, "n n"]:
    """The pairs of nodes with a positive circuit on the way between them."""
    walks = _walks(_lowered(matrix))
    linked = walks > -jnp.inf
    return (linked & (jnp.diag(walks) > 0)[None, :]) @ linked


def _lowered(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """Each arc a little lighter, so that a circuit such as 0.1 + 0.2 - 0.3 is not positive."""
    matrix = jax.lax.stop_gradient(matrix)
    return matrix - _ROUNDING * jnp.finfo(matrix.dtype).eps * jnp.abs(matrix)
