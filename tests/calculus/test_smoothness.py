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


def named(name, function):
    function.__name__ = name
    return jax.jit(function)


def with_rule(function, slope):
    ruled = jax.custom_jvp(function)
    ruled.defjvp(lambda primals, tangents: (ruled(*primals), slope(*primals) * tangents[0]))
    return ruled


def stable_softmax(x):
    weights = jnp.exp(x - x.max(axis=-1, keepdims=True))
    return weights / weights.sum(axis=-1, keepdims=True)


def table(x):
    return jnp.array([[x, 0.0], [1.0, 2 * x]])


SMOOTH = [
    lambda x: jnp.where(jnp.isfinite(row := x + jnp.array([-jnp.inf, 0])), row, 0).sum(),
    lambda x: 1 / (1 + (x - 1) * (x - 1)),
    lambda x: 1 / (1 + (v := table(x)[0] - 1) @ v),
    lambda x: x / (1 + jax.nn.softplus(1 - x)),
    lambda x: x / jax.nn.softplus(1 - x) + x / jax.nn.sigmoid(x - 1) + 1 / jnp.cosh(x - 1),
    lambda x: jax.nn.log_sigmoid(x - 1) + jnp.logaddexp(x, 2 - x) + jax.nn.gelu(x - 1) + jax.nn.silu(x - 1),
    lambda x: jax.vmap(jax.nn.softplus)(table(x) - 1).sum(),
    lambda x: jax.nn.softmax(table(x))[0, 0] + jax.nn.log_softmax(table(x), axis=0)[0, 0],
    lambda x: jax.nn.logsumexp(table(x), axis=1)[0] + jax.nn.logsumexp(table(x)),
    lambda x: stable_softmax(table(x))[0, 0],
    lambda x: jnp.nan_to_num(x) + jnp.nanmean(table(x)) + table(x).var(),
    lambda x: jax.checkpoint(jnp.sin)(x),
    lambda x: jnp.arcsin(jnp.tanh(x) / 2),
    with_rule(lambda x: x * x, lambda x: 2 * x),
    lambda x: 3 * x**2 - x,
    lambda x: jnp.exp(-x) / (1 + x),
    lambda x: jnp.log(1 + x) + jnp.sqrt(x + 0.1),
    lambda x: jax.nn.sigmoid(x - 2) + jax.nn.softplus(x - 2),
    lambda x: jnp.where(jnp.arange(2) > 0, x, x**2),
    lambda x: (jnp.floor(x), x)[1],
]
KINKED = [
    named("softplus", lambda x: jnp.maximum(x - 1, 0)),
    lambda x: jax.nn.leaky_relu(x - 1) + jax.nn.elu(x - 1),
    lambda x: jax.lax.cummax(table(x)[1])[1],
    lambda x: jax.lax.top_k(table(x)[1], 1)[0][0],
    lambda x: jnp.median(table(x)),
    lambda x: jnp.exp(table(x) - table(x).max()).sum(),
    with_rule(lambda x: x * x, lambda x: 2 * jax.lax.stop_gradient(x)),
    lambda x: jnp.maximum(x - 2, 0),
    lambda x: jnp.abs(x - 2),
    lambda x: jnp.clip(x, 1, 2),
    lambda x: jax.nn.relu(x - 2),
    lambda x: jnp.stack([x, 2 - x]).max(),
    continuous(lambda x: jnp.where(x > 2, x - 2, 0)),
]
JUMPING = [
    lambda x: jnp.isfinite(jnp.maximum((x - 1) * jnp.inf, 0)),
    lambda x: jnp.isfinite(jnp.maximum((x - 1) / 0, 0)),
    lambda x: jnp.isnan(jnp.sqrt(x - 1)),
    lambda x: jnp.isinf(jnp.exp(100 * x)),
    lambda x: jnp.isfinite(jnp.where(x > 1, jnp.inf, 0.0)),
    lambda x: jnp.nan_to_num(jnp.arccos(x) + 1),
    lambda x: jax.lax.sort_key_val(table(x)[1], jnp.arange(2.0))[1][0],
    lambda x: jax.lax.sort((jnp.floor(table(x)[1]), table(x)[0]), num_keys=2)[1][0],
    lambda x: jnp.tan(x),
    lambda x: jax.scipy.special.gammaln(x - 1),
    lambda x: x.astype(jnp.float16),
    lambda x: jnp.exp(x - jax.lax.stop_gradient(x)),
    lambda x: (e := jnp.exp(table(x) - jax.lax.stop_gradient(table(x).max(0))))[0, 0] / e.sum(1)[0],
    named("elu", lambda x: jnp.where(x > 1, x, 0)),
    named("jaxqueue_continuous", lambda x: jnp.where(x > 1, x, 0)),
    with_rule(lambda x: x * x, lambda x: x),
    with_rule(lambda x: jnp.round(x), jnp.ones_like),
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
        (lambda x: jnp.log(1 + jnp.exp(x)), 1, Dependence.OTHER),
        (lambda x: 1 / jnp.exp(-x), math.inf, Dependence.OTHER),
        (lambda x: jax.nn.softmax(table(x))[0, 0], 0, Dependence.OTHER),
    ],
)
def test_growth_and_linearity_are_read(function, degree, dependence):
    facts = read(function)
    assert (facts.degree, facts.marked) == (degree, dependence)
