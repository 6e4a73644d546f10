import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxqueue as jq
from jaxqueue.drivers import taylor_domain
from jaxqueue.drivers.run_setup import begin
from tests import breakdowns, oracles


def clinic(service_rate, arrival_rate=1.0):
    return jq.Queue(arrival=jq.Exponential(rate=arrival_rate), service=jq.Exponential(rate=service_rate), customers=6)


def exact_wait(service_rate, arrival_rate=1.0):
    return float(jq.exact.mm1_wait(arrival_rate=arrival_rate, service_rate=service_rate, customers=6)[-1])


@functools.cache
def fifth_order():
    return jq.taylor(clinic, 2.0, jq.Last("wait"), order=5, paths=1_000_000)


def test_the_series_about_zero_is_the_breakdown_networks_polynomial():
    series, thetas = jq.taylor(breakdowns.network, 0.0, jq.Last("departure"), order=6, paths=2), np.linspace(0, 1, 21)
    mean, stderr, truncation = series(thetas)
    assert series.derivatives.method == jq.Weak() and series.domain == (0, 1)
    np.testing.assert_allclose(mean, breakdowns.polynomial()(thetas), atol=1e-4)
    assert not stderr.any() and not truncation.any()


def test_order_5_is_within_one_percent_of_the_exact_wait():
    rates = np.linspace(1.6, 2.4, 9)
    exact, found = np.array([exact_wait(rate) for rate in rates]), fifth_order()(rates)
    np.testing.assert_allclose(found.mean, exact, rtol=0.01)
    assert np.all(found.stderr < 0.0025 * exact)
    assert abs(fifth_order()(1.6, order=1).mean / exact[0] - 1) > 0.05


@pytest.mark.parametrize("rate", [1.5, 2.5])
@pytest.mark.parametrize("order", [1, 2])
def test_the_truncation_estimate_has_the_size_of_the_error(rate, order):
    found = fifth_order()(rate, order=order)
    assert 0.1 * found.truncation < abs(found.mean - exact_wait(rate)) < found.truncation


def test_the_standard_error_uses_the_covariance_between_orders():
    # One customer's stay is θ times a unit exponential, so every path's series is exact, with deviation θ.
    def alone(mean):
        return jq.Queue(arrival=jq.Exponential(rate=1.0), service=jq.Exponential(mean=mean), customers=1)

    series, means = jq.taylor(alone, 1.0, jq.Last("sojourn"), order=1, paths=40_000), np.array([0.1, 1.0, 3.0])
    np.testing.assert_allclose(series(means).stderr, means / 200, rtol=0.04)
    assert series.domain is None


def test_a_dict_of_parameters_and_a_measure_with_entries():
    series = jq.taylor(lambda t: clinic(**t), {"service_rate": 2.0, "arrival_rate": 1.0}, jq.Each("wait"), order=3)
    found = series({"service_rate": 1.85, "arrival_rate": 1.1})
    exact = jq.exact.mm1_wait(arrival_rate=1.1, service_rate=1.85, customers=6)
    assert np.all(np.abs(found.mean - exact) <= 4.5 * found.stderr + 1e-6) and found.stderr.max() < 0.004
    assert series.domain is None
    with pytest.raises(ValueError, match="laid out like theta0"):
        series({"service_rate": 2.0})


def test_a_steady_state_has_a_series_but_no_domain():
    series = jq.taylor(clinic, 3.0, jq.SteadyState("wait"), paths=2048)
    found = series(3.1)
    assert abs(found.mean - 1 / (3.1 * 2.1)) < 4.5 * found.stderr < 0.01
    assert series.domain is None and "warm-up" in str(series)


FUNCTIONS = [
    lambda wait, xp: wait**2,
    lambda wait, xp: xp.exp(-wait),
    lambda wait, xp: wait <= 0.5,
    lambda wait, xp: wait > 2,
]


@pytest.mark.parametrize(("name", "theta0", "theta"), [("service_rate", 2.0, 1.8), ("arrival_rate", 1.0, 1.1)])
def test_moments_transforms_and_tails_of_the_wait_match_the_oracle(name, theta0, theta):
    def rates(value):
        return {"service_rate": 2.0, "arrival_rate": 1.0, name: value}

    measure = jq.Last(lambda step: jnp.array([g(step.wait, jnp) for g in FUNCTIONS]))
    series = jq.taylor(lambda value: clinic(**rates(value)), theta0, measure, order=3, method=jq.Score(), paths=400_000)
    services, gaps = (stats.expon(scale=1 / rate) for rate in rates(theta).values())
    exact = [
        oracles.expected(lambda w, g=g: g(w, np), gaps=gaps, services=services, customers=6)[-1] for g in FUNCTIONS
    ]
    found = series(theta)
    assert np.all(np.abs(found.mean - exact) < 4.5 * found.stderr) and np.all(found.stderr < 0.015 * np.array(exact))
    assert np.all(np.abs(series(theta, order=0).mean - exact) > 4.5 * found.stderr)
    assert series.domain == (0, 2 * theta0)


def queue(service, rate=1.0, **more):
    return jq.Queue(arrival=jq.Exponential(rate=rate), service=service, customers=3, **more)


def either(chance):
    return jq.Mixture([jq.Exponential(mean=1.0), jq.Exponential(mean=2.0)], weights=[chance, 1 - chance])


@pytest.mark.parametrize(
    ("model", "theta", "expected"),
    [
        (lambda t: clinic(t, t), 2.0, "(0, 4)"),
        (lambda t: queue(jq.Exponential(mean=1 / t)), 2.0, "(0, 4)"),
        (lambda t: queue(jq.Exponential(rate=jnp.array([1.0, t, 3.0]))), 2.0, "(0, 4)"),
        (lambda t: queue(either(t)), 0.3, "[0, 1]"),
        (lambda t: queue(either(t), t), 0.3, "(0, 0.6)"),
        (lambda t: queue(either(t), t), 0.8, "(0, 1]"),
        (lambda t: queue(either(t**2)), 0.3, "None"),
        (lambda t: queue(jq.Exponential(mean=t)), 1.0, "None"),
        (lambda t: clinic(2 * t), 2.0, "None"),
        (lambda t: clinic(jnp.minimum(t, 3.0)), 2.0, "None"),
        (lambda t: queue(jq.Deterministic(value=t), t), 2.0, "None"),
        (lambda t: queue(jq.Exponential(rate=t), backlog=t), 2.0, "None"),
    ],
)
def test_the_domain_is_known_only_where_theta_is_a_rate_or_a_probability(model, theta, expected):
    analysis = begin(model, theta, 2, None)[1]
    assert str(taylor_domain.find(analysis, [analysis.reading(term) for term in jq.Last("wait")._terms])) == expected


def test_a_measure_that_grows_exponentially_has_no_known_domain():
    analysis = begin(clinic, 2.0, 1, None)[1]
    assert (
        taylor_domain.find(analysis, [analysis.reading(jq.Last(lambda step: jnp.exp(step.wait / 2))._terms[0])]) is None
    )


@pytest.mark.parametrize("rate", [4.0, [2.0, -1.0]])
def test_evaluating_outside_the_domain_warns_and_names_it(rate):
    with pytest.warns(jq.BiasWarning, match=r"outside \(0, 4\)"):
        fifth_order()(rate)


def test_a_biased_method_warns():
    with pytest.warns(jq.BiasWarning, match="IPA is biased from order 2"):
        series = jq.taylor(clinic, 2.0, jq.Last("wait"), method=jq.IPA(), paths=100)
    assert series.derivatives.unbiased == (True, True, False)


def test_bad_input_is_named():
    with pytest.raises(TypeError, match="must be one mean"):
        jq.taylor(clinic, 2.0, {"wait": jq.Last("wait")})
    with pytest.raises(ValueError, match="theta must be a finite number"):
        fifth_order()(np.nan)
    with pytest.raises(ValueError, match="order must be at most 5"):
        fifth_order()(2.0, order=6)
    with pytest.raises(TypeError, match="known numbers"):
        jax.grad(lambda rate: fifth_order()(rate).mean)(2.0)
