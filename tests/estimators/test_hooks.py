"""A method of a user's own."""

import jax.numpy as jnp
import pytest

import jaxqueue as jq
from tests.checking import assert_close


class LikelihoodRatio(jq.Method):
    def unbiased_order(self, pathwise, score):
        return score

    def start(self):
        return 0.0  # the log likelihood ratio of the draws so far

    def take(self, total, moving, held, log_ratio):
        return total + log_ratio, held

    def report(self, total, value):
        return value * jnp.exp(total)


def pair(mean):
    return jq.Queue(arrival=jq.Exponential(mean=1.0), service=jq.Exponential(mean=mean), customers=2)


WAITS = jq.Last(lambda step: step.wait > 0)  # with probability mean / (1 + mean)


def test_a_plain_likelihood_ratio_finds_the_derivatives_of_a_probability():
    result = jq.derivatives(pair, 1.0, WAITS, order=2, method=LikelihoodRatio())
    assert_close(result, [0.5, 0.25, -0.25], 0.02)
    assert result.method == LikelihoodRatio()


def test_it_warns_with_the_reason_of_the_order_that_it_took():
    def queue(high):
        return jq.Queue(arrival=jq.Exponential(mean=1.0), service=jq.Uniform(low=0.0, high=high), customers=2)

    with pytest.warns(jq.BiasWarning, match=r"LikelihoodRatio is biased from order 1.*support of Uniform"):
        jq.derivatives(queue, 1.0, WAITS, order=1, method=LikelihoodRatio(), paths=100)


def test_an_option_that_has_changed_is_not_served_by_an_old_kernel():
    class Scaled(LikelihoodRatio):
        factor = 1.0

        def report(self, total, value):
            return self.factor * value

    method = Scaled()
    once = jq.derivatives(pair, 1.0, WAITS, order=0, method=method, paths=100).mean[0]
    method.factor = 2.0
    assert jq.derivatives(pair, 1.0, WAITS, order=0, method=method, paths=100).mean[0] == pytest.approx(2 * once)


def test_missing_members_are_named():
    with pytest.raises(TypeError, match="must define unbiased_order, start, take, report"):
        jq.derivatives(pair, 1.0, WAITS, method=jq.Method())
