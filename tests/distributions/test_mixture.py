"""Mixtures pick one component at each step."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxqueue as jq

KEY = jax.random.key(0)
DRAWS = 20_000


def fixed(*values):
    return [jq.Deterministic(value=value) for value in values]


def test_a_mixture_is_not_a_weighted_sum():
    law = jq.Mixture(fixed(0, 2), weights=[0.5, 0.5])
    assert law.moments() == (1, 1)
    draws = np.asarray(law.sample(KEY, (DRAWS,)))
    assert set(draws) == {0, 2}
    assert abs(draws.mean() - 1) < 4 / DRAWS**0.5


def test_nested_and_shifted_mixtures_follow_their_law():
    inner = jq.Mixture([jq.Exponential(mean=1), jq.Uniform(low=2, high=3)], weights=[0.25, 0.75])
    law = jq.Mixture([jq.Shifted(inner, by=1), jq.Exponential(mean=5)], weights=[0.6, 0.4])
    cdf = lambda x: 0.15 * stats.expon.cdf(x, 1) + 0.45 * stats.uniform.cdf(x, 3) + 0.4 * stats.expon.cdf(x, 0, 5)
    assert stats.kstest(law.sample(KEY, (DRAWS,)), cdf).pvalue > 1e-4
    square = 0.15 * 5 + 0.45 * 37 / 3 + 0.4 * 50
    assert_allclose(law.moments(), [3.875, square - 3.875**2])
    assert_allclose(law.expect(jnp.square), square, rtol=1e-5)
    assert law.support() == (0, np.inf)


def test_probabilities_may_vary_by_step_and_be_zero_or_one():
    probability = np.array([0, 0.3, 1])
    law = jq.Bernoulli(probability=probability)
    shares = np.asarray(law.sample(KEY, (DRAWS,))).mean(0)
    assert np.all(abs(shares - probability) <= 4 * np.sqrt(probability * (1 - probability) / DRAWS))
    assert_allclose(law._at(jnp.array(1)).moments(), [0.3, 0.21], rtol=1e-6)


def test_expectations_broadcast_when_only_some_parts_vary_by_step():
    mixed = jq.Mixture([jq.Exponential(mean=np.array([1.0, 3.0])), jq.Exponential(mean=5)], weights=[0.5, 0.5])
    assert_allclose(jq.Shifted(mixed, by=np.array([0.0, 1.0])).expect(lambda x: x), [3, 5], rtol=1e-5)


def test_a_component_that_is_never_picked_adds_no_variance():
    assert jq.Mixture([*fixed(1), jq.Pareto(mean=1, shape=1.5)], weights=[1, 0]).moments() == (1, 0)


def test_a_weight_is_differentiated_through_expect_and_refused_through_sample():
    law = lambda weight, value=2.0: jq.Mixture(fixed(0, value), weights=[1 - weight, weight])
    assert jax.grad(lambda weight: law(weight).expect(jnp.square))(0.3) == pytest.approx(4)
    with pytest.raises(ValueError, match="jumps as a probability moves"):
        jax.grad(lambda weight: law(weight).sample(KEY))(0.3)
    share = jax.jit(jax.grad(lambda *args: law(*args).sample(KEY, (DRAWS,)).mean(), 1))(0.3, 2.0)
    assert abs(share - 0.3) < 4 * (0.21 / DRAWS) ** 0.5
