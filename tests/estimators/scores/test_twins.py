"""Twin paths as control variates: unbiased at any step, far quieter than plain scores, and only where they pay."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxqueue as jq
from jaxqueue.estimators.analysis.analysis import Analysis
from jaxqueue.estimators.scores import twin_tuning
from tests import oracles
from tests.checking import assert_close, misses

LATE = jq.Average(lambda step: step.wait > 2)
TWINS, PLAIN = jq.Score(control_variates=True), jq.Score(control_variates=False)


def queue(customers, service=lambda mean: jq.Exponential(mean=mean)):
    return lambda theta: jq.Queue(arrival=jq.Exponential(mean=1.0), service=service(theta), customers=customers)


def exact_mm1(customers, order, tail=None):
    def mean(theta):
        return oracles.expected(
            (lambda wait: wait) if tail is None else (lambda wait: wait > tail),
            gaps=stats.expon(),
            services=stats.expon(scale=theta),
            customers=customers,
            spacing=2.0**-7,
        ).mean()

    return oracles.derivatives(mean, 0.7, order)


def test_a_service_level_is_right_and_far_quieter_than_by_plain_scores():
    twinned, plain = (jq.derivatives(queue(200), 0.7, LATE, method=m, paths=20_000) for m in (TWINS, PLAIN))
    assert_close(twinned, exact_mm1(200, 2, tail=2.0), [0.002, 0.012, 0.2])
    assert twinned.mean[0] == pytest.approx(plain.mean[0])
    assert twinned.stderr[1] < plain.stderr[1] and twinned.stderr[2] < plain.stderr[2] / 2


@pytest.mark.parametrize("distance", [0.1, 3.0])
def test_any_step_is_unbiased_where_a_difference_is_not(distance, monkeypatch):
    monkeypatch.setattr(twin_tuning, "_DISTANCES", {1: distance})
    exact = exact_mm1(8, 1, tail=2.0)
    assert_close(jq.derivatives(queue(8), 0.7, LATE, order=1, method=TWINS, paths=2**21), exact, 0.001)
    with pytest.warns(jq.BiasWarning):
        difference = jq.derivatives(queue(8), 0.7, LATE, order=1, method=jq.FiniteDifference(step=0.2), paths=2**21)
    assert misses(difference, 1, exact[1])


def test_the_hybrid_takes_them_to_order_three():
    twinned, plain = (
        jq.derivatives(queue(30), 0.7, jq.Average("wait"), order=3, method=jq.Hybrid(control_variates=on), paths=2**18)
        for on in (True, False)
    )
    assert_close(twinned, exact_mm1(30, 3), [0.003, 0.01, 0.09, 0.7])
    assert twinned.stderr[3] < 0.7 * plain.stderr[3]


def test_a_steady_state_in_two_parameters():
    def model(theta):
        return jq.Queue(arrival=jq.Exponential(rate=theta[0]), service=jq.Exponential(mean=theta[1]))

    def late(theta):
        return theta[0] * theta[1] * jnp.exp(-2 * (1 / theta[1] - theta[0]))

    theta = np.array([1.0, 0.6])
    result = jq.derivatives(model, theta, jq.SteadyState(lambda step: step.wait > 2), method=TWINS, paths=20_000)
    assert_close(result, [f(theta) for f in (late, jax.grad(late), jax.hessian(late))], [0.001, 0.013, 0.5])


LAWS = {
    "a gamma's shape": (2.0, lambda k: jq.Gamma(mean=0.7, shape=k), lambda k: stats.gamma(k, scale=0.7 / k)),
    "a shifted lognormal": (
        0.5,
        lambda m: jq.Shifted(jq.LogNormal(mean=m, cv=1.0), by=0.25),
        lambda m: stats.lognorm(np.log(2) ** 0.5, 0.25, m / 2**0.5),
    ),
    "a probability": (
        0.3,
        lambda p: jq.Mixture([jq.Deterministic(value=0.0), jq.Exponential(mean=1.0)], weights=[p, 1 - p]),
        lambda p: oracles.Mixture([0.0, stats.expon()], [p, 1 - p]),
    ),
}


@pytest.mark.parametrize("method", [TWINS, jq.Hybrid(control_variates=True)], ids=str)
@pytest.mark.parametrize("name", LAWS)
def test_each_kind_of_parameter(name, method):
    theta, ours, theirs = LAWS[name]

    def mean(theta):
        return oracles.expected(gaps=stats.expon(), services=theirs(theta), customers=12, spacing=2.0**-8).mean()

    result = jq.derivatives(queue(12, ours), theta, jq.Average("wait"), method=method, paths=2**18)
    assert "fallback" not in [caveat.kind for caveat in result.caveats]
    assert_close(result, oracles.derivatives(mean, theta, 2), [0.004, 0.02, 0.15])


@pytest.mark.parametrize("smooth", [False, True], ids=["Poisson", "renewal"])
def test_a_station_by_period(smooth):
    def rates(theta):
        return theta[0] * np.array([4.0, 9.0, 3.0])

    def day(theta):
        arrival = jq.RenewalArrivals(rate=rates(theta), cv=1.0) if smooth else jq.PoissonArrivals(rate=rates(theta))
        times = {"service": jq.Exponential(mean=theta[1]), "patience": jq.Exponential(mean=2.0)}
        return jq.Station(arrival=arrival, servers=[3, 6, 3], period=8.0, **times)

    def exact(theta):
        return jq.exact.station_day(
            arrival_rate=rates(theta), service_rate=1 / theta[1], servers=[3, 6, 3], period=8.0, patience_mean=2.0
        ).abandoned

    theta = np.array([1.0, 0.7])
    slopes = np.stack([(exact(theta + h) - exact(theta - h)) / 2e-4 for h in 1e-4 * np.eye(2)], -1)
    result = jq.derivatives(day, theta, jq.ByPeriod("abandoned"), order=1, method=TWINS, paths=30_000)
    assert_close(result, [exact(theta), slopes], [0.001, 0.007])


def test_the_ratios_keep_a_finite_fourth_moment():
    """For an exponential's mean, that needs a twin below 4/3 of it."""
    analysis = Analysis(lambda theta: queue(2)(theta[0]), np.array([0.7]), 1)
    steps, _ = twin_tuning._within_reach(analysis, [(1,), (-1,)], np.array([0.6]))
    assert 0.1 < steps[0] < 0.7 / 3 * 1.2


def test_a_twin_may_not_move_what_no_score_sees():
    def model(theta):
        low = jnp.maximum(theta[0] - 0.71, 0.0)
        return queue(100, lambda mean: jq.Shifted(jq.Exponential(mean=mean), by=low))(theta[0])

    steps, _ = twin_tuning._within_reach(Analysis(model, np.array([0.7]), 1), [(1,), (-1,)], np.array([0.04]))
    assert steps[0] <= 0.01


def test_they_are_used_only_where_they_pay():
    def stderrs(model, theta, paths):
        methods = jq.Score(), PLAIN
        return [jq.derivatives(model, theta, LATE, order=1, method=m, paths=paths).stderr[1] for m in methods]

    chosen, plain = stderrs(queue(200), 0.7, 20_000)
    assert chosen < plain / 2
    np.testing.assert_array_equal(*stderrs(queue(200), 0.7, 1000))
    np.testing.assert_array_equal(*stderrs(queue(40), np.full(40, 0.7), 5000))


def test_a_caveat_says_why_none_were_used():
    result = jq.derivatives(queue(8), 0.7, jq.Last("wait"), order=1, method=jq.Hybrid(control_variates=True), paths=64)
    assert [caveat.kind for caveat in result.caveats] == ["fallback"]
    with pytest.raises(TypeError, match="control_variates must be True, False or None"):
        jq.Score(control_variates="yes")
