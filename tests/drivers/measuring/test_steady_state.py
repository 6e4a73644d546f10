import numpy as np
import pytest

import jaxqueue as jq
from tests import oracles
from tests.checking import assert_close, misses
from tests.queues import mm1

MEASURES = {name: jq.SteadyState(name) for name in ("wait", "queue_length", "utilisation")}


def open_mm1(mean):
    return mm1(mean, None)


def test_a_load_of_nine_tenths_waits_9_where_the_first_100_customers_do_not():
    def queue(rate):
        return mm1(1.0, 100, 1 / rate)

    results = jq.derivatives(queue, 0.9, {"long": MEASURES["wait"], "short": jq.Average("wait")}, order=0, paths=4096)
    assert_close(results["long"], [9], 0.06)
    assert misses(results["short"], 0, 9)
    assert "warm-up" in results["long"].caveats[0]


def test_the_wait_the_queue_length_and_the_utilisation_match_mm1_in_both_rates():
    def queue(theta):
        return mm1(theta[0], None, 1 / theta[1])

    results = jq.derivatives(queue, np.array([0.5, 1.0]), MEASURES, paths=20_000)
    # The wait is λs² / (1 - λs), and the queue's length is λ times that.
    assert_close(results["wait"], [0.5, np.array([3, 1]), np.array([[16, 8], [8, 2]])], [0.002, 0.015, 0.2])
    assert_close(results["queue_length"], [0.5, np.array([3, 1.5]), np.array([[16, 11], [11, 4]])], 0.2)
    assert_close(results["utilisation"], [0.5, np.array([1, 0.5]), np.array([[0, 1], [1, 0]])], 0.02)


def test_a_tail_probability_is_found_by_scores():
    result = jq.derivatives(open_mm1, 0.5, jq.SteadyState(lambda step: step.wait > 1), paths=400_000)
    assert result.method == jq.Score()
    assert_close(result, oracles.derivatives(lambda s: s * np.exp(1 - 1 / s), 0.5, 2), [0.001, 0.01, 0.2])


def test_a_heavy_tail_with_enough_moments_matches_pollaczek_khinchine():
    def queue(mean):
        return jq.Queue(arrival=jq.Exponential(mean=1.0), service=jq.Pareto(mean=mean, shape=4.5))

    second_moment = 1 + 1 / (4.5 * 2.5)
    result = jq.derivatives(queue, 0.5, MEASURES["wait"])
    assert_close(result, second_moment * np.array([0.25, 1.5, 8]), [0.001, 0.005, 0.05])


@pytest.mark.parametrize("load", [1.0, 1.2])
def test_an_overload_is_refused_naming_the_load(load):
    with pytest.raises(ValueError, match=f"The load is {load:g}\\."):
        jq.derivatives(lambda rate: mm1(1.0, None, 1 / rate), load, MEASURES["wait"])


def test_a_load_too_near_1_is_refused_at_once():
    with pytest.raises(ValueError, match="too long"):
        jq.derivatives(open_mm1, 0.99999, MEASURES["wait"])


def test_what_grows_or_varies_by_step_has_no_steady_state():
    with pytest.raises(ValueError, match="grows for ever"):
        jq.derivatives(open_mm1, 0.5, jq.SteadyState(lambda step: step.departure - step.wait))
    with pytest.raises(ValueError, match="vary by step"):
        jq.derivatives(lambda mean: mm1(mean * np.ones(8)), 0.5, MEASURES["wait"])


def test_a_finite_measure_needs_a_length():
    with pytest.raises(ValueError, match="customers"):
        jq.derivatives(open_mm1, 0.5, jq.Last("wait"))
