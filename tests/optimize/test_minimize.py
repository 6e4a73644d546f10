"""Optima and their standard errors, against exact ones."""

import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy import optimize, stats

import jaxqueue as jq
from jaxqueue.engine.streams import SOBOL_PATHS
from tests import oracles
from tests.checking import STANDARD_ERRORS
from tests.optimize.problems import (
    BEST_RATE,
    WAIT_AND_IDLE,
    book,
    book_cost,
    desk,
    desk_sojourn,
    line,
    line_makespan,
    price,
    solve,
)

SOJOURN, LATE = jq.Average("sojourn"), jq.Average(lambda step: step.wait > 1)


def morning(rate):
    return desk(rate, 20)


def morning_cost(rate):
    return desk_sojourn(rate, 20) + price(rate)


BEST_MORNING = solve(lambda rate: morning_cost(rate[0]), [3.0])[0]


@pytest.fixture(scope="module")
def punctual_rate():
    def late(rate):
        laws = {"gaps": stats.expon(scale=1 / 1.5), "services": stats.expon(scale=1 / rate)}
        return oracles.expected(lambda wait: wait > 1, customers=20, **laws).mean()

    return optimize.brentq(lambda rate: late(rate) - 0.1, 2.5, 3.5, xtol=1e-4)


def assert_found(best, exact, max_stderr):
    assert best.converged, best.caveats
    assert np.all(best.stderr <= max_stderr), best
    assert np.all(np.abs(best.theta - exact) <= STANDARD_ERRORS * best.stderr + 1e-6), (best, exact)


def assert_value(best, exact):
    assert abs(best.value - exact) < STANDARD_ERRORS * best.value_stderr < 0.01 * exact


def assert_honest(runs, exact, *, on_net=False):
    """The errors, in standard errors, look like standard normals. On Sobol points they are some times narrower."""
    errors = np.array([(run.theta - exact) / run.stderr for run in runs])
    assert all(run.converged for run in runs)
    low, high = stats.chi2.ppf([1e-4, 1 - 1e-4], len(runs))
    assert low / (25 if on_net else 1) < np.sum(errors**2) < high, errors


def test_the_best_rate_of_a_steady_queue_is_found_within_half_a_percent():
    best = jq.minimize(desk, 5.0, jq.SteadyState("sojourn"), cost=price)
    assert_found(best, BEST_RATE, 0.005 * BEST_RATE / 3)
    assert best.theta == pytest.approx(2.8294, rel=0.005)
    assert_value(best, 1.5528)
    assert np.all(np.diff([step.simulated for step in best.history]) > 0)
    assert "Converged" in repr(best) and any("warm-up" in caveat for caveat in best.caveats)


def test_the_interval_for_a_steady_optimum_is_narrow_and_honest():
    measure = jq.SteadyState("sojourn")
    runs = [jq.minimize(desk, 5.0, measure, cost=price, rtol=0.01, seed=seed) for seed in range(12)]
    assert all(run.interval()[1] <= 1.01 * run.theta for run in runs)
    assert_honest(runs, BEST_RATE)


def test_intervals_from_a_net_cover_the_optimum():
    exact = solve(book_cost, np.ones(5))
    runs = [jq.minimize(book, np.ones(5), WAIT_AND_IDLE, bounds=(0, None), rtol=0.1, seed=seed) for seed in range(10)]
    assert all(run.converged and run.history[-1].paths <= SOBOL_PATHS for run in runs)
    errors = np.array([(run.theta - exact) / run.stderr for run in runs])
    assert np.mean(errors**2) < 1 and max(run.stderr.max() for run in runs) < 0.07


def test_a_step_into_an_unstable_load_is_pulled_back():
    best = jq.minimize(desk, 2.8, jq.SteadyState("sojourn"), cost=lambda rate: 4 * rate, rtol=0.01)
    assert_found(best, 2.0, 0.011)
    assert min(step.theta for step in best.history) > 1.5


def test_a_budget_gives_the_middle_station_the_least_work():
    best = jq.minimize(line, np.array([2.0, 2.0, 1.0]), jq.Last("departure"), constraints=[jq.Budget(3)])
    assert_found(best, solve(line_makespan, np.ones(3), 3), 0.002)
    assert_value(best, line_makespan(best.theta))
    assert best.theta.sum() == pytest.approx(3) and best.theta[1] < min(best.theta[[0, 2]]) - 0.1


def test_a_budget_and_a_bound_hold_together():
    best = jq.minimize(book, np.ones(5), WAIT_AND_IDLE, bounds=(0.8, None), constraints=[jq.Budget(5)])
    assert_found(best, solve(book_cost, np.ones(5), 5, (0.8, None)), 0.002)
    assert best.theta[4] == pytest.approx(0.8) and best.stderr[4] < 1e-9


def test_a_bound_that_binds_moves_the_other_entries():
    best = jq.minimize(book, np.ones(5), WAIT_AND_IDLE, bounds=(0, 1.3))
    assert_found(best, solve(book_cost, np.ones(5), bounds=(0.1, 1.3)), 0.002)
    assert best.theta[2] == 1.3 and best.stderr[2] < 1e-9 < best.stderr[0]


def test_a_bound_that_noise_cannot_tell_from_the_optimum_claims_no_certainty():
    bounds = (BEST_MORNING - 1e-4, None)
    runs = [jq.minimize(morning, 5.0, SOJOURN, cost=price, bounds=bounds, rtol=0.01, seed=seed) for seed in range(6)]
    assert any(run.theta == pytest.approx(bounds[0]) for run in runs)
    for run in runs:
        assert_found(run, BEST_MORNING, 0.015)


def test_a_limit_on_a_mean_is_met_with_honest_errors():
    exact = optimize.brentq(lambda rate: desk_sojourn(rate, 20) - 0.5, 2, 9)
    options = {"cost": price, "constraints": [jq.AtMost(SOJOURN, 0.5)], "rtol": 0.01}
    runs = [jq.minimize(morning, 2.0, SOJOURN, seed=seed, **options) for seed in range(10)]
    assert_found(runs[0], exact, 0.02)
    assert_honest(runs, exact, on_net=True)


@pytest.mark.parametrize("level", [jq.AtMost(LATE, 0.1), jq.AtMost(jq.Quantile("wait", 0.9), 1)])
def test_a_tail_probability_and_its_quantile_set_the_same_rate(level, punctual_rate):
    best = jq.minimize(morning, 4.0, None, cost=price, constraints=[level], rtol=0.01)
    assert_found(best, punctual_rate, 0.016)


def test_a_tail_limit_has_honest_errors_from_a_start_where_nobody_is_late(punctual_rate):
    options = {"cost": price, "constraints": [jq.AtMost(LATE, 0.1)], "rtol": 0.01}
    assert_honest([jq.minimize(morning, 40.0, None, seed=seed, **options) for seed in range(6)], punctual_rate)


def test_a_limit_that_is_slack_changes_nothing():
    best = jq.minimize(morning, 5.0, SOJOURN, cost=price, constraints=[jq.AtMost(SOJOURN, 5)])
    assert_found(best, BEST_MORNING, 0.005)


@pytest.mark.parametrize("start", [1e-4, 2000.0])
def test_a_start_of_the_wrong_magnitude_costs_no_precision(start):
    assert_found(jq.minimize(morning, start, SOJOURN, cost=price), BEST_MORNING, 0.005)


def test_a_dict_comes_back_as_a_dict_with_its_own_bounds():
    def cost(theta):
        return price(theta["rate"]) + jnp.sum((theta["spare"] - 2) ** 2)

    start, bounds = {"rate": 5.0, "spare": np.zeros(2)}, (None, {"rate": None, "spare": [1.0, None]})
    best = jq.minimize(lambda theta: morning(theta["rate"]), start, SOJOURN, cost=cost, bounds=bounds)
    assert abs(best.theta["rate"] - BEST_MORNING) < STANDARD_ERRORS * best.stderr["rate"] < 0.02
    np.testing.assert_allclose(best.theta["spare"], [1, 2], atol=1e-4)
    assert best.interval()[0]["rate"] < best.theta["rate"] and "spare" in repr(best)


def test_no_shows_fall_back_on_a_differenced_hessian():
    def with_no_shows(gaps):
        service = jq.Mixture([jq.Deterministic(value=0.0), jq.Gamma(mean=1.0, shape=2)], weights=[0.2, 0.8])
        return jq.Queue(arrival=jq.Deterministic(value=gaps), service=service, customers=4)

    best = jq.minimize(with_no_shows, np.ones(3), WAIT_AND_IDLE)
    assert any("differences" in caveat for caveat in best.caveats)
    assert_found(best, solve(lambda gaps: book_cost(gaps, comes=0.8), np.ones(3)), 0.002)


def test_an_optax_optimiser_finds_the_same_optimum():
    best = jq.minimize(morning, 4.0, SOJOURN, cost=price, optimizer=optax.sgd(0.5))
    assert_found(best, BEST_MORNING, 0.005)


def test_an_optax_optimiser_that_stalls_says_so():
    with pytest.warns(RuntimeWarning, match="not the optimum"):
        best = jq.minimize(morning, 4.0, SOJOURN, cost=price, optimizer=optax.sgd(1e-4))
    assert not best.converged


def test_one_seed_gives_one_answer():
    first, again, other = (jq.minimize(morning, 5.0, SOJOURN, cost=price, rtol=0.02, seed=s).theta for s in (1, 1, 2))
    assert first == again != other


def test_the_exact_costs_agree_with_independent_values():
    gaps = solve(book_cost, np.ones(5))
    np.testing.assert_allclose([*gaps, book_cost(gaps)], [1.0475, 1.3508, 1.3686, 1.3203, 1.1312, 3.436], atol=1e-3)
    waits = jq.exact.mm1_wait(arrival_rate=1.5, service_rate=2.0, customers=20)
    assert desk_sojourn(2.0, 20) == pytest.approx(np.mean(waits) + 0.5)
    assert line_makespan(np.ones(3), 41) - line_makespan(np.ones(3), 40) == pytest.approx(39 / 22)
