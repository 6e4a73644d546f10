import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxqueue as jq
from tests import oracles
from tests.checking import assert_close, misses

TAIL = jq.Last(lambda step: step.wait > 1.0)


def mm1(customers):
    def queue(rates):
        arrival, service = jq.Exponential(rate=rates[0]), jq.Exponential(rate=rates[1])
        return jq.Queue(arrival=arrival, service=service, customers=customers)

    return queue


def exact(function, theta):
    with jax.enable_x64(True):
        return [
            np.asarray(f(jnp.asarray(theta)))
            for f in (function, jax.jacfwd(function), jax.jacfwd(jax.jacfwd(function)))
        ]


def test_a_jump_in_both_rates_at_every_step_is_right_where_autodiff_is_not():
    theta, measure = np.array([1.0, 1.4]), jq.Each(lambda step: step.wait > 1.0)
    truth = exact(lambda t: jq.exact.mm1_wait(arrival_rate=t[0], service_rate=t[1], customers=4, tail=1.0), theta)
    assert_close(jq.derivatives(mm1(4), theta, measure, method=jq.Weak()), truth, [0.002, 0.004, 0.012])
    with pytest.warns(jq.BiasWarning):
        assert misses(jq.derivatives(mm1(4), theta, measure, order=1, method=jq.IPA()), 1, truth[1])


def test_sampled_placements_give_a_useful_second_derivative_on_200_customers():
    truth = exact(lambda t: jq.exact.mm1_wait(arrival_rate=1.0, service_rate=t, customers=200).mean(), 1.43)
    result = jq.derivatives(lambda t: mm1(200)([1.0, t]), 1.43, jq.Average("wait"), method=jq.Weak(), paths=40_000)
    assert_close(result, truth, [0.01, 0.05, 0.02 * truth[2]])


def test_weights_and_scales_of_every_family_move_together():
    def queue(t):
        parts = [
            jq.Shifted(jq.Gamma(mean=t, shape=0.5), by=0.1),
            jq.Weibull(mean=2 * t, cv=1.0),
            jq.Deterministic(value=0.0),
        ]
        service = jq.Mixture(parts, weights=[t, 0.2, 0.8 - t])
        return jq.Queue(arrival=jq.Gamma(mean=2 * t, shape=2.0), service=service, customers=3)

    def wait(t):
        parts = [stats.gamma(0.5, loc=0.1, scale=2 * t), stats.expon(scale=2 * t), 0.0]
        services = oracles.Mixture(parts, [t, 0.2, 0.8 - t])
        return oracles.expected(lambda w: w, gaps=stats.gamma(2.0, scale=t), services=services, customers=3)[-1]

    result = jq.derivatives(queue, 0.5, jq.Last("wait"), method=jq.Weak())
    assert_close(result, oracles.derivatives(wait, 0.5)[:3], [0.003, 0.01, 0.05])


def test_a_probability_of_zero_gives_the_polynomial_with_no_variance_and_is_the_default():
    def queue(chance):
        return jq.Queue(arrival=jq.Deterministic(value=0.4), service=jq.Bernoulli(probability=chance), customers=4)

    chance = np.polynomial.Polynomial([0, 1])
    polynomial = sum(
        jq.replay([0, 0.4, 0.8, 1.2], [*services, 0]).wait[-1]
        * chance ** sum(services)
        * (1 - chance) ** (3 - sum(services))
        for services in itertools.product([0, 1], repeat=3)
    )
    result = jq.derivatives(queue, 0.0, jq.Last("wait"), order=3, paths=100)
    assert result.method == jq.Weak()
    assert_close(result, [polynomial.deriv(k)(0.0) for k in range(4)], 0.0)


def test_the_default_for_a_jump_is_the_quieter_of_weak_and_score():
    def run(method):
        return jq.derivatives(lambda t: mm1(4)([1.0, t]), 1.4, TAIL, method=method)

    assert run(None).method == jq.Weak()
    assert run(None).stderr[2] < run(jq.Score()).stderr[2]


def test_a_family_without_a_weak_derivative_is_refused_with_the_methods_that_work():
    def queue(mean):
        return jq.Queue(arrival=jq.Exponential(mean=1.0), service=jq.LogNormal(mean=mean, cv=0.5), customers=3)

    with pytest.raises(ValueError, match=r"LogNormal has no weak.*jq.Leibniz\(\), jq.Hybrid\(\), jq.Score\(\)"):
        jq.derivatives(queue, 0.7, jq.Last("wait"), method=jq.Weak())
