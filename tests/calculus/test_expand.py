import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jax.scipy import special

from jaxqueue.calculus import monomials, series
from jaxqueue.calculus.expand import expand, taylor_terms
from jaxqueue.calculus.marks import displacement

ORDER = 3
FUNCTIONS = {
    "arithmetic": lambda x: (x[0] * x - 2) / (x[1] + x[2] ** 3) - x**-2 + 0.0 * x,
    "powers": lambda x: x[0] ** x[1] + jnp.sqrt(x[2]) * jax.lax.rsqrt(x[0]) + 2.0 ** x[1] * x[2] ** 1.5,
    "array powers": lambda x: (x * x[0]) ** np.array([2.0, -0.5, 0.0]),
    "elementary": lambda x: jnp.exp(jnp.sin(x[0] * x[1])) * jnp.log(x[2]) + special.erf(jnp.log1p(x[0])),
    "kinks": lambda x: jnp.maximum(x[0] * x[1], x[2] + 0.0123) * jnp.where(x > 1.0123, x**2, jnp.abs(x - 3)),
    "rearranging": lambda x: jnp.cumsum(jnp.concatenate([x[::-1], x * x]).at[1].set(x[0] ** 3))[1::2] * x,
    "contractions": lambda x: jnp.outer(x, x) @ x + jnp.prod(x),
    "custom rules": lambda x: jax.nn.softplus(x[0] * x[1]) + jax.nn.relu(x[2]) ** 2,
    "control flow": lambda x: jax.lax.scan(lambda c, y: (c * y + x[0], c), x[1], x)[0],
    "held still": lambda x: displacement(x[0] * x[1]) ** 2 * x[2] + jax.lax.stop_gradient(x[0]) * x[1],
}


def by_series(function, x):
    result = expand(function, series.variable(x, ORDER), order=ORDER)
    tensors = [result.value]
    for k, term in enumerate(result.higher, 1):
        tensor = monomials.partials(term, len(x), k)[monomials.positions(len(x), k)]
        tensors.append(jnp.moveaxis(tensor, 0, -1).reshape(result.shape + x.shape * k))
    return tensors


def by_jacfwd(function, x):
    return [functools.reduce(lambda f, _: jax.jacfwd(f), range(k), function)(x) for k in range(ORDER + 1)]


@functools.partial(jax.jit, static_argnums=0)
def both(name, x):
    return by_series(FUNCTIONS[name], x), by_jacfwd(FUNCTIONS[name], x)


@pytest.mark.parametrize("name", FUNCTIONS)
@settings(derandomize=True, deadline=None, max_examples=20, database=None)
@given(x=st.lists(st.floats(0.3, 2.0), min_size=3, max_size=3))
def test_expand_equals_nested_jacfwd(name, x):
    with jax.enable_x64(True):
        for ours, theirs in zip(*both(name, np.array(x)), strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=1e-9)


def test_taylor_terms_are_the_known_coefficients():
    terms = taylor_terms(lambda x: jnp.exp(2 * x), jnp.zeros(()), 6)
    np.testing.assert_allclose(terms, [2**k / math.factorial(k) for k in range(7)], rtol=1e-6)


@pytest.mark.parametrize("two", [2, 2.0, np.float64(2), np.array([2.0])], ids=repr)
def test_a_whole_power_has_its_derivatives_at_zero(two):
    terms = taylor_terms(lambda x: jnp.sum(x**two), jnp.zeros(()), 3)
    assert [0 if term is None else term for term in terms] == [0, 0, 1, 0]


@pytest.mark.parametrize(
    ("function", "tied"),
    [
        (lambda x: jnp.maximum(x[0], 1.0), True),
        (lambda x: jnp.abs(x[0] - 1), True),
        (lambda x: jnp.floor(x[0]), True),
        (lambda x: jnp.max(x), True),
        (lambda x: jnp.maximum(x[0], 1.5), False),
        (lambda x: jnp.maximum(x[0], x[0]), False),
    ],
)
def test_a_tie_counts_only_if_its_sides_part(function, tied):
    ties = []
    expand(function, series.variable(jnp.ones(2), 1), order=1, ties=ties)
    assert any(np.any(tie) for tie in ties) == tied


def test_the_kept_positions_serve_in_one_precision_after_the_other():
    def spread():
        return jax.jit(lambda x: x[monomials.positions(2, 2)]).trace(jnp.arange(3.0))

    narrow = spread()
    with jax.enable_x64(True):
        wide = spread()
    assert (narrow.out_info.dtype, wide.out_info.dtype) == (np.float32, np.float64)
