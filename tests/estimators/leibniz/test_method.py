import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxqueue as jq
from tests import oracles
from tests.checking import assert_close, misses
from tests.queues import mm1, mm1_exact


def fixed_services(theta):
    service = jq.Deterministic(value=jnp.array([theta, 0.5, 0.5]))
    return jq.Queue(arrival=jq.Exponential(rate=1.0), service=service, customers=3)


@pytest.mark.parametrize(
    ("model", "theta", "measure", "exact", "biased", "rounding", "max_stderr"),
    [
        (fixed_services, 1.0, jq.Last("wait"), 0.367879, 0.426840, 5e-7, 0.001),
        (lambda mean: mm1(mean, 3), 0.5, jq.Last("wait"), 1.38272, 1.486, 5e-4, 0.005),
    ],
    ids=["fixed services", "customer 3"],
)
def test_carrying_the_density_is_biased_where_the_hazard_is_not(
    model, theta, measure, exact, biased, rounding, max_stderr
):
    assert_close(jq.derivatives(model, theta, measure, paths=400_000), {2: exact}, max_stderr)
    with pytest.warns(jq.BiasWarning, match="density"):
        result = jq.derivatives(model, theta, measure, paths=400_000, method=jq.Leibniz(carry="density"))
    assert result.unbiased == (True, True, False) and misses(result, 2, exact)
    assert result.stderr[2] < max_stderr
    assert abs(result.mean[2] - biased) < 4.5 * result.stderr[2] + rounding


def test_carrying_the_density_over_100_customers_is_as_biased_as_that_recursion_written_out():
    generator, paths = np.random.default_rng(0), 1_000_000
    wait, slope, curvature, total = np.zeros((4, paths))
    for _ in range(99):
        unit, gap = generator.standard_exponential((2, paths))
        work, slope = wait + 0.7 * unit, slope + unit
        busy = work > gap
        wait, slope, curvature = (work - gap) * busy, slope * busy, curvature * busy + np.exp(-work) * slope**2
        total += curvature / 100

    def run(method):
        return jq.derivatives(lambda mean: mm1(mean, 100), 0.7, jq.Average("wait"), paths=400_000, method=method)

    assert_close(run(None), {2: 41.30}, 0.5)
    with pytest.warns(jq.BiasWarning, match="density"):
        result = run(jq.Leibniz(carry="density"))
    assert result.unbiased == (True, True, False) and misses(result, 2, 41.30)
    stderr = np.hypot(result.stderr[2], total.std() / np.sqrt(paths))
    assert stderr < 0.3 and abs(result.mean[2] - total.mean()) < 4.5 * stderr


def test_carrying_the_density_is_right_for_customer_2():
    method = jq.Leibniz(carry="density")
    result = jq.derivatives(lambda mean: mm1(mean, 2), 0.5, jq.Last("wait"), method=method)
    assert_close(result, {2: 2 / 1.5**3}, 0.003)


def test_smooth_functions_of_the_wait_and_the_sojourn_are_unbiased_to_order_3():
    measures = {
        "square": jq.Last(lambda step: step.wait**2),
        "decay": jq.Average(lambda step: jnp.exp(-step.wait)),
        "sojourn": jq.Total(lambda step: jnp.log1p(step.sojourn)),
    }
    results = jq.derivatives(lambda mean: mm1(mean, 4), 0.7, measures, order=3, method=jq.Leibniz(), paths=1_000_000)

    def exact(g, **options):
        def means(mean):
            services = stats.expon(scale=mean)
            return oracles.expected(g, gaps=stats.expon(), services=services, customers=4, **options)

        return oracles.derivatives(means, 0.7)

    assert {result.method for result in results.values()} == {jq.Leibniz()}
    assert_close(results["square"], exact(np.square)[:, -1], [0.01, 0.02, 0.05, 0.2])
    assert_close(results["decay"], exact(lambda wait: np.exp(-wait)).mean(1), [0.001, 0.001, 0.003, 0.03])
    assert_close(results["sojourn"], exact(np.log1p, sojourn=True).sum(1), [0.002, 0.003, 0.01, 0.1])


def test_an_arrival_parameter_that_changes_the_shape_is_unbiased_to_order_3():
    def queue(cv):
        return jq.Queue(arrival=jq.LogNormal(mean=1.0, cv=cv), service=jq.Exponential(mean=0.7), customers=4)

    def waits(cv):
        gaps = stats.lognorm(np.sqrt(np.log1p(cv**2)), scale=(1 + cv**2) ** -0.5)
        return oracles.expected(gaps=gaps, services=stats.expon(scale=0.7), customers=4, spacing=2.0**-8)

    result = jq.derivatives(queue, 0.6, jq.Last("wait"), order=3, paths=1_000_000)
    assert_close(result, oracles.derivatives(waits, 0.6)[:, -1], [0.002, 0.002, 0.005, 0.03])


def test_fixed_gaps_are_conditioned_on_the_service_time():
    def queue(theta):
        service = jq.LogNormal(mean=theta, cv=0.5)
        return jq.Queue(arrival=jq.Deterministic(value=1.0), service=service, customers=5)

    def waits(mean):
        services = stats.lognorm(np.sqrt(np.log(1.25)), scale=mean / np.sqrt(1.25))
        return oracles.expected(gaps=1.0, services=services, customers=5)

    result = jq.derivatives(queue, 0.8, jq.Average("wait"), method=jq.Leibniz(), paths=400_000)
    assert_close(result, oracles.derivatives(waits, 0.8).mean(1)[:3], [0.001, 0.003, 0.02])


def test_the_fourth_derivative_of_customer_2_matches_the_closed_form():
    result = jq.derivatives(lambda mean: mm1(mean, 2), 0.5, jq.Last("wait"), order=4)
    # The mean wait is θ² / (1 + θ) = θ - 1 + 1 / (1 + θ).
    assert_close(result, {3: -6 / 1.5**4, 4: 24 / 1.5**5}, 0.03)


@pytest.mark.parametrize(
    ("quantity", "reason"),
    [(lambda step: jnp.maximum(step.wait - 1, 0), "kink"), (lambda step: step.idle**2, "linear")],
)
def test_a_measure_that_leibniz_cannot_correct_is_flagged(quantity, reason):
    with pytest.warns(jq.BiasWarning, match=reason):
        result = jq.derivatives(mm1, 0.7, jq.Last(quantity), method=jq.Leibniz(), paths=100)
    assert result.unbiased == (True, True, False)


def test_a_second_derivative_without_any_density_is_refused():
    def queue(mean):
        service = jq.Empirical([0.31, 0.77, 1.93], mean=mean)
        return jq.Queue(arrival=jq.Deterministic(value=1.0), service=service, customers=4)

    for method in (None, jq.Leibniz()):
        with pytest.raises(ValueError, match="needs a density"):
            jq.derivatives(queue, 0.9, jq.Last("wait"), method=method)


def test_the_default_is_leibniz_from_order_2():
    result = jq.derivatives(mm1, 0.7, jq.Last("wait"), order=3, paths=1_000_000)
    assert result.method == jq.Leibniz() and result.caveats == ()
    assert_close(result, mm1_exact()[:, -1], [0.002, 0.005, 0.02, 0.25])


def test_an_unknown_carry_is_refused():
    with pytest.raises(ValueError, match="Did you mean 'hazard'"):
        jq.Leibniz(carry="hazzard")
