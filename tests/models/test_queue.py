import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxqueue as jq
from tests import oracles
from tests.checking import assert_close
from tests.queues import mm1, mm1_exact


def fixed(gap, service, **options):
    queue = jq.Queue(arrival=jq.Deterministic(value=gap), service=jq.Deterministic(value=service), **options)
    return jq.simulate(queue, jax.random.key(0))


@pytest.mark.parametrize("customers", [1, 2, 7])
def test_there_is_one_record_a_customer(customers):
    assert {field.shape for field in fixed(2.0, 1.0, customers=customers)} == {(customers,)}


def test_a_backlog_drains():
    np.testing.assert_array_equal(fixed(2.0, 1.0, customers=7, backlog=5).wait, [5, 4, 3, 2, 1, 0, 0])


def test_the_record_follows_times_that_vary_by_customer():
    record = fixed([1.0, 5.0], [2.0, 1.0, 4.0], customers=3)
    np.testing.assert_array_equal(record, [[0, 1, 0], [2, 2, 4], [0, 0, 3], [2, 3, 10]])


def test_first_service_replaces_the_first_alone():
    record = fixed(2.0, 1.0, customers=4, first_service=jq.Deterministic(value=4.0))
    np.testing.assert_array_equal(record.sojourn - record.wait, [4, 1, 1, 1])


def test_the_clock_does_not_drift_in_float32():
    assert fixed(0.1, 0.05, customers=100_001).departure[-1] == pytest.approx(10_000.05, rel=2e-7)


def test_warm_up_and_overload_match_their_exact_waits():
    def run(rate):
        measures = {"average": jq.Average("wait"), "last": jq.Last("wait")}
        return jq.derivatives(lambda rate: mm1(1.0, 100, 1 / rate), rate, measures, order=0)

    assert_close(run(0.9)["average"], [4.59354], 0.015)
    assert_close(run(0.9)["last"], [6.39923], 0.025)
    assert_close(run(1.2)["last"], [20.2766], 0.05)


def test_idle_time_and_departures_are_unbiased_to_order_3():
    measures = {"idle": jq.Total("idle"), "departure": jq.Last("departure"), "sojourn": jq.Last("sojourn")}
    results = jq.derivatives(mm1, 0.7, measures, order=3, paths=400_000)
    wait, service, arrival = mm1_exact()[:, -1], np.array([0.7, 1, 0, 0]), np.array([7, 0, 0, 0])
    bounds = [0.005, 0.01, 0.04, 0.5]
    assert_close(results["sojourn"], wait + service, bounds)
    assert_close(results["departure"], arrival + wait + service, bounds)
    assert_close(results["idle"], arrival + wait - 7 * service, bounds)


def test_parameters_that_vary_by_step_and_a_backlog_are_unbiased_to_order_3():
    gaps, services = np.array([0.5, 2.0, 1.0]), np.array([1.0, 0.3, 0.8, 0.5])

    def queue(theta):
        arrival, service = jq.Exponential(mean=gaps / theta), jq.Exponential(mean=services * theta**2)
        return jq.Queue(arrival=arrival, service=service, customers=4, backlog=0.5 * theta)

    def waits(theta):
        return oracles.expected(
            gaps=[stats.expon(scale=gap / theta) for gap in gaps],
            services=[stats.expon(scale=service * theta**2) for service in services],
            customers=4,
            backlog=0.5 * theta,
        )

    result = jq.derivatives(queue, 1.0, jq.Each("wait"), order=3, paths=1_000_000)
    assert_close(result, oracles.derivatives(waits, 1.0), [0.002, 0.005, 0.02, 0.15])


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        (lambda: {"customers": 0}, ValueError, "customers must be at least 1"),
        (lambda: {"customers": 2.5}, TypeError, "customers must be a whole number"),
        (lambda: {"servers": 0}, ValueError, "servers"),
        (lambda: {"backlog": -1}, ValueError, "backlog"),
        (lambda: {"backlog": jnp.nan}, ValueError, "backlog"),
        (lambda: {"service": 0.7}, TypeError, "service"),
        (lambda: {"first_service": 0.7}, TypeError, "first_service"),
        (lambda: {"arrival": jq.Exponential(mean=np.ones(3))}, ValueError, "customers - 1"),
        (lambda: {"service": jq.Exponential(mean=np.ones(2))}, ValueError, "needs 3"),
        (lambda: {"service": jq.Uniform(low=-1.0, high=1.0)}, ValueError, "zero or more"),
        (lambda: {"service": jq.Uniform(low=1.0, high=1.0)}, ValueError, "low < high"),
        (lambda: {"service": jq.Exponential(2.0)}, TypeError, "mean=.*rate="),
        (lambda: {"service": jq.Exponential(mean=2.0, rate=0.5)}, TypeError, "mean=.*rate="),
    ],
)
def test_bad_input_is_named(arguments, error, message):
    usual = {"arrival": jq.Exponential(rate=1.0), "service": jq.Exponential(mean=0.7), "customers": 3}
    with pytest.raises(error, match=message):
        jq.Queue(**usual | arguments())


def test_lognormal_service_has_the_mean_of_the_time_and_not_of_its_logarithm():
    def queue(mean):
        return jq.Queue(arrival=jq.Exponential(rate=1.0), service=jq.LogNormal(mean=mean, cv=0.2), customers=1)

    measure = jq.Last(lambda step: jnp.stack([jnp.log(step.sojourn), (jnp.log(step.sojourn) - 2.282975) ** 2]))
    assert_close(jq.derivatives(queue, 10.0, measure, order=0), [np.array([2.282975, 0.198042**2])], 0.001)
