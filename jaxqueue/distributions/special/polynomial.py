"""Chebyshev interpolation on [-1, 1], evaluated in powers so that it compiles to fused multiply-adds."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float
from numpy.polynomial import chebyshev


def nodes(terms: int) -> Float[np.ndarray, " terms"]:
    """The points at which a function is sampled to interpolate it with `terms` coefficients."""
    return chebyshev.chebpts1(terms)


@cache
def _transforms(terms: int) -> tuple[np.ndarray, np.ndarray]:
    """The matrices from samples to Chebyshev coefficients, and from those to powers.

    They must be applied in turn. Their product has huge entries, which would magnify rounding errors.
    """
    to_chebyshev = np.linalg.inv(chebyshev.chebvander(nodes(terms), terms - 1)).T
    to_powers = np.zeros((terms, terms))
    for degree in range(terms):
        to_powers[degree, : degree + 1] = chebyshev.cheb2poly([0] * degree + [1])
    return to_chebyshev, to_powers


def interpolate(samples: Float[Array, "*batch terms"]) -> Float[Array, "*batch terms"]:
    """The coefficients, constant first, of the polynomial through `samples` at the `nodes`."""
    for matrix in _transforms(samples.shape[-1]):
        samples = jnp.matmul(samples, jnp.asarray(matrix, samples.dtype), precision="highest")
    return samples


def fit(function: Callable[[np.ndarray], np.ndarray], terms: int) -> list[float]:
    """`interpolate` on the host in float64, for a function that is known before tracing."""
    to_chebyshev, to_powers = _transforms(terms)
    return ((function(nodes(terms)) @ to_chebyshev) @ to_powers).tolist()


def evaluate(coefficients: Sequence[Any], x: Float[Array, "*lanes"]) -> Float[Array, "*lanes"]:
    """Horner's rule on the even and odd powers apart: two short chains keep a processor busier than one."""
    square = x * x

    def horner(part: Sequence[Any]) -> Any:
        total = part[-1]
        for coefficient in part[-2::-1]:
            total = total * square + coefficient
        return total

    return horner(coefficients[::2]) + x * horner(coefficients[1::2])


def floating(x: ArrayLike) -> Float[Array, "..."]:
    """`x` as an array of float32 or float64."""
    x = jnp.asarray(x)
    return x.astype(jnp.promote_types(jnp.result_type(x, float), jnp.float32))


def is_double(x: Array) -> bool:
    """Whether `x` needs the longer polynomials of float64."""
    return x.dtype == jnp.float64
