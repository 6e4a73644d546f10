"""Triples, and their calculus: sums, ⊕, ⊗ and the Leibniz rule."""

import functools
import math
import numbers
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxqueue import checks
from jaxqueue.distributions import Distribution
from jaxqueue.weak.random import Combined, Either, Mapped, Random, as_random


@dataclass(frozen=True, eq=False)
class Triple:
    """The signed measure `c · (plus - minus)`. It unpacks as `c, plus, minus`.

    Triples add, subtract and scale as measures do. The maximum of their draws is `jq.weak.add`.

    Attributes:
        c: A number, zero or more.
        plus: A law with `sample(key, shape)` and `expect(function)`. From `derivative`, a `jq.Distribution`.
        minus: The same, or None in a derivative of order 0, which is a law and no difference.

    Example:
        >>> import jaxqueue as jq
        >>> c, plus, minus = jq.weak.derivative(jq.Bernoulli(probability=0.5), "probability")
        >>> print(c * (plus.expect(lambda x: x) - minus.expect(lambda x: x)))
        1.0
    """

    c: float
    plus: Any
    minus: Any

    __array_ufunc__ = None  # so that a NumPy number times a triple comes to __rmul__

    def __post_init__(self) -> None:
        checks.nonnegative("c", self.c, rank=0)

    def expect(self, function: Callable[[Array], Any]) -> Float[np.ndarray, "..."]:
        """`c · (E[function(plus)] - E[function(minus)])`, for a function of one draw.

        It is exact over atoms. Over densities it is a quadrature, which a kink or a jump makes rough.
        Rounding in the two means is multiplied by `c`, so a large `c` calls for `jax.enable_x64()`.
        """
        plus, *minus = (law.expect(function) for _, law in self._signed)
        return self.c * (plus - sum(minus))

    def map(self, function: Callable[[Array], Any]) -> "Triple":
        """The triple of a function of the draw, such as the matrix that it enters. It must not depend on θ."""
        plus, *minus = (Mapped(function, law) for _, law in self._signed)
        return Triple(self.c, plus, minus[0] if minus else None)

    def __iter__(self) -> Iterator[Any]:
        return iter((self.c, self.plus, self.minus))

    def __add__(self, other: "Triple") -> "Triple":
        if not isinstance(other, Triple):
            return NotImplemented
        if (self.minus is None) != (other.minus is None):
            raise ValueError("A law and a derivative have no sum that is a triple. Add their expect() instead.")
        present = [triple for triple in (self, other) if triple.c] or [self]
        return _gathered(self.c + other.c, [(sign, t.c or 1.0, law) for t in present for sign, law in t._signed])

    def __mul__(self, factor: float) -> "Triple":
        if not isinstance(factor, numbers.Real):
            return NotImplemented
        if factor >= 0:
            return Triple(float(factor) * self.c, self.plus, self.minus)
        if self.minus is None:
            raise ValueError("A law has no negative that is a triple. Write Triple(c, one_law, another).")
        return Triple(-float(factor) * self.c, self.minus, self.plus)

    __rmul__ = __mul__

    def __neg__(self) -> "Triple":
        return self * -1

    def __sub__(self, other: "Triple") -> "Triple":
        return self + -other

    @functools.cached_property
    def _signed(self) -> list[tuple[int, Random]]:
        return [(sign, as_random(law)) for sign, law in ((1, self.plus), (-1, self.minus)) if law is not None]


Operand = Triple | Distribution | ArrayLike


def add(a: Operand, b: Operand) -> Triple:
    """`a ⊕ b` for independent operands: the triple of their maximum. Signs combine as in `multiply`.

    Args:
        a: A triple, a distribution or a fixed array.
        b: Another, independent of `a`.

    Returns:
        The triple of `a ⊕ b`.

    Raises:
        TypeError: If an operand is not a triple, a distribution or an array of numbers.

    Example:
        >>> import jaxqueue as jq
        >>> slope = jq.weak.derivative(jq.Bernoulli(probability=0.5), "probability")
        >>> print(jq.weak.add(slope, 0.25).expect(lambda x: x))
        0.75
    """
    return _expanded(_as_triple(a), _as_triple(b), product=False)


def multiply(a: Operand, b: Operand) -> Triple:
    """`a ⊗ b` for independent operands: the triple of their sum, or of their (max,+) product as matrices.

    This is the product of two measures, and so one term of a Leibniz rule. For two derivatives all four
    patterns of sign appear: `plus` mixes `a⁺ ⊗ b⁺` with `a⁻ ⊗ b⁻`, and `minus` mixes the two cross terms.

    Args:
        a: A triple, a distribution or a fixed array.
        b: Another, independent of `a`.

    Returns:
        The triple of `a ⊗ b`.

    Raises:
        TypeError: If an operand is not a triple, a distribution or an array of numbers.

    Example:
        >>> import jaxqueue as jq
        >>> slope = jq.weak.derivative(jq.Bernoulli(probability=0.5), "probability")
        >>> print(jq.weak.multiply(slope, 2.0).expect(lambda x: x**2))  # 3² - 2²
        5.0
    """
    return _expanded(_as_triple(a), _as_triple(b), product=True)


def leibniz(
    factors: Sequence[Sequence[Triple] | Operand],
    order: int,
    *,
    operation: Callable[[Triple, Triple], Triple] = multiply,
) -> Triple:
    """The derivative of `factors[0] ⊗ factors[1] ⊗ ...`, by `(A ⊗ B)⁽ⁿ⁾ = Σⱼ C(n, j) A⁽ʲ⁾ ⊗ B⁽ⁿ⁻ʲ⁾`.

    Args:
        factors: They are independent. One that moves with θ is the list of its triples, from order 0 to `order`.
            One that does not is an array or a distribution.
        order: Of the derivative.
        operation: `multiply`, or `add` for the derivative of a ⊕-sum.

    Returns:
        The triple of the product's derivative.

    Raises:
        TypeError: If `factors` is not a list of at least one factor.
        ValueError: If a factor's list stops short of `order`.

    Example:
        >>> import jaxqueue as jq
        >>> coin = [jq.weak.derivative(jq.Bernoulli(probability=0.0), "probability", n) for n in range(3)]
        >>> print(jq.weak.leibniz([coin] * 3, 2).expect(lambda heads: heads >= 2))
        6.0
    """
    order = checks.count("order", order, least=0)
    if not isinstance(factors, list | tuple) or not factors:
        raise TypeError("factors must be a list of at least one factor.")
    *rest, product = (_orders(factor, order) for factor in factors)
    for factor in reversed(rest):  # from the right, where a vector keeps every partial product small
        product = [
            functools.reduce(
                Triple.__add__, [math.comb(n, j) * operation(factor[j], product[n - j]) for j in range(n + 1)]
            )
            for n in range(order + 1)
        ]
    return product[order]


def _orders(factor: Any, order: int) -> list[Triple]:
    if isinstance(factor, list | tuple) and any(isinstance(entry, Triple) for entry in factor):
        orders = [_as_triple(entry) for entry in factor]
    else:
        law = _as_triple(factor)
        orders = [law, *[Triple(0.0, law.plus, law.plus)] * order]
    if len(orders) <= order or any((triple.minus is None) != (n == 0) for n, triple in enumerate(orders)):
        raise ValueError(f"A factor that moves must list its triples of every order from 0 to {order}, in that order.")
    return orders


def _as_triple(operand: Any) -> Triple:
    return operand if isinstance(operand, Triple) else Triple(1.0, as_random(operand), None)


def _expanded(a: Triple, b: Triple, *, product: bool) -> Triple:
    terms = [(s * t, 1.0, Combined(x, y, product=product)) for s, x in a._signed for t, y in b._signed]
    return _gathered(a.c * b.c * sum(sign > 0 for sign, _, _ in terms), terms)


def _gathered(c: float, terms: Sequence[tuple[int, float, Random]]) -> Triple:
    plus, minus = ([(weight, law) for sign, weight, law in terms if sign == side] for side in (1, -1))
    return Triple(c, Either(plus), Either(minus) if minus else None)
