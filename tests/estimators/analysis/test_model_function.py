from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import jaxqueue as jq
from jaxqueue.estimators.analysis.analysis import Analysis
from tests.checking import assert_close, assert_mean_close

E, WAIT = jq.Exponential, jq.Last("wait")


def pair(mean):
    """The second customer waits mean² / (1 + mean)."""
    return jq.Queue(arrival=E(mean=1.0), service=E(mean=mean), customers=2)


def at_kink(function, theta, order=2):
    return Analysis(lambda flat: pair(2 + function(flat[0])), np.array([theta]), order).at_kink


def both(t):
    return jnp.stack([t, 1.0])


@pytest.mark.parametrize(
    "function",
    [
        lambda t: jnp.interp(t, jnp.array([0.0, 1, 2]), jnp.array([1, 0.7, 0.65])),
        lambda t: lax.cummax(both(t))[1],
        lambda t: lax.cummin(both(t))[1],
        lambda t: jnp.sort(both(t))[0],
        lambda t: lax.top_k(both(t), 1)[0][0],
        lambda t: both(t).argmax() + t,
        lambda t: jnp.ones(1).at[0].max(t)[0],
        lambda t: t % 1,
        lambda t: jax.nn.relu(t - 1),
        lambda t: lax.cond(True, lambda: jnp.abs(t - 1), lambda: t),
        lambda t: jax.checkpoint(jnp.abs)(t - 1),
        lambda t: lax.while_loop(lambda x: x < t, lambda x: x + 0.5, 0.0) + t,
        lambda t: jnp.maximum(t - 1, 0) ** 2,
    ],
)
def test_a_kink_at_theta_is_found_in_any_operation_and_only_there(function):
    assert at_kink(function, 1.0)
    assert not at_kink(function, 1.2)


@pytest.mark.parametrize(
    ("function", "order"),
    [
        (jax.nn.softplus, 3),
        (lambda t: jax.nn.softmax(jnp.stack([t, 0.0, 0.0]))[0], 3),
        (lambda t: jax.nn.logsumexp(jnp.stack([t, 0.0])), 3),
        (lambda t: jnp.logaddexp(t, -t), 3),
        (lambda t: jnp.hypot(t + 1, 1.0), 2),
        (jax.nn.elu, 1),
        (lambda t: jnp.maximum(t, 0) ** 2, 1),
    ],
)
def test_a_tie_that_leaves_no_kink_raises_no_alarm(function, order):
    assert not at_kink(function, 0.0, order)


def test_softplus_at_zero_has_the_right_second_derivative():
    exact = lambda t: jax.nn.softplus(t) ** 2 / (1 + jax.nn.softplus(t))
    result = jq.derivatives(lambda t: pair(jax.nn.softplus(t)), 0.0, WAIT)
    assert_close(result, [exact(0.0), jax.grad(exact)(0.0), jax.hessian(exact)(0.0)], 0.003)


def square(slope):
    @jax.custom_jvp
    def function(x):
        return x * x

    function.defjvp(lambda primals, tangents: (function(*primals), slope(*primals) * tangents[0]))
    return function


def test_a_wrong_rule_in_the_model_function_is_refused():
    with pytest.raises(ValueError, match="does not give that function's own slope"):
        jq.derivatives(lambda t: pair(square(lambda x: x)(t)), 0.7, WAIT)


def test_a_wrong_rule_in_the_measure_is_not_followed():
    one = lambda mean: jq.Queue(arrival=E(mean=1.0), service=E(mean=mean), customers=1)
    for slope in (lambda x: jnp.clip(2 * x, 0, 3), lambda x: 2 * x):
        measure = jq.Last(lambda step, slope=slope: square(slope)(step.sojourn))
        assert_close(jq.derivatives(one, 1.0, measure, order=1), [2, 4], 0.1)


class Visit(NamedTuple):
    wait: jax.Array


class Paced(jq.Model):
    duration: Callable
    length: int = eqx.field(static=True, default=2)

    def inputs(self):
        return {"gap": E(mean=1.0), "work": E(mean=1.0)}

    def init(self):
        return 0.0

    def step(self, wait, draws):
        return jnp.maximum(wait + self.duration(draws["work"]) - draws["gap"], 0.0), Visit(wait)


class Warped(jq.Distribution):
    warp: Callable = eqx.field(static=True)

    def quantile(self, u):
        return self.warp(-jnp.log1p(-u))


@pytest.mark.parametrize(
    "model",
    [
        lambda t: Paced(lambda work: t * work),
        lambda t: jq.Queue(arrival=E(mean=1.0), service=Warped(lambda x: t * x), customers=2),
    ],
)
def test_a_closure_over_theta_is_refused_in_words(model):
    with pytest.raises(ValueError, match="closes over theta"):
        jq.derivatives(model, 0.7, WAIT, order=1)


def test_the_cure_for_a_closure_works_and_may_divide_by_one_less_theta():
    model = lambda t: Paced(jax.tree_util.Partial(lambda t, work: work / (1 - t), t))
    assert_close(jq.derivatives(model, 0.5, WAIT, order=1), [4 / 3, 4 * (1 - 1 / 9)], 0.03)


def test_simulate_follows_a_closure_once_and_raises_the_second_time():
    wait = lambda t, key: jq.simulate(Paced(lambda work: t * work), key).wait[-1]
    keys = jax.random.split(jax.random.key(0), 20_000)
    assert_mean_close(jax.vmap(jax.grad(wait), (None, 0))(0.7, keys), 1 - 1 / 1.7**2, 0.01)
    with pytest.raises(ValueError, match="order 2 would be biased"):
        jax.hessian(wait)(0.7, keys[0])


def test_a_mixture_whose_weights_move_gives_a_smooth_queue_length():
    def model(p):
        gaps = jq.Mixture([E(mean=0.5), E(mean=2.0)], weights=[p, 1 - p])
        return jq.Queue(arrival=gaps, service=E(mean=0.5), customers=2)

    exact = lambda p: (p * 0.25 + (1 - p) * 0.1) / 2 / (0.5 * p + 2 * (1 - p))
    assert_close(
        jq.derivatives(model, 0.5, jq.Average("queue_length"), order=1), [exact(0.5), jax.grad(exact)(0.5)], 0.003
    )
