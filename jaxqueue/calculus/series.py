"""Truncated power series in the displacement ε = θ - θ₀, and their arithmetic.

Term `k` of a series of shape `s` in `p` parameters has shape `(p**k, *s)`: a flattened tensor, which gives
the degree-`k` part when it is contracted with ε on every index. Products are plain outer products, and the
tensors are symmetrised once, at the very end. `None` is a term known to be zero, which costs nothing.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

Term: TypeAlias = Array | None
Terms: TypeAlias = tuple[Term, ...]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Series:
    """An array that moves with θ. It stands in for that array as a leaf of any pytree."""

    value: Array
    higher: Terms
    vanishes: bool = field(default=False, metadata={"static": True})  # the value is known to be zero

    @property
    def terms(self) -> Terms:
        return (None if self.vanishes else self.value, *self.higher)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.value.shape


def is_series(leaf: Any) -> bool:
    return isinstance(leaf, Series)


def values(tree: PyTree) -> PyTree:
    """The tree at θ₀."""
    return jax.tree.map(lambda leaf: leaf.value if is_series(leaf) else leaf, tree, is_leaf=is_series)


def truncated(tree: PyTree, order: int) -> PyTree:
    """The tree without its terms past an order."""

    def cut(leaf: Any) -> Any:
        return Series(leaf.value, leaf.higher[:order], leaf.vanishes) if is_series(leaf) else leaf

    return jax.tree.map(cut, tree, is_leaf=is_series)


def moves(tree: PyTree) -> bool:
    """Whether any leaf has a term past its value."""
    leaves = jax.tree.leaves(tree, is_leaf=is_series)
    return any(is_series(leaf) and any(term is not None for term in leaf.higher) for leaf in leaves)


def lift(tree: PyTree, order: int) -> PyTree:
    """The tree with a series for every float array."""

    def constant(leaf: Any) -> Any:
        return Series(leaf, (None,) * order) if eqx.is_inexact_array(leaf) else leaf

    return jax.tree.map(constant, tree, is_leaf=is_series)


def cover(leaf: Any, other: Any) -> Any:
    """`leaf`, with explicit zeros for the terms that only `other` has. A loop's carry needs one structure."""
    if not is_series(leaf):
        return leaf
    pairs = zip(leaf.higher, other.higher, strict=True)
    higher = tuple(jnp.zeros(b.shape, b.dtype) if a is None and b is not None else a for a, b in pairs)
    return Series(leaf.value, higher, leaf.vanishes and other.vanishes)


def each(function: Callable[[Array], Array], terms: Terms) -> Terms:
    """Apply a linear function to every term."""
    return tuple(None if term is None else function(term) for term in terms)


def total(terms: Sequence[Term]) -> Term:
    present = [term for term in terms if term is not None]
    return sum(present[1:], present[0]) if present else None


def add(left: Terms, right: Terms) -> Terms:
    return tuple(total(pair) for pair in zip(left, right, strict=True))


def subtract(left: Terms, right: Terms) -> Terms:
    return tuple(a if b is None else -b if a is None else a - b for a, b in zip(left, right, strict=True))


def _outer(left: Terms, i: int, right: Terms, j: int, weight: Any = None) -> Term:
    a, b = left[i], right[j]
    if a is None or b is None:
        return None
    if i == 0 or j == 0 or len(a) == 1:
        product = a * b
    else:
        product = a[:, None] * b[None]
        product = product.reshape(-1, *product.shape[2:])
    return product if weight is None else product * weight


def multiply(left: Terms, right: Terms) -> Terms:
    return tuple(total([_outer(left, i, right, k - i) for i in range(k + 1)]) for k in range(len(left)))


def divide(top: Terms, bottom: Terms) -> Terms:
    divisor = bottom[0]
    assert divisor is not None
    quotient: Terms = ()
    for k in range(len(top)):
        known = total([_outer(bottom, i, quotient, k - i) for i in range(1, k + 1)])
        quotient += each(lambda term: term / divisor, subtract((top[k],), (known,)))
    return quotient


def exponential(x: Terms, value: Array) -> Terms:
    """exp(x), given its value, from y' = x' y."""
    y: Terms = (value,)
    for k in range(1, len(x)):
        y += (total([_outer(x, i, y, k - i, None if i == k else i / k) for i in range(1, k + 1)]),)
    return y


def logarithm(x: Terms, value: Array) -> Terms:
    """log(x), given its value, from y' = x' / x."""
    scaled = tuple(None if term is None or k == 0 else k * term for k, term in enumerate(x))
    slopes = divide(scaled, x)
    return (value, *(None if term is None else term / k for k, term in enumerate(slopes) if k))


def power(x: Terms, exponent: Any, value: Array) -> Terms:
    """x ** exponent for x ≠ 0, given its value, from x y' = exponent x' y."""
    divisor = x[0]
    assert divisor is not None
    y: Terms = (value,)
    for k in range(1, len(x)):
        parts = [_outer(x, i, y, k - i, (exponent * i - (k - i)) / k) for i in range(1, k + 1)]
        y += each(lambda term: term / divisor, (total(parts),))
    return y


def whole_power(x: Terms, exponent: int) -> Terms:
    """x ** exponent for a whole exponent of 1 or more, which is safe at x = 0."""
    if exponent == 1:
        return x
    half = whole_power(x, exponent // 2)
    square = multiply(half, half)
    return multiply(square, x) if exponent % 2 else square


def compose(coefficients: Sequence[Array], x: Terms) -> Terms:
    """f(x), given the Taylor coefficients of f at the value of x."""
    blank = (None,) * (len(x) - 1)
    step = (None, *x[1:])
    result: Terms = (coefficients[-1], *blank)
    for coefficient in reversed(coefficients[:-1]):
        result = (coefficient, *multiply(result, step)[1:])
    return result


def variable(theta: Any, order: int, *, narrow: bool = False) -> Series:
    """The parameter vector itself, θ₀ + ε. If `narrow`, ε runs along one line, on which every entry moves unlike."""
    if not order:
        return Series(theta, ())
    if narrow:
        slopes = np.random.default_rng(0).uniform(0.5, 1.5, (1, theta.size)) * np.where(theta == 0, 1, np.abs(theta))
    else:
        slopes = np.eye(theta.size)
    higher: Any = (np.asarray(slopes, theta.dtype), *(None,) * (order - 1))
    return Series(theta, higher)
