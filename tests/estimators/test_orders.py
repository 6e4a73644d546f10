"""Leibniz past the third order, against rational functions that are differentiated in 60 digits."""

import itertools

import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from scipy import stats

import jaxqueue as jq
from tests import oracles
from tests.checking import assert_close
from tests.queues import mm1


def found(service, gap, customers):
    """The chance that the last M/M/1 customer finds each number of others."""
    done, chances = gap / (service + gap), [1]
    for _ in range(customers - 1):
        busy = [
            sum(p * (1 - done) * done ** (i + 1 - j) for i, p in enumerate(chances) if i + 1 >= j)
            for j in range(1, len(chances) + 1)
        ]
        chances = [1 - sum(busy), *busy]
    return chances


# Each measure, and its mean for a customer who finds n others.
MEASURES = {
    "wait": (lambda r: r.wait, lambda n, s: n * s),
    "cube": (lambda r: r.wait**3, lambda n, s: n * (n + 1) * (n + 2) * s**3),
    "discount": (lambda r: jnp.exp(-r.sojourn), lambda n, s: (1 + s) ** -(n + 1)),
}


def exact(name, customers, counts):
    def mean(service, gap):
        return sum(p * MEASURES[name][1](n, service) for n, p in enumerate(found(service, gap, customers)))

    with mpmath.workdps(60):
        return float(mpmath.diff(mean, (0.7, 1.0), counts))


def test_mixed_partials_of_nonlinear_measures_are_unbiased_to_order_4():
    measures = {name: jq.Last(MEASURES[name][0]) for name in ("cube", "discount")}
    results = jq.derivatives(
        lambda t: mm1(t[0], 3, t[1]), np.array([0.7, 1.0]), measures, order=4, method=jq.Leibniz(), paths=1_000_000
    )
    for name, bound in (("cube", 5.0), ("discount", 0.1)):
        indices = [list(itertools.product([0, 1], repeat=k)) for k in range(5)]
        tensors = [np.array([exact(name, 3, (i.count(0), i.count(1))) for i in order]) for order in indices]
        assert_close(results[name], tensors, bound)


def test_the_third_customer_is_unbiased_to_order_6():
    measures = {name: jq.Last(MEASURES[name][0]) for name in ("wait", "discount")}
    results = jq.derivatives(lambda mean: mm1(mean, 3), 0.7, measures, order=6, method=jq.Leibniz(), paths=8_000_000)
    for name, result in results.items():
        values = [exact(name, 3, (k, 0)) for k in range(7)]
        # A derivative may happen to lie near 0, so the scale is the largest one so far.
        assert_close(result, values, 0.15 * np.maximum.accumulate(np.abs(values)))


def test_fixed_gaps_and_a_mixture_of_services_are_unbiased_to_order_4():
    def queue(gap):
        parts = [jq.LogNormal(mean=0.6, cv=0.75), jq.LogNormal(mean=1.2, cv=0.75)]
        return jq.Queue(arrival=jq.Deterministic(value=gap), service=jq.Mixture(parts, weights=[0.6, 0.4]), customers=3)

    def square(gap):
        parts = [stats.lognorm(np.sqrt(np.log1p(0.75**2)), scale=mean / 1.25) for mean in (0.6, 1.2)]
        services = oracles.Mixture(parts, [0.6, 0.4])
        return oracles.expected(np.square, gaps=gap, services=services, customers=3, spacing=2.0**-9)[-1]

    result = jq.derivatives(queue, 1.0, jq.Last(lambda r: r.wait**2), order=4, paths=1_000_000)
    values = oracles.derivatives(square, 1.0, order=4)
    assert result.method == jq.Leibniz()
    assert_close(result, values, 0.03 * np.abs(values))


def test_an_order_past_10_is_refused_before_the_model_is_built():
    with pytest.raises(ValueError, match=r"order.*10"):
        jq.derivatives(lambda theta: pytest.fail("The model was built."), 0.7, jq.Last("wait"), order=11)
