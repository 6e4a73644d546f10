import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm

import jaxqueue as jq
from tests.checking import assert_close, assert_mean_close, misses

THETA, HORIZON, STEPS = np.array([-0.5, 1.0, 0.4]), 2.0, 4  # drift, volatility and start
STEADY = {"drift": -0.4, "volatility": 1.2}
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(80)
LEVELS, WEIGHTS = 6 * (_NODES + 1), 6 * _WEIGHTS


def euler(theta, scheme="euler"):
    drift, volatility, start = theta
    return jq.ReflectedBrownian(
        drift=drift, volatility=volatility, start=start, horizon=HORIZON, steps=STEPS, scheme=scheme
    )


def bridge(theta):
    return euler(theta, "bridge")


def steady(scheme="bridge"):
    return jq.ReflectedBrownian(**STEADY, step_size=4.0, scheme=scheme)


def euler_mean(theta):
    """The scheme's own mean, by a backward recursion on quadrature nodes and the atom at 0."""
    shift, deviation = theta[0] * HORIZON / STEPS, theta[1] * (HORIZON / STEPS) ** 0.5
    ends = jnp.concatenate([jnp.zeros(1), LEVELS, theta[2:]])[:, None] + shift
    kernel = jnp.hstack([norm.cdf(-ends / deviation), WEIGHTS * norm.pdf(LEVELS, ends, deviation), 0 * ends])
    return jax.lax.fori_loop(0, STEPS, lambda _, value: kernel @ value, np.r_[0, LEVELS, 0])[-1]


def true_moments(theta):
    level = lambda tail: jq.exact.brownian_level(
        drift=theta[0], volatility=theta[1], start=theta[2], horizon=HORIZON, tail=tail
    )
    tails = jax.vmap(level)(LEVELS)
    mean = WEIGHTS @ tails
    return jnp.stack([mean, mean - theta[2] - theta[0] * HORIZON, WEIGHTS @ (2 * LEVELS * tails)])


def tower(function, order):
    """The value and the derivatives, from one trace."""

    def lifted(theta):
        return function(theta), ()

    def deeper(inner):
        def both(theta):
            value, lower = inner(theta)
            return value, (*lower, value)

        return jax.jacfwd(both, has_aux=True)

    for _ in range(order):
        lifted = deeper(lifted)
    return lambda theta: (lambda top, lower: (*lower, top))(*lifted(theta))


def exactly(function, order):
    with jax.enable_x64(True):
        return jax.tree.map(np.asarray, jax.jit(tower(function, order))(THETA))


def sampled(function, order, paths):
    one = lambda key: tower(lambda theta: function(theta, key), order)(jnp.asarray(THETA))
    return jax.jit(jax.vmap(one))(jax.random.split(jax.random.key(0), paths))


@pytest.fixture(scope="module")
def euler_exact():
    return exactly(euler_mean, 3)


@pytest.fixture(scope="module")
def bridge_exact():
    orders = exactly(true_moments, 2)
    return {name: [order[i] for order in orders] for i, name in enumerate(["level", "regulator", "square"])}


def test_euler_steps_have_unbiased_derivatives_to_order_3_and_state_their_bias(euler_exact):
    result = jq.derivatives(euler, THETA, jq.Last("level"), order=3, paths=400_000)
    assert_close(result, euler_exact, [0.002, 0.003, 0.005, 0.02])
    assert any("by about 0.412" in caveat for caveat in result.caveats)


def test_simulate_has_unbiased_derivatives_of_euler_steps_to_order_3(euler_exact):
    orders = sampled(lambda theta, key: jq.simulate(euler(theta), key, order=3).level[-1], 3, 100_000)
    for samples, exact in zip(orders, euler_exact, strict=True):
        assert_mean_close(samples, exact, 0.04)


def test_the_bridge_has_the_derivatives_of_continuous_time(bridge_exact):
    measures = {"level": jq.Last("level"), "regulator": jq.Last("regulator"), "square": jq.Last(lambda s: s.level**2)}
    for name, result in jq.derivatives(bridge, THETA, measures, paths=400_000).items():
        assert_close(result, bridge_exact[name], [0.004, 0.01, 0.03])
        assert not any("Euler" in caveat for caveat in result.caveats)


def test_simulate_has_unbiased_derivatives_of_the_bridge_to_order_2(bridge_exact):
    def last(theta, key):
        path = jq.simulate(bridge(theta), key)
        return {"level": path.level[-1], "regulator": path.regulator[-1], "square": path.level[-1] ** 2}

    for order, samples in enumerate(sampled(last, 2, 200_000)):
        for name, exact in bridge_exact.items():
            assert_mean_close(samples[name], exact[order], 0.03)


def test_simulate_refuses_a_third_derivative_of_the_bridge():
    last = lambda drift: jq.simulate(bridge((drift, 1.0, 0.4)), jax.random.key(0), order=3).level[-1]
    with pytest.raises(ValueError, match="order"):
        jax.eval_shape(jax.jacfwd(jax.jacfwd(jax.jacfwd(last))), -0.5)


def test_a_third_derivative_of_the_bridge_falls_back_in_the_drift_and_is_refused_in_the_start():
    result = jq.derivatives(lambda drift: bridge((drift, 1.0, 0.0)), 0.0, jq.Last("level"), order=3)
    peak = (2 * np.pi) ** -0.5  # by Kac's formula at no drift
    assert_close(result, [2 * peak * HORIZON**0.5, HORIZON / 2, 2 * peak * HORIZON**1.5 / 3, 0.0], 0.05)
    with pytest.raises(ValueError, match="No method is unbiased at order 3"):
        jq.derivatives(lambda start: bridge((-0.5, 1.0, start)), 0.4, jq.Last("level"), order=3)


def test_ipa_has_the_gradient_and_misses_the_hessian(euler_exact, bridge_exact):
    for model, exact in [(euler, euler_exact), (bridge, bridge_exact["level"])]:
        with pytest.warns(jq.BiasWarning):
            result = jq.derivatives(model, THETA, jq.Last("level"), method=jq.IPA())
        assert_close(result, exact[:2], 0.005)
        assert misses(result, 2, exact[2]) and not result.unbiased[2]


def test_the_steady_bridge_has_the_exponential_law_and_its_laplace_transform():
    facts = [
        (lambda s: s.level, jq.exact.brownian_level(**STEADY)),
        (lambda s: s.level**2, jq.exact.brownian_moment(**STEADY, power=2)),
        *((lambda s, x=x: s.level > x, jq.exact.brownian_level(**STEADY, tail=x)) for x in (0.2, 2.0, 5.0)),
        *((lambda s, x=x: jnp.exp(-x * s.level), jq.exact.brownian_laplace(**STEADY, at=x)) for x in (0.5, 3.0)),
    ]
    measures = {i: jq.SteadyState(quantity) for i, (quantity, _) in enumerate(facts)}
    results = jq.derivatives(lambda _: steady(), 0.0, measures, order=0, paths=20_000)
    for i, (_, exact) in enumerate(facts):
        assert_close(results[i], [exact], 0.005 * float(exact))


def test_the_regulator_grows_at_minus_the_drift():
    model = lambda drift: jq.ReflectedBrownian(drift=drift, volatility=1.2, steps=10, step_size=50.0, scheme="bridge")
    late = (jq.Last("regulator") - jq.Average("regulator", skip=3)) / 150  # the mean of steps 4 to 10 is step 7
    assert_close(jq.derivatives(model, -0.4, late, order=1), [0.4, -1.0], 0.001)


@pytest.mark.parametrize("function", [lambda z: z**2, lambda z: jnp.exp(-z), jnp.sin], ids=["square", "exp", "sin"])
def test_the_adjoint_residual_of_the_bridge_is_zero(function):
    result = jq.adjoint_residual(steady(), function, paths=20_000)
    assert_close(result, [0.0], 0.002)
    assert not any("kink" in caveat for caveat in result.caveats)


def test_a_piecewise_test_function_is_answered_with_a_caveat():
    result = jq.adjoint_residual(steady(), lambda z: jnp.maximum(z - 1, 0) ** 2, paths=20_000)
    assert_close(result, [0.0], 0.002)
    assert "kink" in result.caveats[0]


def test_a_wrong_drift_fails_the_adjoint_check():
    result = jq.adjoint_residual(steady(), jnp.square, drift=-0.42, paths=20_000)
    assert misses(result, 0, 0.0)
    assert_close(result, [1.2**2 - 2 * 0.42 * 1.8], 0.002)


def test_euler_steps_fail_the_adjoint_check():
    assert misses(jq.adjoint_residual(steady("euler"), jnp.square, paths=20_000), 0, 0.0)


@pytest.mark.parametrize(
    ("function", "error", "message"),
    [
        (2.0, TypeError, "must be a function"),
        (lambda z: jnp.stack([z, z]), TypeError, "one number"),
        (jnp.sqrt, ValueError, "finite slope at 0"),
    ],
)
def test_the_adjoint_check_refuses_a_bad_test_function(function, error, message):
    with pytest.raises(error, match=message):
        jq.adjoint_residual(steady(), function)


def test_the_adjoint_check_refuses_another_model():
    with pytest.raises(TypeError, match="not a Queue"):
        jq.adjoint_residual(queue(0.5), jnp.square)


def queue(mean, **changes):
    return jq.Queue(**{"arrival": jq.Gamma(mean=2.0, cv=0.5), "service": jq.Exponential(mean=mean)} | changes)


def test_heavy_traffic_has_kingmans_mean_and_its_derivatives():
    result = jq.derivatives(lambda mean: queue(mean).heavy_traffic(), 1.8, jq.SteadyState("level"), paths=20_000)
    # (1 + mean²) / (2 (2 - mean)) is 2.5 / (2 - mean) - (2 + mean) / 2.
    assert_close(result, [10.6, 62.0, 625.0], [0.02, 0.2, 3.0])


def test_heavy_traffic_keeps_the_unit_of_time_the_backlog_and_a_step_for_each_gap():
    motion = queue(9.0, servers=3, customers=11, backlog=4.0).heavy_traffic()
    assert (motion.steps, motion.scheme) == (10, "bridge")
    assert [motion.drift, motion.volatility**2, motion.step_size, motion.start] == pytest.approx([0.5, 5.0, 2.0, 4.0])


@pytest.mark.parametrize("servers", [1, 4])
def test_heavy_traffic_approaches_the_wait_of_erlangs_formula(servers):
    motion = queue(0.999 * servers, arrival=jq.Exponential(mean=1.0), servers=servers).heavy_traffic()
    wait = jq.exact.mmc_wait(arrival_rate=1.0, service_rate=1 / (0.999 * servers), servers=servers)
    assert jq.exact.brownian_level(drift=motion.drift, volatility=motion.volatility) == pytest.approx(
        float(wait), rel=0.005
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"service": jq.Exponential(mean=2.0)}, "load is 1"),
        ({"service": jq.Pareto(mean=0.5, shape=1.5)}, "infinite variance"),
        ({"arrival": jq.Deterministic(value=2.0), "service": jq.Deterministic(value=1.0)}, "Neither"),
        ({"arrival": jq.Deterministic(value=0.0), "customers": 3}, "positive mean gap"),
        ({"service": jq.Exponential(mean=[1.0, 2.0]), "customers": 2}, "one service distribution"),
        ({"first_service": jq.Exponential(mean=1.0)}, "backlog="),
        ({"customers": 1}, "at least 2"),
    ],
)
def test_heavy_traffic_refuses_a_queue_with_no_such_limit(changes, message):
    with pytest.raises(ValueError, match=message):
        queue(1.0, **changes).heavy_traffic()


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"volatility": 0.0}, ValueError, "volatility must be positive"),
        ({"start": -0.1}, ValueError, "start must be zero or more"),
        ({"drift": np.nan}, ValueError, "drift must be a finite"),
        ({"drift": [-1.0, -2.0]}, ValueError, "drift has 2 entries"),
        ({"scheme": "brige"}, ValueError, "Did you mean 'bridge'"),
        ({"horizon": 0.0}, ValueError, "horizon must be positive"),
        ({"steps": 0}, ValueError, "steps must be at least 1"),
        ({"steps": None}, TypeError, "any two of"),
        ({"step_size": 0.25}, TypeError, "any two of"),
        ({"steps": None, "step_size": 0.3}, ValueError, "whole number"),
    ],
)
def test_bad_arguments_are_refused(changes, error, message):
    with pytest.raises(error, match=message):
        jq.ReflectedBrownian(**{"drift": -0.5, "volatility": 1.0, "horizon": 1.0, "steps": 4} | changes)


@pytest.mark.parametrize("drift", [0.0, 0.1])
def test_a_steady_state_needs_a_negative_drift(drift):
    model = lambda drift: jq.ReflectedBrownian(drift=drift, volatility=1.0, step_size=1.0)
    with pytest.raises(ValueError, match="no steady state"):
        jq.derivatives(model, drift, jq.SteadyState("level"))
