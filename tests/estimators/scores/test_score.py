import numpy as np
import pytest
from scipy import stats

import jaxqueue as jq
from tests import oracles
from tests.checking import assert_close, misses
from tests.queues import mm1


def test_jumps_in_the_wait_and_the_idle_time_are_unbiased_to_order_3():
    def tail(level):
        def chances(mean):
            laws = {"gaps": stats.expon(), "services": stats.expon(scale=mean)}
            return oracles.expected(lambda wait: wait > level, **laws, customers=4)[-1]

        return oracles.derivatives(chances, 0.7)

    measures = {"late": jq.Last(lambda step: step.wait > 1), "idle": jq.Last(lambda step: step.idle > 0)}
    results = jq.derivatives(lambda mean: mm1(mean, 4), 0.7, measures, order=3, method=jq.Score(), paths=1_000_000)
    assert_close(results["late"], tail(1), [0.001, 0.003, 0.02, 0.1])

    def idle(mean):
        """The server is idle for customer 4 when that customer finds nobody, by the embedded chain."""
        done, found = 1 / (1 + mean), np.eye(5)[0]
        step = [[(1 - done) * done ** (i + 1 - j) * (0 < j <= i + 1) for j in range(5)] for i in range(5)]
        for _ in range(3):
            found = found @ step
            found[0] = 1 - found.sum()
        return found[0]

    assert_close(results["idle"], oracles.derivatives(idle, 0.7), [0.001, 0.003, 0.02, 0.1])


def test_a_support_that_moves_is_flagged_and_is_indeed_biased():
    def queue(high):
        return jq.Queue(arrival=jq.Exponential(mean=1.0), service=jq.Uniform(low=0.0, high=high), customers=1)

    with pytest.warns(jq.BiasWarning, match="support of Uniform moves"):
        result = jq.derivatives(queue, 2.0, jq.Last("sojourn"), order=1, method=jq.Score())
    assert result.unbiased == (True, False)
    assert misses(result, 1, 0.5)


def test_a_fixed_time_has_no_score():
    def queue(value):
        return jq.Queue(arrival=jq.Exponential(mean=1.0), service=jq.Deterministic(value=value), customers=3)

    with pytest.raises(ValueError, match="has no density"):
        jq.derivatives(queue, 0.7, jq.Last("wait"), order=1, method=jq.Score())
