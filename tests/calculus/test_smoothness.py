import math

import jax
import jax.numpy as jnp
import pytest

from jaxqueue.calculus import intervals, smoothness
from jaxqueue.calculus.marks import continuous
from jaxqueue.calculus.smoothness import Dependence, Facts, Roughness

WAIT = Facts(moves=True, range=intervals.NONNEGATIVE, random=True, degree=1.0, marked=Dependence.LINEAR)


def read(function, facts=WAIT):
    return smoothness.read(jax.make_jaxpr(function)(1.0), [facts])[0]


SMOOTH = [
    lambda x: 3 * x**2 - x,
    lambda x: jnp.exp(-x) / (1 + x),
    lambda x: jnp.log(1 + x) + jnp.sqrt(x + 0.1),
    lambda x: jax.nn.sigmoid(x - 2) + jax.nn.softplus(x - 2),
    lambda x: jnp.where(jnp.arange(2) > 0, x, x**2),
    lambda x: (jnp.floor(x), x)[1],
]
KINKED = [
    lambda x: jnp.maximum(x - 2, 0),
    lambda x: jnp.abs(x - 2),
    lambda x: jnp.clip(x, 1, 2),
    lambda x: jax.nn.relu(x - 2),
    lambda x: jnp.stack([x, 2 - x]).max(),
    continuous(lambda x: jnp.where(x > 2, x - 2, 0)),
]
JUMPING = [
    lambda x: x > 2,
    lambda x: jnp.where(x > 2, x, 0),
    lambda x: jnp.floor(x),
    lambda x: jnp.sign(x - 2),
    lambda x: x.astype(int),
    lambda x: x % 2,
    lambda x: jnp.log(x),
    lambda x: jnp.sqrt(x),
    lambda x: 1 / (x - 2),
    lambda x: jnp.stack([x, 2.0]).argmax(),
    lambda x: jnp.arange(3.0)[x.astype(int)],
    lambda x: jax.lax.cond(x > 2, lambda: 1.0, lambda: 0.0),
    lambda x: jax.lax.while_loop(lambda y: y < x, lambda y: y + 1, 0.0),
    lambda x: jax.lax.scan(lambda c, _: ((c[1], jnp.floor(x)), None), (x, x), length=3)[0][0],
]


@pytest.mark.parametrize(
    ("function", "roughness"),
    [(f, kind) for kind, group in zip(Roughness, (SMOOTH, KINKED, JUMPING), strict=True) for f in group],
)
def test_kinks_and_jumps_are_told_from_smooth_functions(function, roughness):
    assert read(function).roughness == roughness


@pytest.mark.parametrize("function", KINKED + JUMPING)
def test_what_does_not_move_is_not_rough(function):
    assert read(function, Facts(random=True)).roughness == Roughness.SMOOTH


@pytest.mark.parametrize(
    ("function", "degree", "dependence"),
    [
        (lambda x: 2 * x / 3 + 1, 1, Dependence.LINEAR),
        (lambda x: x * x**2, 3, Dependence.OTHER),
        (lambda x: jnp.minimum(x, 5), 0, Dependence.OTHER),
        (lambda x: jnp.exp(-x), 0, Dependence.OTHER),
        (lambda x: jnp.exp(x), math.inf, Dependence.OTHER),
    ],
)
def test_growth_and_linearity_are_read(function, degree, dependence):
    facts = read(function)
    assert (facts.degree, facts.marked) == (degree, dependence)
