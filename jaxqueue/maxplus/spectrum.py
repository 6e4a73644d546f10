"""The eigenvalue, by Karp's theorem, with an eigenvector and a critical circuit."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Int

from jaxqueue.calculus.marks import continuous
from jaxqueue.maxplus import operands
from jaxqueue.maxplus.algebra import apply, largest

_HANDICAP = 1e-4  # of the heaviest arc: well above rounding in Karp's walks


class Eigen(NamedTuple):
    """A solution of `matrix ⊗ vector = value + vector`.

    Attributes:
        value: The largest mean weight of a circuit, which is the cycle time. It is `-inf` if there is no circuit.
        vector: An eigenvector whose largest entry is 0. It is `-inf` at the nodes that the circuit does not reach.
        circuit: The nodes of one circuit of that mean, in the order of its arcs from the lowest node, then -1s.

    Example:
        >>> import jaxqueue as jq
        >>> solution = jq.maxplus.eigen([[1.0, 2.0], [3.0, 0.0]])
        >>> print(solution.value, solution.circuit)
        2.5 [0 1]
    """

    value: Float[Array, ""]
    vector: Float[Array, " n"]
    circuit: Int[Array, " n"]


def eigen(matrix: ArrayLike) -> Eigen:
    """The largest eigenvalue: the time that a step of `x(k+1) = matrix ⊗ x(k)` takes in the long run.

    A reducible matrix may have smaller eigenvalues too. This one is the pace of its slowest part. The gradient of
    `value` is one over the circuit's length on each of its arcs. The cost is the cube of the number of rows.

    Args:
        matrix: A square matrix.

    Returns:
        The eigenvalue, an eigenvector and a critical circuit.

    Raises:
        ValueError: If the matrix is not square, or an entry is NaN or `+inf`.

    Example:
        >>> import jaxqueue as jq
        >>> none = -float("inf")
        >>> print(*jq.maxplus.eigen([[none, 2.0], [3.0, none]]))
        2.5 [-0.5  0. ] [0 1]
    """
    matrix = operands.square("matrix", matrix)
    circuit, value = critical_circuit(matrix), _cycle_time(matrix)
    return Eigen(value, _eigenvector(matrix, value, circuit[0]), circuit)


@jax.jit
def critical_circuit(matrix: Float[Array, "n n"]) -> Int[Array, " n"]:
    """Every circuit on the longest walk of `n` arcs to the node that attains Karp's maximum is critical."""
    matrix, size = jax.lax.stop_gradient(matrix), len(matrix)

    def lengthen(weights: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        terms = matrix + weights[None, :]
        return terms.max(1), (weights, terms.argmax(1))

    longest, (shorter, origins) = jax.lax.scan(lengthen, jnp.zeros(size, matrix.dtype), length=size)
    means = (longest[None, :] - shorter) / jnp.arange(size, 0, -1, dtype=matrix.dtype)[:, None]
    end = jnp.argmax(jnp.where(longest == -jnp.inf, -jnp.inf, means.min(0)))
    first, rest = jax.lax.scan(lambda node, origin: (origin[node], node), end, origins, reverse=True)
    return jnp.where(longest[end] == -jnp.inf, -1, _first_circuit(jnp.append(first, rest)))


def _first_circuit(walk: Int[Array, " n+1"]) -> Int[Array, " n"]:
    """The stretch up to the first return to a node, which therefore repeats no other."""
    repeats = jnp.tril(walk[:, None] == walk[None, :], -1)
    stop = jnp.argmax(repeats.any(1))
    begin = jnp.argmax(repeats[stop])
    places, length = jnp.arange(len(walk) - 1), stop - begin
    nodes = walk[begin + places % length]
    return jnp.where(places < length, nodes[(places + jnp.argmin(nodes)) % length], -1)


@continuous
def _cycle_time(matrix: Float[Array, "n n"]) -> Float[Array, ""]:
    """The mean of the critical circuit's own arcs, which is more accurate than Karp's difference of long walks."""
    arcs = _arcs(critical_circuit(matrix))
    # The estimators look for ties in a `max`, so it is shown the circuit that wins once this one is handicapped.
    handicap = _HANDICAP * jnp.max(jnp.where(arcs, jnp.abs(matrix), 0)) + 1e-30
    rival = _arcs(critical_circuit(jnp.where(arcs, matrix - handicap, matrix)))
    means = jnp.stack([_mean(matrix, arcs), _mean(matrix, rival)])
    value = jnp.where(jnp.max(means) == -jnp.inf, -jnp.inf, means[0])
    # Under `jit` a bad entry cannot be refused, so it must not go unseen.
    return jnp.where(jnp.all(matrix < jnp.inf), value, jnp.nan)


def _arcs(circuit: Int[Array, " n"]) -> Bool[Array, "n n"]:
    """The entries of the matrix that lie on a circuit."""
    nodes = jnp.arange(len(circuit))
    following = circuit[(nodes + 1) % jnp.maximum(jnp.sum(circuit >= 0), 1)]
    return (nodes[:, None] == following[None, :]) @ (circuit[:, None] == nodes[None, :])


def _mean(matrix: Float[Array, "n n"], arcs: Bool[Array, "n n"]) -> Float[Array, ""]:
    count = arcs.sum(dtype=matrix.dtype)
    return jnp.where(count > 0, jnp.where(arcs, matrix, 0).sum() / jnp.maximum(count, 1), -jnp.inf)


@jax.jit
def _eigenvector(matrix: Float[Array, "n n"], value: Float[Array, ""], node: Int[Array, ""]) -> Float[Array, " n"]:
    """The longest paths from a critical node, once the eigenvalue is taken off every arc."""
    acyclic = node < 0
    # With no circuit, some node has no arc out of it, and its unit vector is sent to zero.
    node = jnp.where(acyclic, jnp.argmax(jnp.all(matrix == -jnp.inf, 0)), node)
    source = jnp.arange(len(matrix)) == node
    unit = jnp.where(source, jnp.zeros((), matrix.dtype), -jnp.inf)
    # No path returns to the source, since rounding might make a lap look like a gain.
    arcs = jnp.where(source[:, None], -jnp.inf, matrix - jnp.where(acyclic, 0, value))
    paths, _ = jax.lax.scan(lambda x, _: (apply(arcs, x, unit), None), unit, length=len(matrix) - 1)
    return jnp.where(paths == -jnp.inf, -jnp.inf, paths - largest(paths))
