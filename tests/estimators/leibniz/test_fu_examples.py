"""The five examples of Fu's paper (arXiv 2604.02900). In each, θ is in the first service time alone."""

import numpy as np
import pytest
from scipy import stats

import jaxqueue as jq
from tests import oracles
from tests.checking import assert_close, misses

CUSTOMERS = 4
RENEWAL = jq.LogNormal(mean=1.0, cv=0.8), stats.lognorm(np.sqrt(np.log(1.64)), scale=1.64**-0.5)
POISSON = jq.Exponential(rate=1.0), stats.expon()
LATER = jq.Exponential(mean=0.6), stats.expon(scale=0.6)


def estimate(arrival, first, later=LATER[0], **options):
    def queue(theta):
        return jq.Queue(arrival=arrival, service=later, first_service=first(theta), customers=CUSTOMERS)

    return jq.derivatives(queue, 1.0, jq.Each("wait"), order=3, paths=400_000, **options)


def exact(gaps, first, later=(LATER[1],) * (CUSTOMERS - 1)):
    def waits(theta):
        services = [first(theta), *later]
        return oracles.expected(gaps=gaps, services=services, customers=CUSTOMERS, spacing=2.0**-9)

    return oracles.derivatives(waits, 1.0, radius=0.2)


@pytest.mark.parametrize(
    ("first", "law"),
    [
        (lambda t: jq.Uniform(low=t - 0.5, high=t + 0.5), lambda t: stats.uniform(t - 0.5, 1.0)),
        (lambda t: jq.Exponential(mean=t), lambda t: stats.expon(scale=t)),
        (lambda t: jq.Uniform(low=0.0, high=2 * t), lambda t: stats.uniform(0.0, 2 * t)),
    ],
    ids=["1: uniform location", "2: exponential scale", "3: uniform scale"],
)
def test_examples_1_to_3_are_unbiased_to_order_3_where_autodiff_gives_zero(first, law):
    truth = exact(RENEWAL[1], law)
    assert_close(estimate(RENEWAL[0], first, method=jq.Leibniz()), truth, [0.003, 0.003, 0.003, 0.01])
    with pytest.warns(jq.BiasWarning):
        autodiff = estimate(RENEWAL[0], first, method=jq.IPA())
    assert_close(autodiff, truth[:2], 0.003)
    assert not np.any(autodiff.mean[2:]) and misses(autodiff, 2, truth[2]) and misses(autodiff, 3, truth[3])


def test_example_4_has_no_variance_for_customer_2():
    later = jq.Deterministic(value=np.array([9.0, 0.5, 0.8, 0.3]))
    result = estimate(RENEWAL[0], lambda t: jq.Deterministic(value=t), later, method=jq.Leibniz())
    density, step = RENEWAL[1].pdf, 1e-5
    assert result.stderr[2][1] == 0 and result.stderr[3][1] == 0
    assert result.mean[2][1] == pytest.approx(density(1.0), rel=1e-5)
    assert result.mean[3][1] == pytest.approx((density(1 + step) - density(1 - step)) / (2 * step), rel=1e-5)
    assert np.all(result.stderr[2][2:] > 0)
    assert_close(result, exact(RENEWAL[1], lambda t: t, [0.5, 0.8, 0.3]), [0.002, 0.002, 0.002, 0.01])


def test_example_5_with_poisson_arrivals_matches_the_closed_form():
    result = estimate(POISSON[0], lambda t: jq.Exponential(mean=t**2), method=jq.Leibniz())
    truth = exact(POISSON[1], lambda t: stats.expon(scale=t**2))
    # Customer 2 waits θ⁴ / (1 + θ²) on average.
    np.testing.assert_allclose(truth[:, 1], [0.5, 1.5, 2.5, 0.0], atol=1e-3)
    assert_close(result, truth, [0.003, 0.005, 0.01, 0.05])
