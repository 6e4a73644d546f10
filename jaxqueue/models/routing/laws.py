"""The laws of a network's step. Each holds those of all the classes, and a step draws for one. Users see neither."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int

from jaxqueue import checks
from jaxqueue.distributions import Distribution
from jaxqueue.distributions.base import Branch, namespace

WHOLE = 1e-6  # a row of probabilities that sums to within this of 1 lets nobody leave


def entry(table: Any, place: Int[ArrayLike, ""]) -> Array:
    return jnp.asarray(table).at[place].get(mode="promise_in_bounds", wrap_negative_indices=False)


class ByClass(Distribution):
    """A time. Classes of one family share a law with an entry for each, so a step costs a draw for each family."""

    families: tuple[Distribution, ...]
    row: Int[ArrayLike, ""]
    members: tuple[tuple[int, int], ...] = eqx.field(static=True)  # each class's family, and its entry there

    def __init__(self, laws: Sequence[Distribution]) -> None:
        groups: dict[Hashable, list[int]] = defaultdict(list)
        for place, law in enumerate(laws):
            is_plain = law._unshifted._is_built_in and not law._choices and not any(map(np.ndim, jax.tree.leaves(law)))
            groups[jax.tree.structure(law) if is_plain else place].append(place)
        found = {k: (family, i) for family, group in enumerate(groups.values()) for i, k in enumerate(group)}
        self.families = tuple(jax.tree.map(_joined, *(laws[k] for k in group)) for group in groups.values())
        self.members, self.row = tuple(found[k] for k in range(len(laws))), np.zeros((), np.int32)

    def quantile(self, u: ArrayLike) -> Array:
        raise NotImplementedError("A time by class is drawn through its branches.")

    @property
    def _choices(self) -> int:
        return sum(family._choices for family in self.families)

    def _laws(self) -> list[Distribution]:
        return [law for family in self.families for law in family._laws()]

    def _weights(self) -> list[Any]:
        return [weight for family in self.families for weight in family._weights()]

    def _at(self, index: Array) -> Self:
        return self

    def _lengths(self) -> list[int]:
        return []

    def _branches(self, index: Array, uniforms: Iterator[Array]) -> list[Branch]:
        row = jnp.asarray(self.row)
        if len(self.families) == 1:
            return self.families[0]._at(row.astype(jnp.uint32))._branches(index, uniforms)
        family, place = (entry(column, row) for column in np.array(self.members, np.uint32).T)
        return [
            branch._replace(chosen=(family == number) & branch.chosen)
            for number, law in enumerate(self.families)
            for branch in law._at(jnp.where(family == number, place, 0))._branches(index, uniforms)
        ]


def _joined(*leaves: Any) -> Any:
    """One entry a class, or a single number where all are known to have the same."""
    if len(leaves) == 1 or (not checks.is_traced(leaves) and all(leaf == leaves[0] for leaf in leaves)):
        return leaves[0]
    return namespace(leaves).stack(leaves)


class Route(Distribution):
    """The class that a customer goes to next. Its probabilities stand in for a density, so it has a score."""

    chances: Float[Array, "classes ways"]
    bounds: Float[Array, "classes ways"]  # their running sums
    row: Int[ArrayLike, ""]
    targets: tuple[tuple[int, ...], ...] = eqx.field(static=True)
    ranks: ClassVar[dict[str, int]] = {"chances": 2, "bounds": 2}

    def __init__(self, routing: Float[Array, "classes classes"], is_possible: Any, leaving: int) -> None:
        """`is_possible` marks the entries that may be above 0, and `leaving` is the target of those who leave."""
        xp, size = namespace(routing), len(routing)
        rest = 1 - routing.sum(1)
        is_closed = abs(rest) < WHOLE
        rest = rest - (np.where(is_closed, rest, 0) if xp is np else stop_gradient(jnp.where(is_closed, rest, 0)))
        ways = [[*np.flatnonzero(row).tolist(), size] for row in np.asarray(is_possible)]
        columns = np.array([way + [size + 1] * (max(map(len, ways)) - len(way)) for way in ways])
        self.chances = xp.concatenate([routing, rest[:, None], np.zeros((size, 1))], 1)[
            np.arange(size)[:, None], columns
        ]
        sums = xp.cumsum(self.chances, 1)
        self.bounds, self.row = sums / sums[:, -1:], np.zeros((), np.int32)
        self.targets = tuple(map(tuple, np.where(columns < size, columns, leaving).tolist()))

    def quantile(self, u: ArrayLike) -> Array:
        return self._of(np.array(self.targets, float), self._way(jnp.asarray(u)))

    def support(self) -> tuple[ArrayLike, ArrayLike]:
        return 0.0, float(np.max(self.targets))

    def moments(self) -> tuple[ArrayLike, ArrayLike]:
        return 0.0, 0.0  # It is a label, and has no size.

    @property
    def _has_density(self) -> bool:
        return True

    def _weights(self) -> list[Any]:
        return [self.chances]

    def _log_likelihood(self, u: Array, source: Self | None = None) -> Array:
        return jnp.log(self._of(self.chances, (self if source is None else source)._way(u)))

    def _way(self, u: Array) -> Int[Array, ""]:
        # A last way whose chance is 0 has a bound before it of 1, to within rounding.
        bounds = stop_gradient(jnp.asarray(self.bounds))
        bounds = jnp.where(bounds >= bounds[:, -1:], jnp.inf, bounds)
        passed = [(u >= entry(column, jnp.asarray(self.row))).astype(jnp.int32) for column in bounds.T[:-1]]
        return sum(passed, jnp.zeros((), jnp.int32))

    def _of(self, table: Any, way: Int[Array, ""]) -> Array:
        return entry(jnp.ravel(table), self.row * len(self.targets[0]) + way)
