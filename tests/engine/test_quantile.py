import os

import numpy as np
import pytest
from scipy import optimize

import jaxqueue as jq
from tests import oracles
from tests.checking import assert_close
from tests.queues import mm1

LAST = jq.Last("wait")


def pair(mean):
    return mm1(mean, 2)


def exact(tail, q, theta):
    """The quantile and its slope, where P(wait > x) = tail(x, θ)."""
    return oracles.derivatives(lambda t: optimize.brentq(lambda x: tail(x, t) - 1 + q, -9, 99), theta, 1)


def second_customer(x, mean):
    return mean / (1 + mean) * np.exp(-x / mean)


def test_the_last_customer_and_all_customers_have_their_own_quantiles():
    results = jq.derivatives(pair, 1.0, {"last": jq.Quantile(LAST, 0.9), "all": jq.Quantile("wait", 0.9)}, order=1)
    assert_close(results["last"], exact(second_customer, 0.9, 1.0), [0.015, 0.04])
    assert_close(results["all"], exact(lambda x, mean: second_customer(x, mean) / 2, 0.9, 1.0), [0.015, 0.04])
    assert "not a mean" in results["last"].caveats[0]


def test_the_steady_state_matches_mm1():
    result = jq.derivatives(lambda mean: mm1(mean, None), 0.5, jq.Quantile("wait", 0.9), order=1, paths=10_000)
    assert_close(result, exact(lambda x, s: s * np.exp(x - x / s), 0.9, 0.5), [0.01, 0.1])


def test_a_quantile_inside_the_atom_is_zero_and_stays_there():
    assert_close(jq.derivatives(pair, 1.0, jq.Quantile(LAST, 0.3), order=1), [0, 0], 1e-5)


@pytest.mark.parametrize("q", [0.501, 0.505])
def test_a_quantile_too_near_the_edge_of_the_atom_is_refused(q):
    with pytest.raises(ValueError, match="jumps"):
        jq.derivatives(pair, 1.0, jq.Quantile(LAST, q), order=1)


def test_a_quantile_clear_of_the_atom_is_right():
    result = jq.derivatives(pair, 1.0, jq.Quantile(LAST, 0.52), order=1)
    assert_close(result, exact(second_customer, 0.52, 1.0), [0.005, 0.04])


@pytest.mark.skipif(not os.environ.get("JAXQUEUE_SLOW_TESTS"), reason="Takes a minute. Set JAXQUEUE_SLOW_TESTS=1.")
def test_the_standard_errors_are_honest_over_many_seeds():
    results = [jq.derivatives(pair, 1.0, jq.Quantile(LAST, 0.9), order=1, seed=seed) for seed in range(40)]
    z = np.array([(np.array(r.mean) - exact(second_customer, 0.9, 1.0)) / r.stderr for r in results])
    assert np.all(np.abs(z.mean(0)) < 4.5 / np.sqrt(len(z)))
    assert np.all(np.abs(z.std(0, ddof=1) - 1) < 4 / np.sqrt(2 * len(z)))


def test_a_quantile_inside_an_atom_that_moves_goes_with_it():
    def queue(value):
        return jq.Queue(arrival=jq.Exponential(mean=1.0), service=jq.Deterministic(value=value), customers=2)

    assert_close(jq.derivatives(queue, 0.7, jq.Quantile("sojourn", 0.4), order=1), [0.7, 1], 1e-3)


def test_a_second_derivative_is_refused():
    with pytest.raises(ValueError, match="order=1"):
        jq.derivatives(pair, 1.0, jq.Quantile("wait", 0.9))
