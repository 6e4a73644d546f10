import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxqueue as jq
from jaxqueue.engine import kernel
from tests.checking import assert_close
from tests.queues import mm1, mm1_exact

THRESHOLD = 1.0


def run(theta=0.7, **options):
    return jq.derivatives(mm1, theta, jq.Last("wait"), order=3, **options)


def second_wait(service, gap):
    return service**2 / (service + gap)


@pytest.mark.parametrize(
    ("theta", "means"),
    [
        (np.array([0.7, 1.0]), lambda theta: (theta[0], theta[1])),
        ({"service": 0.7, "gap": np.array([[1.0]])}, lambda theta: (theta["service"], theta["gap"][0, 0])),
        ([0.7, (1.0,)], lambda theta: (theta[0], theta[1][0])),
    ],
    ids=["vector", "dict", "nested"],
)
def test_derivatives_are_shaped_as_nested_jacfwd_shapes_them(theta, means):
    def queue(theta):
        service, gap = means(theta)
        return mm1(service, 2, gap)

    result = jq.derivatives(queue, theta, jq.Each("wait"), order=3, paths=400_000)
    function, exact = lambda theta: jnp.array([0, second_wait(*means(theta))]), []
    for order in range(4):
        exact.append(jax.jit(function)(theta))
        function = jax.jacfwd(function)
        for tree in (result.mean[order], result.stderr[order], *result.interval(order)):
            assert jax.tree.map(np.shape, tree) == jax.tree.map(np.shape, exact[order])
            assert all(leaf.dtype == np.float64 for leaf in jax.tree.leaves(tree))
    assert_close(result, exact, 0.02)


def test_a_dict_of_measures_and_their_sums_come_from_the_same_paths():
    measures = {
        "each": jq.Each("wait"),
        "last": jq.Last("wait"),
        "total": jq.Total("wait"),
        "average": jq.Average("wait", skip=3),
        "sum": 2 * jq.Total("wait") - jq.Last("wait") / 4,
    }
    results = jq.derivatives(mm1, 0.7, measures)
    waits = mm1_exact()[:3]
    assert list(results) == list(measures)
    assert_close(results["each"], waits, 0.06)
    assert_close(results["last"], waits[:, -1], 0.06)
    assert_close(results["total"], waits.sum(1), 0.25)
    assert_close(results["average"], waits[:, 3:].mean(1), 0.06)
    last, total = np.array(results["last"].mean), np.array(results["total"].mean)
    np.testing.assert_allclose(results["sum"].mean, 2 * total - last / 4, rtol=1e-5)
    np.testing.assert_allclose(np.array(results["each"].mean)[:, -1], last, rtol=1e-5)


def test_float64_is_followed_and_resolves_what_float32_cannot():
    def queue(service):
        gap, service = jq.Deterministic(value=1.0), jq.Deterministic(value=service)
        return jq.Queue(arrival=gap, service=service, customers=2)

    with jax.enable_x64(True):
        assert_close(run(paths=400_000), mm1_exact()[:, -1], [0.003, 0.01, 0.03, 0.4])
        tiny = jq.derivatives(queue, 1 + 1e-10, jq.Last("wait"), order=0, paths=2).mean[0]
    assert tiny == pytest.approx(1e-10, rel=1e-4, abs=0)


def test_one_seed_gives_one_answer():
    assert run(seed=3).mean == run(seed=3).mean != run(seed=4).mean


def test_a_new_theta_seed_or_number_of_paths_does_not_compile_again():
    def again(theta, **options):
        return jq.derivatives(lambda mean: mm1(mean), theta, jq.Last(lambda step: step.wait), **options)

    def listen(event, duration, **_):
        events.append(event)

    events = []
    again(0.7)
    before = kernel._compile.cache_info().misses
    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        again(0.4, seed=9, paths=777)
        again(1, paths=300_000)
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    assert kernel._compile.cache_info().misses == before
    assert not [event for event in events if "backend_compile" in event]


@pytest.mark.parametrize("kind", [float, lambda x: np.array([x])], ids=["number", "array"])
def test_a_measure_that_reads_a_changed_global_is_not_served_stale(monkeypatch, kind):
    measure = jq.Last(lambda step: step.wait > THRESHOLD)
    for threshold in (0.5, 2.0):
        monkeypatch.setitem(globals(), "THRESHOLD", kind(threshold))
        result = jq.derivatives(lambda mean: mm1(mean, 2), 1.0, measure, order=0)
        assert_close(result, [math.exp(-threshold) / 2], 0.002)


def test_rtol_runs_until_the_highest_order_is_that_precise():
    result = run(rtol=0.05)
    low, high = result.interval(3)
    assert result.converged and (high - low) / 2 <= 0.05 * abs(result.mean[3])
    assert_close(result, mm1_exact()[:, -1], 0.5)


def test_a_run_cut_short_by_max_paths_says_so():
    result = run(rtol=1e-5, max_paths=50_000)
    assert not result.converged and result.paths == 50_000
    assert "max_paths" in result.caveats[-1]


def uniform_gaps(mean):
    return jq.Queue(arrival=jq.Uniform(low=0.5, high=1.5), service=jq.Deterministic(value=mean), customers=4)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"theta": 0.0}, ValueError, "mean must be positive"),
        ({"theta": -1.0}, ValueError, "mean must be positive"),
        ({"theta": math.nan}, ValueError, "theta must be a finite"),
        ({"theta": {"a": "fast"}}, TypeError, r"theta\['a'\]"),
        ({"theta": {}}, ValueError, "at least one number"),
        ({"model": mm1(0.7)}, TypeError, "function from theta"),
        ({"model": lambda mean: None}, TypeError, "Expected a model"),
        ({"model": lambda mean: mm1(mean, 0)}, ValueError, "customers must be at least 1"),
        ({"model": lambda mean: mm1(mean, None)}, ValueError, "customers"),
        ({"model": lambda mean: mm1(math.exp(mean))}, TypeError, "jax.numpy"),
        ({"model": uniform_gaps, "order": 3}, ValueError, "not smooth enough"),
        ({"measure": "wait"}, TypeError, "jq.Average"),
        ({"measure": {}}, TypeError, "jq.Average"),
        ({"measure": jq.Last("wiat")}, ValueError, "Did you mean 'wait'"),
        ({"measure": jq.Last(lambda step: step.delay)}, ValueError, "'delay'.*wait, sojourn"),
        ({"measure": jq.Last(lambda step: max(step.wait, 1))}, TypeError, "jnp.maximum"),
        ({"measure": jq.Last(lambda step: None)}, TypeError, "must return"),
        ({"measure": jq.Last(lambda step: jnp.log(step.wait)), "order": 0}, ValueError, "logarithm"),
        ({"measure": jq.Average("wait", skip=8)}, ValueError, "skip"),
        ({"method": jq.Leibniz}, TypeError, "parentheses"),
        ({"order": -1}, ValueError, "order"),
        ({"order": 1.5}, TypeError, "order"),
        ({"paths": 1}, ValueError, "paths"),
        ({"seed": -1}, ValueError, "seed"),
        ({"rtol": 0}, ValueError, "rtol"),
        ({"max_paths": 10}, ValueError, "rtol"),
    ],
)
def test_bad_input_is_named(arguments, error, message):
    with pytest.raises(error, match=message):
        jq.derivatives(**{"model": mm1, "theta": 0.7, "measure": jq.Last("wait"), **arguments})


def test_a_traced_theta_is_sent_to_expectation():
    with pytest.raises(TypeError, match=r"jq\.expectation"):
        jax.grad(run)(0.7)
