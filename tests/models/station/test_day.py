"""A day of periods, against the exact chain."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxqueue as jq
from jaxqueue.engine import kernel
from jaxqueue.estimators.scores import period_scores
from tests.checking import assert_close, assert_mean_close, misses
from tests.models.station.days import IN_TIME, PERIOD, RATES, SERVERS, average, chain, day, gradient, orders, total

E, COUNT = jq.Exponential, jq.Total(lambda r: 1.0)


def test_abandonment_has_two_unbiased_derivatives_and_autodiff_has_none():
    exact = orders(lambda mean: average("abandoned", chain(mean)), 0.7)
    assert_close(jq.derivatives(day, 0.7, jq.Average("abandoned")), exact, [5e-4, 4e-3, 0.05])
    with pytest.warns(jq.BiasWarning, match="jump"):
        assert misses(jq.derivatives(day, 0.7, jq.Average("abandoned"), order=1, method=jq.IPA()), 1, exact[1])


def test_every_measure_by_period_matches_the_chain_with_a_waiting_room_and_a_closed_period():
    options = {"servers": [3, 0, 4, 1], "waiting_room": 5}
    measures = {name: jq.ByPeriod(name) for name in ("wait", "abandoned", "blocked", "queue_length", "occupancy")}
    measures |= {"service_level": jq.ByPeriod(IN_TIME)}
    results = jq.derivatives(lambda mean: day(mean, **options), 0.7, measures, order=1)
    for name, result in results.items():
        assert_close(
            result, orders(lambda mean, name=name: getattr(chain(mean, **options), name), 0.7)[:2], [0.005, 0.04]
        )
    assert results["occupancy"].mean[0][1] == 0


def test_a_ratio_and_the_days_time_averages_match_the_chain():
    measures = {
        "ratio": 2 * jq.Ratio(jq.Total("wait"), jq.Total("served")) + jq.Average("abandoned"),
        "queue": jq.Average("queue_length"),
        "busy": jq.Average("occupancy"),
    }

    def exact(patience):
        one = chain(patience=patience)
        served = one.arrivals.sum() - total("abandoned", one)
        ratio = 2 * total("wait", one) / served + average("abandoned", one)
        return [ratio, one.queue_length.mean(), np.average(one.occupancy, weights=SERVERS)]

    results, expected = jq.derivatives(lambda t: day(patience=t), 2.0, measures), orders(exact, 2.0)
    for place, result in enumerate(results.values()):
        assert_close(result, [order[place] for order in expected], [0.003, 0.006, 0.025])


def test_rates_have_an_unbiased_gradient_and_hessian():
    result = jq.derivatives(lambda rate: day(rate=rate), RATES, jq.Average("wait"))
    slope = lambda rate: gradient(lambda rate: average("wait", chain(rate=rate)), rate)
    exact = [average("wait", chain()), slope(RATES), gradient(slope, RATES, 1e-3)]
    assert_close(result, exact, [1e-3, 1e-3, 2e-3])


def test_a_gradient_in_many_periods_is_the_one_that_forward_mode_gives(monkeypatch):
    theta = {"rate": RATES, "mean": np.full(4, 0.7), "patience": 2.0}
    run = lambda: jq.derivatives(lambda theta: day(**theta), theta, jq.Average("wait"), order=1, paths=50_000)
    binned = run()
    monkeypatch.setattr(period_scores, "_LEAST_PARAMETERS", 100)
    forward = run()
    for name in theta:
        # The two programs round differently, which may change the fate of a customer or two.
        assert np.all(np.abs(binned.mean[1][name] - forward.mean[1][name]) < 0.1 * forward.stderr[1][name])
        assert not np.array_equal(binned.mean[1][name], forward.mean[1][name])
    exact = orders(lambda mean: average("wait", chain(mean)), 0.7)[1]
    assert abs(binned.mean[1]["mean"].sum() - exact) < 4.5 * np.linalg.norm(binned.stderr[1]["mean"]) < 0.05


@pytest.mark.parametrize("rate", [[4.0, 0.0, 4.0, 1.0], [4.0, 4.0, 0.0, 0.0]])
def test_a_rate_of_zero_has_no_arrivals_and_a_true_slope(rate):
    rate, measures = np.array(rate), {"count": COUNT, "wait": jq.Total("wait"), "each": jq.ByPeriod("wait")}
    results = jq.derivatives(lambda rate: day(rate=rate), rate, measures, order=1)
    assert_close(results["count"], [rate.sum() * PERIOD, [PERIOD] * 4], [0.03, 0.1])
    waits = lambda rate: total("wait", chain(rate=rate))
    assert_close(results["wait"], [waits(rate), gradient(waits, rate)], [0.05, 0.2])
    assert np.all(results["each"].mean[0][rate == 0] == 0) and np.all(np.isfinite(results["each"].mean[1]))
    assert "Nobody arrived in period" in results["each"].caveats[-1]


def test_the_period_of_arrival_picks_the_service():
    model = lambda means: day(means, patience=None)
    result = jq.derivatives(model, np.array([0.2, 0.4, 0.6, 0.8]), jq.ByPeriod(lambda r: r.sojourn - r.wait), order=1)
    assert_close(result, [[0.2, 0.4, 0.6, 0.8], np.eye(4)], [0.003, 0.03])


@pytest.mark.parametrize("cv", [None, 0.0, 0.5, 2.0])
def test_a_long_gap_does_not_swallow_a_rush(cv):
    rate = np.array([0.01, 10.0, 0.0, 2.0])
    arrival = jq.PoissonArrivals(rate=rate) if cv is None else jq.RenewalArrivals(rate=rate, cv=cv)
    counts = jq.Total(lambda r: r.period == jnp.arange(4))
    assert_close(jq.derivatives(lambda _: day(arrival=arrival), 0.0, counts, order=0), [rate * PERIOD], 0.04)


def test_renewal_arrivals_with_a_cv_of_one_have_the_derivatives_of_poisson_ones():
    model = lambda rate: day(arrival=jq.RenewalArrivals(rate=rate, cv=1.0))
    waits = lambda rate: total("wait", chain(rate=rate))
    assert_close(jq.derivatives(model, RATES, jq.Total("wait"), order=1), [waits(RATES), gradient(waits, RATES)], 0.05)


def test_the_count_of_renewal_arrivals_follows_the_rate_and_not_the_cv():
    model = lambda theta: day(arrival=jq.RenewalArrivals(rate=theta[0] * RATES, cv=theta[1]))
    result = jq.derivatives(model, np.array([1.0, 0.6]), COUNT, paths=200_000)
    assert_close(result, [33, [33, 0], np.zeros((2, 2))], [0.02, 0.2, 4])


def test_groups_arrive_together_and_their_sizes_have_a_derivative():
    def model(pairs):
        sizes = jq.Mixture([jq.Deterministic(value=1.0), jq.Deterministic(value=2.0)], weights=[1 - pairs, pairs])
        return jq.Station(arrival=jq.PoissonArrivals(rate=0.4, group=sizes), service=E(mean=1.0))

    def exact(pairs):
        """The work ahead of the group, by Pollaczek and Khinchine, and then the companion ahead within it."""
        return 0.4 * (2 + 4 * pairs) / 2 / (1 - 0.4 * (1 + pairs)) + pairs / (1 + pairs)

    assert_close(
        jq.derivatives(model, 0.25, jq.SteadyState("wait"), order=1, paths=20_000),
        orders(exact, 0.25)[:2],
        [0.01, 0.15],
    )


def test_constant_servers_and_endless_patience_get_the_methods_of_a_queue():
    model = lambda mean: day(mean, servers=3, patience=None)
    exact = lambda mean: chain(mean, servers=3, patience=None)
    measures = {"wait": jq.Average("wait"), "busy": jq.ByPeriod("occupancy")}
    results = jq.derivatives(model, 0.7, measures)
    assert results["wait"].method == jq.Hybrid()
    assert_close(results["wait"], orders(lambda mean: average("wait", exact(mean)), 0.7), [0.002, 0.01, 0.1])
    assert_close(results["busy"], orders(lambda mean: exact(mean).occupancy, 0.7), [0.002, 0.005, 0.05])
    assert jq.derivatives(model, 0.7, jq.Average("wait"), order=1, paths=100).method == jq.IPA()


@pytest.mark.parametrize("options", [{}, {"waiting_room": 2}])
def test_classes_that_are_alike_together_do_what_one_class_does(options):
    model = lambda mean: day(mean, arrival=[jq.PoissonArrivals(rate=share * RATES) for share in (0.3, 0.7)], **options)
    measures = {name: jq.ByPeriod(name) for name in ("blocked", "occupancy", "queue_length")}
    for name, result in jq.derivatives(model, 0.7, measures, order=1).items():
        assert_close(
            result, orders(lambda mean, name=name: getattr(chain(mean, **options), name), 0.7)[:2], [0.005, 0.04]
        )


def test_a_quantile_pools_the_customers():
    model = lambda mean: day(mean, patience=None)

    def exact(mean):
        def share(within):
            one = jq.exact.station_day(
                arrival_rate=RATES, service_rate=1 / mean, servers=SERVERS, period=PERIOD, within=within
            )
            return average("service_level", one) - 0.8

        from scipy.optimize import brentq

        return brentq(share, 0.1, 5, xtol=1e-7)

    assert_close(jq.derivatives(model, 0.7, jq.Quantile("wait", 0.8), order=1), orders(exact, 0.7)[:2], [0.02, 0.2])


@pytest.mark.parametrize(
    ("rate", "mean", "servers", "horizon", "within", "paths", "share"),
    [(428 / 1800, 258.0, 60, 1800.0, 20.0, 20_000, 0.668254), (4.2, 2.0, 12, 480.0, 1 / 3, 4000, 0.90043)],
)
def test_a_period_from_empty_is_not_a_steady_state(rate, mean, servers, horizon, within, paths, share):
    station = jq.Station(arrival=jq.PoissonArrivals(rate=rate), service=E(mean=mean), servers=servers, horizon=horizon)
    result = jq.derivatives(lambda _: station, 0.0, jq.Average(lambda r: r.wait <= within), order=0, paths=paths)
    assert_close(result, [share], 0.002)


@pytest.mark.parametrize("unit", [1e-9, 1 / 60, 3600.0])
def test_a_day_gives_the_same_answer_in_any_unit(unit):
    def run(unit):
        model = lambda mean: jq.Station(
            arrival=jq.PoissonArrivals(rate=RATES / unit),
            service=E(mean=mean),
            servers=SERVERS,
            period=PERIOD * unit,
            patience=E(mean=2 * unit),
        )
        return jq.derivatives(model, 0.7 * unit, jq.Average("abandoned"), paths=20_000)

    scaled, plain = run(unit), run(1.0)
    for k in range(3):
        assert abs(scaled.mean[k] * unit**k - plain.mean[k]) < 0.2 * plain.stderr[k]


def test_other_counts_of_servers_need_no_compiling():
    run = lambda servers: jq.derivatives(
        lambda mean: day(mean, servers=servers), 0.7, jq.Average("abandoned"), paths=600
    )
    run(SERVERS)
    before = kernel._compile.cache_info().misses
    assert run([9, 12, 7, 3]).mean[0] < 0.01
    assert kernel._compile.cache_info().misses == before


def test_the_intervals_of_a_quotient_cover_with_covariances_and_with_folds(monkeypatch):
    from jaxqueue.drivers.measuring import means

    exact = orders(lambda mean: chain(mean).service_level, 0.7)[:2]
    for most in (512, 0):
        monkeypatch.setattr(means, "_MOST_CROSSED", most)
        results = [jq.derivatives(day, 0.7, jq.ByPeriod(IN_TIME), order=1, paths=1024, seed=seed) for seed in range(40)]
        scores = np.array([[(one.mean[k] - exact[k]) / one.stderr[k] for k in range(2)] for one in results])
        assert 0.85 < scores.std() < 1.15 and np.mean(np.abs(scores) < 1.96) > 0.91


def test_simulate_gives_the_customers_in_order_and_then_padding():
    keys = jax.random.split(jax.random.key(0), 4000)
    records = jax.vmap(lambda key: jq.simulate(day(), key))(keys)
    assert_mean_close(records.wait.sum(1), total("wait", chain()), 0.15)
    assert_mean_close(records.present.sum(1), 33, 0.1)
    assert np.all(records.served.astype(int) + records.abandoned + records.blocked == records.present)
    assert np.all((np.diff(records.arrival) >= 0) | ~records.present[:, 1:])


def test_simulate_never_cuts_a_day_short_in_silence():
    with pytest.raises(RuntimeError, match="larger rows="):
        jq.simulate(day(), jax.random.key(0), rows=5)
    with pytest.raises(ValueError, match="Pass rows="):
        jax.jit(lambda rate: jq.simulate(day(rate=rate), jax.random.key(0)))(RATES)


def test_simulate_differentiates_a_day_only_where_that_is_unbiased():
    keys = jax.random.split(jax.random.key(0), 4000)
    wait = lambda mean, key, **options: jq.simulate(day(mean, **options), key).wait.sum()
    slopes = jax.vmap(lambda key: jax.grad(wait)(0.7, key, servers=3, patience=None))(keys)
    assert_mean_close(slopes, orders(lambda mean: total("wait", chain(mean, servers=3, patience=None)), 0.7)[1], 1.5)
    with pytest.raises(ValueError, match="order 1 would be biased"):
        jax.grad(wait)(0.7, keys[0])


def test_a_sweep_and_a_search_take_a_station():
    swept = jq.sweep(day, [0.5, 0.9], jq.Average("abandoned"), paths=20_000)
    assert_close(swept[1], [average("abandoned", chain(0.9))], 0.001)
    best = jq.minimize(day, 0.7, jq.Average("abandoned"), cost=lambda mean: 0.1 / mean, rtol=0.02)
    slope = orders(lambda mean: average("abandoned", chain(mean)) + 0.1 / mean, float(best.theta))
    assert abs(slope[1] / slope[2]) < 4.5 * best.stderr < 0.03
