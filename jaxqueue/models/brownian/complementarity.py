"""Reflection in the orthant: level = free + R · push, where in each coordinate one is 0 and the other at least 0.

Once it is known which coordinates are pushed, the solution is linear in `free`. For a P-matrix R one such active
set gives a solution with no negative entry, so trying them all is exact, and takes the same work on every path.
"""

import functools
import itertools
import operator
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jaxtyping import Array, Bool, Float

from jaxqueue.calculus.marks import continuous
from jaxqueue.distributions.base import namespace
from jaxqueue.models.walk import reflect

MOST_DIMENSIONS = 4  # there are 2 ** dimension active sets, and past this they take too long to compile
_SINGULAR = 1e-6  # the share of its largest terms below which float32 cannot tell a determinant from 0


def active_sets(dimension: int) -> Bool[np.ndarray, "sets dimension"]:
    return np.array(list(itertools.product([False, True], repeat=dimension)))


def require_p_matrix(reflection: Float[np.ndarray, "dimension dimension"]) -> None:
    for active in active_sets(len(reflection))[1:]:
        block = reflection[np.ix_(active, active)]
        if (minor := np.linalg.det(block)) <= _SINGULAR * abs(np.prod(np.diag(block))):
            raise ValueError(
                "reflection must be a P-matrix, or a step has no unique solution. Every principal minor must be "
                f"clearly positive, but that of rows and columns {np.flatnonzero(active).tolist()} is {minor:g}. "
                "For a network that every customer leaves, use the identity minus the transposed routing matrix."
            )


def solvers(reflection: Float[Array, "dimension dimension"]) -> Float[Array, "sets dimension dimension"]:
    """For each active set, the matrix that takes `free` to the push where it is active, and the level elsewhere."""
    xp, dimension = namespace(reflection), len(reflection)
    identity = np.eye(dimension)
    systems = xp.where(active_sets(dimension)[:, None, :], -reflection, identity)
    rows = xp.concatenate([systems, np.broadcast_to(identity, systems.shape)], axis=2)
    # Gauss-Jordan in plain arithmetic, which has series where `inv` has none. A P-matrix gives no zero pivot.
    for k in range(dimension):
        pivot = rows[:, k : k + 1] / rows[:, k : k + 1, k : k + 1]
        rows = xp.where(identity[:, k : k + 1] == 1, pivot, rows - rows[:, :, k : k + 1] * pivot)
    return rows[:, :, dimension:]


def apply(matrix: Float[Array, "rows columns"], vector: Sequence[Array]) -> list[Array]:
    """A product in scalars, each of which becomes one contiguous array across paths."""
    return [functools.reduce(operator.add, map(operator.mul, row, vector)) for row in matrix]


@continuous
def solve(matrices: Float[Array, "sets dimension dimension"], free: Sequence[Array]) -> tuple[list[Array], list[Array]]:
    """The level and the push, from `solvers(reflection)`."""
    best: Any = None
    for active, matrix in zip(active_sets(len(free)), matrices, strict=True):
        x = apply(matrix, free) if active.any() else list(free)
        # Near a tie, rounding can leave every set slightly negative, so keep the one whose least entry is greatest.
        margin = functools.reduce(jnp.minimum, stop_gradient(x))
        entries = [margin, *map(jnp.asarray, active), *x]
        best = entries if best is None else list(map(functools.partial(jnp.where, margin > best[0]), entries, best))
    pairs = list(zip(best[1 : len(free) + 1], map(reflect, best[len(free) + 1 :]), strict=True))
    return [jnp.where(pushed, 0.0, x) for pushed, x in pairs], [jnp.where(pushed, x, 0.0) for pushed, x in pairs]
