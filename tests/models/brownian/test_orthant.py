import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm

import jaxqueue as jq
from experiments import orthant as experiment
from jaxqueue.models.brownian import complementarity
from tests.checking import STANDARD_ERRORS, assert_close, misses

SERIES = {"drift": [-1.0, 0.2], "covariance": [[2.0, -1.0], [-1.0, 2.0]], "reflection": [[1.0, 0.0], [-1.0, 1.0]]}


def motion(**changes):
    return jq.OrthantBrownian(**{**SERIES, "step_size": 0.5, "steps": 4, **changes})


def positive_part(mean, variance):
    deviation = jnp.sqrt(variance)
    return mean * norm.cdf(mean / deviation) + deviation * norm.pdf(mean / deviation)


def spitzer(drift, variance):
    """The mean of ReflectedBrownian after four Euler steps of 0.5."""
    k = jnp.arange(1.0, 5.0)
    return jnp.sum(positive_part(drift * k / 2, variance * k / 2) / k)


def orders(function, theta, order):
    functions = [function, jax.jacfwd(function), jax.jacfwd(jax.jacfwd(function))][: order + 1]
    return jax.jit(lambda theta: [f(theta) for f in functions])(theta)


@pytest.mark.parametrize("dimension", [1, 2, 3, 4])
def test_the_step_solves_the_complementarity_problem(dimension):
    random = np.random.default_rng(dimension)
    root, skew = random.normal(size=(2, dimension, dimension))
    reflection = root @ root.T / dimension + np.eye(dimension) + skew - skew.T  # a P-matrix, and far from an M-matrix
    complementarity.require_p_matrix(reflection)
    free = np.hstack([random.normal(size=(dimension, 500)), random.integers(-1, 2, (dimension, 100))])
    level, push = map(np.array, complementarity.solve(complementarity.solvers(reflection), list(free)))
    assert level.min() == 0 and push.min() == 0 and not np.any(level * push)
    np.testing.assert_allclose(level, free + reflection @ push, atol=1e-5)


def test_the_independent_motions_add_up_to_the_drift_and_covariance_and_to_their_changes():
    root, change = np.random.default_rng(0).normal(size=(2, 3, 3))
    drift, covariance, change = np.array([1.0, -2.0, 0.5]), root @ root.T + np.eye(3), change + change.T

    def totals(covariance):
        directions, drifts, variances = motion(drift=drift, covariance=covariance, reflection=np.eye(3))._noise
        return jnp.vstack([directions @ drifts, directions * variances @ directions.T])

    value, slope = jax.jit(lambda x, dx: jax.jvp(totals, (x,), (dx,)))(covariance, change)
    np.testing.assert_allclose(value, np.vstack([drift, covariance]), atol=1e-5)
    np.testing.assert_allclose(slope, np.vstack([np.zeros(3), change]), atol=1e-5)


def test_a_diagonal_model_matches_one_dimension_to_second_order_where_ipa_does_not():
    def model(t):
        return motion(drift=[t[0], -0.2], covariance=[[1.0, 0.0], [0.0, t[1]]], reflection=np.eye(2))

    theta = np.array([-0.5, 1.5])
    exact = orders(lambda t: jnp.stack([spitzer(t[0], 1.0), spitzer(-0.2, t[1])]), theta, 2)
    result = jq.derivatives(model, theta, jq.Last("level"), paths=200_000)
    assert str(result.method).startswith("Hybrid")
    assert_close(result, exact, [0.003, 0.003, 0.01])
    with pytest.warns(jq.BiasWarning, match="kink"):
        assert misses(jq.derivatives(model, theta, jq.Last("level"), method=jq.IPA()), 2, exact[2])


def test_a_correlation_has_second_derivatives():
    def model(rho):
        return motion(drift=[0, 0], covariance=[[1, rho], [rho, 1]], reflection=np.eye(2), steps=1, step_size=1.0)

    def product(rho):
        return (rho * (jnp.pi - jnp.arccos(rho)) + jnp.sqrt(1 - rho**2)) / (2 * jnp.pi)

    result = jq.derivatives(model, 0.4, jq.Last(lambda step: step.level[0] * step.level[1]), paths=400_000)
    assert_close(result, orders(product, 0.4, 2), [0.002, 0.003, 0.01])


def rerouted(t):
    return motion(drift=[-0.3, 20.0], reflection=[[t[0], 0.0], [t[1], 1.0]], start=[t[2], 1.0], steps=1)


def test_reflection_and_start_have_first_derivatives_by_ipa():
    def exact(t):
        push = positive_part(0.15 - t[2], 1.0) / t[0]  # the second level is too high to meet its boundary
        return jnp.stack([t[2] - 0.15 + t[0] * push, 11.0 + t[1] * push])

    theta = np.array([1.3, -0.7, 0.4])
    result = jq.derivatives(rerouted, theta, jq.Last("level"), order=1)
    assert str(result.method).startswith("IPA")
    assert_close(result, orders(exact, theta, 1), 0.005)


@pytest.mark.parametrize("model", [lambda t: motion(start=t), lambda t: motion(reflection=[[1, 0], [-t, 1]])])
def test_reflection_and_start_are_refused_at_second_order(model):
    with pytest.raises(ValueError, match=r"(?s)No method is unbiased at order 2.*kink.*order 1 or less"):
        jq.derivatives(model, 0.5, jq.Last("level"))


def test_the_regulator_adds_up_the_pushes():
    key = jax.random.key(0)
    near, far = (jq.simulate(motion(drift=[-2.0, -1.0], start=start), key) for start in (0.0, 50.0))
    assert np.all(near.regulator[-1] > 0) and not np.any(far.regulator)
    np.testing.assert_allclose(near.level, far.level - 50 + near.regulator @ experiment.REFLECTION.T, atol=1e-4)


def test_two_stations_in_series_reach_the_product_form_only_once_extrapolated():
    means, errors = experiment.measure(8192)
    distance = np.abs(means - experiment.exact()) / errors
    assert np.all(errors[-1] < 0.025 * experiment.exact())
    assert np.all(distance[-1] < STANDARD_ERRORS)
    assert np.all(distance[:-1] > STANDARD_ERRORS)


def test_the_caveats_give_the_size_of_the_euler_bias_and_any_doubt_of_a_steady_state():
    (euler,) = motion()._caveats()
    assert "0.583, 0.583" in euler
    spiral = motion(drift=[-1.0] * 3, covariance=np.eye(3), reflection=[[1, 3, 0], [0, 1, 3], [3, 0, 1]], steps=None)
    assert "does not prove" in spiral._caveats()[1]


@pytest.mark.parametrize("second", [1.0, 1.5])
def test_a_steady_state_is_refused_when_a_station_is_overloaded(second):
    with pytest.raises(ValueError, match=r"no steady state.*entry 1"):
        jq.derivatives(lambda t: motion(drift=[-1.0, t], steps=None), second, jq.SteadyState("level"), order=0)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"reflection": [[1, -1], [-1, 1]]}, r"no unique solution.*\[0, 1\] is 0"),
        ({"reflection": [[1, 2], [2, 1]]}, "P-matrix"),
        ({"reflection": [[-1, 0], [0, -1]]}, "P-matrix"),
        ({"reflection": np.eye(3)}, r"reflection must have shape \(2, 2\)"),
        ({"covariance": [[1, 0.5], [0.2, 1]]}, "symmetric"),
        ({"covariance": [[1, 1], [1, 1]]}, "positive definite"),
        ({"covariance": [[1, 0], [0, 0]]}, r"positive definite.*\[1, 1\]"),
        ({"covariance": [1, 1]}, "covariance must have shape"),
        ({"covariance": [[1, np.nan], [np.nan, 1]]}, "finite"),
        ({"start": [1, -1]}, r"start\[1\] must be zero or more"),
        ({"start": [1, 1, 1]}, "start has 3 entries"),
        ({"drift": -1.0}, "one entry for each dimension"),
        ({"drift": [-1.0] * 5}, "at most 4"),
    ],
)
def test_bad_input_is_refused_with_the_reason(changes, reason):
    with pytest.raises(ValueError, match=reason):
        motion(**changes)
