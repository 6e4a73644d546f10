"""Random numbers, vectors and matrices, built from independent draws. They can be sampled and integrated."""

import abc
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxqueue import checks, maxplus
from jaxqueue.distributions import Distribution

_MOST_ENTRIES = 2**22

Nodes = tuple[Float[np.ndarray, " nodes"], Float[np.ndarray, "nodes ..."]]  # probabilities and values
Place = tuple[int, ...]  # the way down to an operand, which names its random numbers
Draw = Callable[["Random", Place], Array]


class Random(abc.ABC):
    """The law of a random array."""

    shape: tuple[int, ...]

    def expect(self, function: Callable[[Array], Any]) -> Float[np.ndarray, "..."]:
        """The mean of a function of one draw: by enumeration over atoms, and by quadrature over densities."""
        weights, values = self._nodes
        return np.tensordot(weights, _apply(function, values), 1)[()]

    def sample(self, key: PRNGKeyArray, shape: tuple[int, ...] = ()) -> Float[Array, "..."]:
        """Independent draws, with `shape` before the array's own axes."""

        # Alternatives exclude one another, so they may share draws. That keeps the cost polynomial.
        @functools.cache
        def draw(law: Random, place: Place) -> Array:
            return law._sample(draw, place, functools.reduce(jax.random.fold_in, place, key), math.prod(shape))

        return draw(self, ()).reshape((*shape, *self.shape))

    def __repr__(self) -> str:
        return f"<random array of shape {self.shape}>"

    @functools.cached_property
    def _nodes(self) -> Nodes:
        weights, values = self._enumerate()
        distinct, places = np.unique(values[weights > 0], axis=0, return_inverse=True)
        return np.bincount(places.ravel(), weights[weights > 0]), distinct

    @abc.abstractmethod
    def _enumerate(self) -> Nodes: ...

    @abc.abstractmethod
    def _sample(self, draw: Draw, place: Place, key: PRNGKeyArray, count: int) -> Array: ...


def as_random(value: Any) -> Random:
    if isinstance(value, Random):
        return value
    return Drawn(value) if isinstance(value, Distribution) else Constant(value)


class Constant(Random):
    def __init__(self, value: Any) -> None:
        self.value = np.asarray(checks.array("A fixed operand", value, rank=2, infinite=True))
        checks.require("A fixed operand", self.value, lambda x: x < np.inf, "finite or -inf")
        self.shape = self.value.shape

    def _enumerate(self) -> Nodes:
        return np.ones(1), self.value[None]

    def _sample(self, draw: Draw, place: Place, key: PRNGKeyArray, count: int) -> Array:
        return jnp.broadcast_to(self.value, (count, *self.shape))


class Drawn(Random):
    def __init__(self, distribution: Distribution) -> None:
        if distribution._lengths():
            raise ValueError("Each parameter must be one number. For a whole model, use method=jq.Weak().")
        self.distribution, self.shape = distribution, ()

    def _enumerate(self) -> Nodes:
        shares = self.distribution._shares(jnp.zeros((), int))
        return _pooled([float(share) for share in shares], [_rule(law) for law in self.distribution._laws()])

    def _sample(self, draw: Draw, place: Place, key: PRNGKeyArray, count: int) -> Array:
        return self.distribution.sample(jax.random.fold_in(key, 2), (count,))


class Mapped(Random):
    def __init__(self, function: Callable[[Array], Any], source: Random) -> None:
        self.function, self.source = lambda x: jnp.asarray(function(x), float), source
        self.shape = jax.eval_shape(self.function, np.zeros(source.shape)).shape

    def _enumerate(self) -> Nodes:
        weights, values = self.source._nodes
        return weights, _apply(self.function, values)

    def _sample(self, draw: Draw, place: Place, key: PRNGKeyArray, count: int) -> Array:
        return jax.vmap(self.function)(draw(self.source, (*place, 0)))


class Either(Random):
    """One of several laws, picked at random."""

    def __init__(self, terms: Sequence[tuple[float, Random]]) -> None:
        if len(shapes := {law.shape for _, law in terms}) > 1:
            raise ValueError(f"Triples can be summed only if they have one shape, but these have {sorted(shapes)}.")
        total = sum(weight for weight, _ in terms)
        # Flattened, since a choice within a choice would share its random numbers.
        self.terms: list[tuple[float, Random]] = [
            (weight * share / total, part)
            for weight, law in terms
            for share, part in (law.terms if isinstance(law, Either) else [(1.0, law)])
        ]
        self.shape = shapes.pop()

    def _enumerate(self) -> Nodes:
        return _pooled([weight for weight, _ in self.terms], [law._nodes for _, law in self.terms])

    def _sample(self, draw: Draw, place: Place, key: PRNGKeyArray, count: int) -> Array:
        ends = np.cumsum([weight for weight, _ in self.terms])
        u = jax.random.uniform(jax.random.fold_in(key, 3), (count,)).reshape(-1, *[1] * len(self.shape))
        result = draw(self.terms[0][1], place)
        for start, (_, law) in zip(ends[:-1], self.terms[1:], strict=True):
            result = jnp.where(u >= start, draw(law, place), result)
        return result


class Combined(Random):
    """`left ⊗ right` or `left ⊕ right`, for independent operands."""

    def __init__(self, left: Random, right: Random, *, product: bool) -> None:
        self.left, self.right = left, right
        self.operation = maxplus.add if not product else maxplus.multiply if left.shape and right.shape else jnp.add
        self.shape = _result_shape(self.operation, left.shape, right.shape)

    def _enumerate(self) -> Nodes:
        (p, a), (q, b) = self.left._nodes, self.right._nodes
        if len(p) * len(q) * math.prod(self.shape) > _MOST_ENTRIES:
            raise ValueError("There are too many outcomes to integrate over. Average over sample() instead.")
        i, j = np.indices((len(p), len(q))).reshape(2, -1)
        return p[i] * q[j], _apply(self.operation, a[i], b[j])

    def _sample(self, draw: Draw, place: Place, key: PRNGKeyArray, count: int) -> Array:
        return jax.vmap(self.operation)(draw(self.left, (*place, 0)), draw(self.right, (*place, 1)))


@functools.cache
def _result_shape(operation: Callable[..., Array], *shapes: tuple[int, ...]) -> tuple[int, ...]:
    return jax.eval_shape(operation, *map(np.zeros, shapes)).shape


def _apply(function: Callable[..., Any], *arrays: np.ndarray) -> np.ndarray:
    """Map over the first axis, padded so that few shapes are compiled."""
    count = len(arrays[0])
    size = count if count > 4096 else 256 if count <= 256 else 4096
    padded = (np.resize(array, (size, *array.shape[1:])) for array in arrays)
    return np.asarray(jax.vmap(function)(*map(jnp.asarray, padded)), float)[:count]


def _pooled(shares: Sequence[float], parts: Sequence[Nodes]) -> Nodes:
    weights = [share * weights for share, (weights, _) in zip(shares, parts, strict=True)]
    return np.concatenate(weights), np.concatenate([values for _, values in parts])


def _rule(law: Distribution) -> Nodes:
    """A distribution's own quadrature rule: the points that `expect` visits, and its slope in their values."""
    visited: list[Array] = []

    def visit(points: Array) -> Array:
        visited.append(points)
        return points

    law.expect(visit)
    weights = jax.grad(lambda values: law.expect(lambda _: values))(jnp.zeros(jnp.shape(visited[0])))
    return np.asarray(weights, float).ravel(), np.asarray(visited[0], float).ravel()
