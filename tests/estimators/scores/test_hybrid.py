import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxqueue as jq
from tests import oracles
from tests.checking import assert_close, misses
from tests.queues import mm1


def test_a_kink_is_unbiased_to_order_3_and_a_jump_is_flagged():
    def exact(g):
        def last(mean):
            return oracles.expected(g, gaps=stats.expon(), services=stats.expon(scale=mean), customers=4)[-1]

        return oracles.derivatives(last, 0.7)

    measures = {"kink": jq.Last(lambda r: jnp.maximum(r.wait - 1, 0)), "jump": jq.Last(lambda r: r.wait > 1)}
    with pytest.warns(jq.BiasWarning, match="jump"):
        results = jq.derivatives(lambda m: mm1(m, 4), 0.7, measures, order=3, method=jq.Hybrid(), paths=1_000_000)
    assert_close(results["kink"], exact(lambda wait: np.maximum(wait - 1, 0)), [0.001, 0.003, 0.02, 0.15])
    assert results["jump"].unbiased == (True, False, False, False)
    assert misses(results["jump"], 1, exact(lambda wait: wait > 1)[1])


def test_a_weight_and_a_mean_that_move_together_along_a_curve_are_unbiased_with_fixed_gaps():
    def queue(theta):
        parts = [jq.Deterministic(value=0.0), jq.Exponential(mean=jnp.exp(theta))]
        service = jq.Mixture(parts, weights=[theta**2, 1 - theta**2])
        return jq.Queue(arrival=jq.Deterministic(value=1.0), service=service, customers=4)

    def average(theta):
        services = oracles.Mixture([0.0, stats.expon(scale=np.exp(theta))], [theta**2, 1 - theta**2])
        return oracles.expected(gaps=1.0, services=services, customers=4, spacing=2.0**-8).mean()

    result = jq.derivatives(queue, 0.5, jq.Average("wait"), order=3, method=jq.Hybrid(), paths=2_000_000)
    assert_close(result, oracles.derivatives(average, 0.5), [0.002, 0.006, 0.03, 0.15])
