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


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_a_quantile_is_the_same_in_any_unit(unit):
    result = jq.derivatives(lambda mean: mm1(mean, 2, unit), unit, jq.Quantile(LAST, 0.9), order=1)
    value, slope = exact(second_customer, 0.9, 1.0)
    assert abs(result.mean[0] / unit - value) < 4.5 * result.stderr[0] / unit < 0.07
    assert_close(result, {1: slope}, 0.04)


def minutes(gap):
    return jq.Queue(arrival=jq.Deterministic(value=gap), service=jq.Empirical(np.arange(1, 41.0)), customers=2)


@pytest.mark.parametrize(("q", "service"), [(0.905, 37), (0.62, 25)])
def test_a_quantile_on_a_lattice_is_a_point_of_it_and_moves_with_it(q, service):
    assert_close(jq.derivatives(minutes, 10.5, jq.Quantile(LAST, q), order=1), [service - 10.5, -1], [0.3, 1e-3])


def test_a_share_at_a_step_of_a_lattice_has_an_error_that_spans_the_step():
    result = jq.derivatives(minutes, 10.5, jq.Quantile(LAST, 0.9), order=1)
    assert result.mean[0] in (25.5, 26.5)
    assert result.stderr[0] >= 1 / 4.5


def test_an_atom_that_splits_as_theta_moves_has_no_gradient():
    def queue(gap):
        service = jq.Mixture([jq.Deterministic(value=3.0), jq.Deterministic(value=4.0)], weights=[0.5, 0.5])
        return jq.Queue(arrival=jq.Deterministic(value=gap), service=service, customers=3)

    # A wait of 2 is 4 less one gap for the second customer, and 6 less two gaps for the third.
    with pytest.raises(ValueError, match="do not all move alike"):
        jq.derivatives(queue, 2.0, jq.Quantile("wait", 0.6), order=1)


def test_steps_that_share_an_atom_and_part_company_have_no_gradient():
    def book(gaps):
        return jq.Queue(arrival=jq.Deterministic(value=gaps), service=jq.Deterministic(value=1.0), customers=4)

    with pytest.raises(ValueError, match="do not all move alike"):
        jq.derivatives(book, np.array([0.5, 1.0, 1.0]), jq.Quantile("wait", 0.6), order=1, paths=1000)


def project(theta):
    activities = {"a": jq.Deterministic(value=theta[0]), "b": jq.Exponential(mean=theta[1])}
    return jq.Project(activities=activities, after={"b": ["a"]})


@pytest.mark.parametrize("offset", [1e4, 1e7])
def test_a_quantile_far_from_zero_is_right_even_where_float32_rounds_its_spread_away(offset):
    result = jq.derivatives(project, np.array([offset, 0.1]), jq.Quantile(jq.Last("departure"), 0.9), order=1)
    assert abs(result.mean[0] - offset - 0.1 * np.log(10)) < 4.5 * result.stderr[0] < 0.01
    assert_close(result, {1: np.array([1, np.log(10)])}, 0.02)


def test_a_quantile_of_a_tail_with_no_variance_is_right():
    def queue(mean):
        return jq.Queue(arrival=jq.Deterministic(value=1.0), service=jq.Pareto(mean=mean, shape=1.2), customers=2)

    service = 100 ** (1 / 1.2) / 6
    assert_close(jq.derivatives(queue, 1.0, jq.Quantile(LAST, 0.99), order=1), [service - 1, service], 0.6)


@pytest.mark.parametrize("name", ["queue_length", "utilisation"])
@pytest.mark.parametrize(
    "measure",
    [jq.Last, jq.Each, jq.Total, lambda x: jq.Quantile(x, 0.9), lambda x: jq.Quantile(jq.SteadyState(x), 0.9)],
)
def test_what_has_only_a_mean_has_no_quantile_and_no_single_values(name, measure):
    with pytest.raises(ValueError, match="only as a mean"):
        jq.derivatives(pair, 0.5, measure(name), order=0)
