import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from jax.sharding import PartitionSpec

import jaxqueue as jq
from tests.checking import assert_close, assert_mean_close, mean_misses
from tests.models.station import days
from tests.policies import Paced, exact_for_two, network

E, KEY, KEYS = jq.Exponential, jax.random.key(0), jax.random.split(jax.random.key(1), 100)
LATE = jq.Last(lambda step: step.wait > 0.5)


def pair(mean):
    return jq.Queue(arrival=E(mean=1.0), service=E(mean=mean), customers=2)


def late(mean):
    return mean / (1 + mean) * jnp.exp(-0.5 / mean)


def over_keys(function, theta):
    return jax.vmap(function, (None, 0))(theta, KEYS)


def twice(function):
    return jax.grad(jax.grad(function))


@pytest.mark.parametrize("derivative", [jax.grad, jax.hessian, twice])
def test_derivatives_through_a_jump_are_right_at_theta0_and_away_and_autodiffs_are_not(derivative):
    ours = jax.jit(lambda theta: over_keys(derivative(COSTS["late"]), theta))
    with pytest.warns(jq.BiasWarning, match="jump"):
        plain = jq.expectation(pair, 0.7, LATE, method=jq.IPA())
    for theta in (0.7, 1.6):
        assert_mean_close(ours(theta), derivative(late)(theta), 0.02)
    assert mean_misses(over_keys(derivative(plain), 0.7), derivative(late)(0.7))


COSTS = {"late": jq.expectation(pair, 0.7, LATE)}


@pytest.mark.parametrize(
    ("measure", "exact", "order", "method"),
    [
        (jq.Last("wait"), lambda m: m**2 / (1 + m), 2, jq.Leibniz()),
        (jq.Last(lambda step: jnp.maximum(step.wait - 0.5, 0)), lambda m: m * late(m), 3, jq.Hybrid()),
    ],
)
def test_higher_derivatives_through_kinks_are_right(measure, exact, order, method):
    cost = jq.expectation(pair, 0.7, measure, order=order, method=method, paths=4096)
    for _ in range(order):
        cost, exact = jax.grad(cost), jax.grad(exact)
    assert_mean_close(over_keys(cost, 1.1), exact(1.1), 0.03)


def test_a_stations_quotient_by_period_has_its_gradient_away_from_theta0_and_at_a_rate_of_zero():
    cost = jq.expectation(lambda rate: days.day(rate=rate), days.RATES, jq.ByPeriod("wait"), order=1, paths=256)
    rate, open_ = np.array([3.0, 0.0, 4.0, 1.0]), [0, 2, 3]
    both = jax.jit(lambda rate: over_keys(jax.jacrev(lambda *args: (cost(*args),) * 2, has_aux=True), rate))
    slopes, values = both(rate)
    assert_mean_close(values[:, open_], days.chain(rate=rate).wait[open_], 0.007)
    assert_mean_close(slopes[:, open_], days.gradient(lambda r: days.chain(rate=r).wait, rate).T[open_], 0.035)
    assert not values[:, 1].any()
    with pytest.raises((RuntimeError, ValueError), match="busier theta0"):
        jax.block_until_ready(both(50 * rate))


def test_a_steady_state_and_each_step_have_their_means_and_slopes():
    steady = jq.expectation(
        lambda m: jq.Queue(arrival=E(mean=1.0), service=E(mean=m)), 0.6, jq.SteadyState("wait"), order=1, paths=32
    )
    assert_mean_close(np.transpose(over_keys(jax.value_and_grad(steady), 0.5)), [0.5, 3], 0.03)
    with pytest.raises(ValueError, match=r"The load is 1\.2"):
        jax.grad(steady)(1.2, KEY)
    each = jq.expectation(pair, 1.0, jq.Each("wait") + jq.Total("wait"), order=1)
    assert_mean_close(over_keys(jax.jacfwd(each), 1.0), [0.75, 1.5], 0.01)


def test_it_composes_with_vmap_scan_shard_map_and_a_hessian_vector_product():
    cost, thetas = COSTS["late"], jnp.array([0.7, 1.6])
    slopes = jax.vmap(jax.grad(cost))(thetas, KEYS[:2])
    _, scanned = jax.lax.scan(lambda _, both: (None, jax.grad(cost)(*both)), None, (thetas, KEYS[:2]))
    mesh, each = jax.make_mesh((1,), ("device",), (jax.sharding.AxisType.Auto,)), PartitionSpec("device")
    sharded = jax.shard_map(jax.vmap(cost), mesh=mesh, in_specs=each, out_specs=each)
    np.testing.assert_allclose(scanned, slopes, rtol=1e-4)
    np.testing.assert_allclose(jax.jit(jax.grad(lambda x: sharded(x, KEYS[:2]).sum()))(thetas), slopes, rtol=1e-4)
    product = jax.jvp(lambda x: jax.grad(cost)(x, KEY), (0.7,), (2.0,))[1]
    np.testing.assert_allclose(product, 2 * jax.hessian(cost)(0.7, KEY), rtol=1e-4)


def test_optimistix_finds_a_root_and_differentiates_through_it():
    optx = pytest.importorskip("optimistix")

    def mean_for(goal, key):
        solver = optx.Newton(rtol=1e-4, atol=1e-4)
        return optx.root_find(lambda m, target: wait(m, key) - target, solver, jnp.array(0.7), args=goal).value

    wait = jq.expectation(pair, 0.7, jq.Last("wait"), order=1, paths=16_384)
    assert_mean_close(np.transpose(over_keys(jax.value_and_grad(mean_for), 0.5)), [1, 4 / 3], 0.003)


def test_reverse_mode_keeps_far_less_than_every_step():
    def kept(customers):
        queue = lambda m: jq.Queue(arrival=E(mean=1.0), service=E(mean=m), customers=customers)
        cost = jq.expectation(queue, 0.5, jq.Average("wait"), order=1, paths=64)
        pull = jax.eval_shape(lambda theta: jax.vjp(lambda x: cost(x, KEY), theta)[1], 0.5)
        return sum(leaf.size for leaf in jax.tree.leaves(pull) if leaf.ndim > 1 and leaf.shape[-1] == 64)

    assert 0 < kept(100_000) < 11 * kept(1000)


@pytest.mark.parametrize("width", [32])
def test_a_network_is_a_theta_for_expectation_and_for_derivatives(width):
    policy, model = network(width), lambda policy: Paced(policy, 2)
    exact = eqx.filter_grad(exact_for_two)(policy)
    result = jq.derivatives(model, policy, jq.Last("cost"), order=1, paths=20_000)
    assert jax.tree.structure(result.mean[1]) == jax.tree.structure(exact)
    flat = lambda tree: np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(tree)])
    # A unit that is active only at long waits has too few paths for a standard error.
    assert np.all(np.abs(flat(result.mean[1]) - flat(exact)) <= 5 * flat(result.stderr[1]) + 3e-4)
    assert flat(result.stderr[1]).max() < 0.01 < np.abs(flat(exact)).max()
    cost = jq.expectation(model, policy, jq.Last("cost"))
    slopes = eqx.filter_vmap(lambda key: eqx.filter_grad(cost)(policy, key))(KEYS)
    assert_mean_close(slopes.layers[-1].bias, exact.layers[-1].bias, 0.01)
    with pytest.raises(ValueError, match=r"order 2 would be biased(.|\n)*kink"):
        eqx.filter_jvp(lambda p: eqx.filter_grad(cost)(p, KEY), (policy,), (exact,))


class Level(eqx.Module):
    mean: jax.Array
    customers: int = 2
    shape: object = jnp.abs


def leveled(level):
    return jq.Queue(arrival=E(mean=1.0), service=E(mean=level.shape(level.mean)), customers=level.customers)


def test_every_driver_takes_a_module_and_leaves_its_other_leaves_fixed():
    wait, theta = jq.Last("wait"), Level(jnp.array(1.0))
    assert_close(jq.derivatives(leveled, theta, wait), [0.5, 0.75, 0.25], 0.01)
    assert_close(jq.sweep(leveled, Level(jnp.array([0.5, 1.0])), wait)[1], [0.5, 0.75, 0.25], 0.01)
    series = jq.taylor(leveled, theta, wait)
    assert abs(series(Level(jnp.array(1.1))).mean - 1.21 / 2.1) < 0.02 and "mean=1.0" in repr(series)
    for optimizer in (None, optax.adam(0.02)):
        best = jq.minimize(
            leveled, theta, wait, cost=lambda level: -0.5 * level.mean, bounds=(0.1, None), optimizer=optimizer
        )
        assert best.theta.customers == 2 and abs(best.theta.mean - (math.sqrt(2) - 1)) < 0.02
        low, high = best.interval()
        assert low.mean < best.theta.mean < high.mean and low.customers == 2 and "mean   0.4" in repr(best)


@pytest.mark.parametrize("customers", [20, 200])
def test_scores_in_many_parameters_take_one_backward_pass(customers):
    model = lambda means: jq.Queue(arrival=E(mean=1.0), service=E(mean=means), customers=customers)
    means = np.linspace(0.5, 1.0, customers)
    result = jq.derivatives(
        model, means, jq.Total(lambda step: step.sojourn - step.wait > 1), order=1, method=jq.Score(), paths=40_000
    )
    assert_close(result, [np.exp(-1 / means).sum(), np.exp(-1 / means) / means**2], 0.1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda cost: jax.grad(jax.hessian(cost))(0.7, KEY), "called with order=2"),
        (lambda cost: cost({"mean": 0.7}, KEY), "structure of theta0"),
        (lambda cost: cost(jnp.ones(2), KEY), r"theta has shape \(2,\)"),
        (lambda cost: cost(-1.0, KEY), "mean must be positive"),
        (lambda cost: cost(0.7, KEYS), "one key"),
        (lambda _: jq.sweep(Paced, [network(4), network(4)], jq.Average("cost")), "leading axis on each array"),
        (lambda _: jq.minimize(Paced, network(4), jq.Average("cost")), "Pass optimizer="),
        (lambda _: jq.expectation(pair, 0.7, jq.Quantile("wait", 0.9)), "must be one mean"),
        (lambda _: jq.expectation(pair, 0.7, LATE, method=jq.Weak()), "no step that JAX can differentiate"),
    ],
)
def test_a_bad_call_is_refused_with_its_reason(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call(COSTS["late"])


def test_a_parameter_of_the_wrong_sign_raises_under_jit_though_only_the_gradient_is_kept():
    slopes = jax.jit(jax.vmap(jax.grad(COSTS["late"]), (0, None)))
    with pytest.raises((RuntimeError, ValueError), match="not positive at this theta"):
        jax.block_until_ready(slopes(jnp.array([-0.5, 0.5]), KEY))


@pytest.mark.parametrize("change", [{"customers": 3}, {"shape": jnp.floor}])
def test_a_setting_that_differs_from_theta0s_is_refused_since_the_model_was_read_with_that(change):
    cost = jq.expectation(leveled, Level(jnp.array(1.0)), jq.Last("wait"), order=1)
    with pytest.raises(ValueError, match=f"theta.{next(iter(change))} is no floating array"):
        cost(Level(jnp.array(1.0), **change), KEY)


def test_brownian_motion_and_a_line_have_their_hessians_away_from_theta0():
    motion = lambda drift: jq.ReflectedBrownian(drift=drift, volatility=1.0, horizon=4.0, steps=4, scheme="bridge")
    level = jq.expectation(motion, -0.5, jq.Last("level"), paths=4096)
    assert_mean_close(over_keys(twice(level), 0.0), math.sqrt(2 / math.pi) * 8 / 3, 0.05)
    # The second job leaves after two means of the first station, one of the second, and a wait like that in `pair`.
    line = lambda mean: jq.Line(services=[E(mean=1.0), E(mean=mean)], jobs=2)
    last = jq.expectation(line, 0.7, jq.Last("departure"), paths=4096)
    assert_mean_close(over_keys(twice(last), 1.0), 0.25, 0.03)


def test_a_gradient_that_no_method_makes_unbiased_raises_though_the_value_works():
    fixed = lambda time: jq.Queue(arrival=E(mean=1.0), service=jq.Deterministic(value=time), customers=2)
    cost = jq.expectation(fixed, 1.0, LATE)
    assert_mean_close(over_keys(cost, 1.0), 1 - math.exp(-0.5), 0.003)
    with pytest.raises(ValueError, match="No method is unbiased at order 1"):
        jax.grad(cost)(1.0, KEY)


def times(mean=1.0):
    return jq.Exponential(mean=mean)


@pytest.mark.parametrize(
    ("model", "field"),
    [
        (lambda load: jq.Queue(arrival=times(), service=times(2 * load), servers=2), "wait"),
        (lambda load: jq.Line(arrival=times(), services=[times(0.3), times(load)]), "sojourn"),
        (lambda load: jq.ReflectedBrownian(drift=load - 1, volatility=1.0, step_size=1.0), "level"),
        (
            lambda load: jq.OrthantBrownian(drift=[load - 1], covariance=[[1.0]], reflection=[[1.0]], step_size=1.0),
            "level",
        ),
        (lambda load: jq.Station(arrival=[times(2.0), times(2.0)], service=times(load)), "wait"),
        (lambda load: jq.QueueingNetwork(arrivals=[times(2.0)], services=[times(load)], routing=[[0.5]]), "count"),
    ],
    ids=["queue", "line", "Brownian", "orthant", "station", "routing"],
)
def test_a_steady_state_that_does_not_exist_raises_under_jit(model, field):
    cost = jq.expectation(model, 0.4, jq.SteadyState(field), order=1, paths=8)
    slope = jax.jit(jax.grad(lambda load: cost(load, KEY).sum()))
    assert np.isfinite(slope(0.95))
    with pytest.raises((RuntimeError, ValueError), match="no steady state"):
        slope(1.05).block_until_ready()
