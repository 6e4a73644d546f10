"""GI/Erlang/1, against closed forms and the lattice oracle."""

import jax
import mpmath
import numpy as np
import pytest
from scipy import stats

from jaxqueue import exact
from jaxqueue.distributions import Deterministic, Exponential, LogNormal, Uniform
from tests import oracles


def with_derivatives(function, theta, order):
    def stack(lower):
        return lambda theta: jax.numpy.append(function(theta), jax.jacfwd(lower)(theta))

    nested = function
    for _ in range(order):
        nested = stack(nested)
    return jax.jit(nested)(theta)


def test_waits_and_derivatives_in_the_service_mean_match_the_oracle():
    def waits(mean):
        return exact.erlang_wait(arrival=LogNormal(mean=1.0, cv=0.5), service_mean=mean, phases=2, customers=6)

    def oracle(mean):
        gaps = stats.lognorm(np.sqrt(np.log(1.25)), scale=1.25**-0.5)
        return oracles.expected(gaps=gaps, services=stats.gamma(2, scale=mean / 2), customers=6).sum()

    result = with_derivatives(lambda mean: waits(mean).sum(), 0.7, 3)
    np.testing.assert_allclose(result, oracles.derivatives(oracle, 0.7), rtol=1e-4)


def test_a_tail_and_its_derivatives_in_the_gaps_match_the_oracle():
    def tail(high):
        return exact.erlang_wait(arrival=Uniform(low=0.2, high=high), service_mean=0.7, customers=6, tail=1.5)[-1]

    def oracle(high):
        gaps, services = stats.uniform(0.2, high - 0.2), stats.expon(scale=0.7)
        return oracles.expected(lambda wait: wait > 1.5, gaps=gaps, services=services, customers=6)[-1]

    np.testing.assert_allclose(with_derivatives(tail, 1.8, 2), oracles.derivatives(oracle, 1.8, 2), rtol=1e-4)


def test_poisson_arrivals_give_the_pollaczek_khinchine_wait_and_its_derivatives():
    wait = lambda rate: exact.erlang_wait(arrival=Exponential(rate=rate), service_mean=0.9, phases=3)
    closed = lambda rate: 0.81 * rate / (1 - 0.9 * rate) * (1 + 1 / 3) / 2
    np.testing.assert_allclose(jax.jit(jax.grad(jax.grad(wait)))(1.0), float(mpmath.diff(closed, 1, 2)), rtol=1e-6)


def test_fixed_gaps_give_the_geometric_steady_state():
    delayed = float(mpmath.findroot(lambda z: z - mpmath.exp((z - 1) / 0.8), 0.5))
    result = exact.erlang_wait(arrival=Deterministic(value=1.0), service_mean=0.8, tail=2.0)
    np.testing.assert_allclose(result, delayed * np.exp(-2 * (1 - delayed) / 0.8), rtol=1e-10)


def test_a_long_run_with_long_tailed_gaps_reaches_the_steady_state_in_float32():
    with jax.enable_x64(False):
        queue = {"arrival": LogNormal(mean=1.0, cv=2.0), "service_mean": 0.4, "phases": 2, "tail": 1.0}
        last, steady = exact.erlang_wait(**queue, customers=200)[-1], exact.erlang_wait(**queue)
    np.testing.assert_allclose(last, steady, rtol=1e-5)


def test_what_the_chain_cannot_answer_is_refused():
    with pytest.raises(ValueError, match=r"load below 1, but it is 1\.2\."):
        exact.erlang_wait(arrival=Exponential(rate=1.2), service_mean=1.0)
    with pytest.raises(ValueError, match="load below 1"):
        exact.erlang_wait(arrival=LogNormal(mean=1.0, cv=0.8), service_mean=1.0)
    with pytest.raises(ValueError, match="same for every gap"):
        exact.erlang_wait(arrival=Exponential(mean=np.array([1.0, 2.0])), service_mean=0.5, customers=3)
    with pytest.raises(TypeError, match="arrival must be a distribution"):
        exact.erlang_wait(arrival=1.0, service_mean=0.5)
