import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.polynomial import Polynomial
from numpy.testing import assert_allclose, assert_array_equal

import jaxqueue as jq
from tests.checking import assert_close, misses

E = -np.inf
KEY = jax.random.key(0)
UNIT = jq.Exponential(mean=1.0)


def passage(times):
    nodes = range(len(times))
    return jnp.array([[sum(times[j : i + 1]) if j <= i else E for j in nodes] for i in nodes])


def since_arrival(draws):
    a = passage(draws[1:])
    return a - draws[0], a[:, 0]


def from_arrival_times(draws):
    a = passage(draws[1:])
    return a, a[:, 0] + draws[0]


def test_the_three_forms_of_a_tandem_equal_its_recursion_on_the_same_times():
    gaps, *services = np.random.default_rng(0).exponential([[1.0], [0.7], [0.9], [0.5]], (4, 30))
    arrivals, left = np.cumsum(gaps), np.zeros((31, 4))
    for k in range(30):
        left[k + 1, 0] = arrivals[k]
        for j in range(1, 4):
            left[k + 1, j] = max(left[k, j], left[k + 1, j - 1]) + services[j - 1][k]

    def run(matrices, first, size):
        inputs = [jq.Deterministic(value=times) for times in (first, *services)]
        return jq.simulate(jq.MaxPlus(matrices, inputs=inputs, start=np.zeros(size), steps=30), KEY)

    record = run(passage, gaps, 4)
    assert_allclose(record.state, left[1:], atol=2e-5)
    assert_allclose(record.departure, left[1:, -1], atol=2e-5)
    assert_allclose(record.cycle_time, np.diff(left[:, -1]), atol=2e-5)
    assert_allclose(run(from_arrival_times, arrivals, 3).state, left[1:, 1:], atol=2e-5)
    assert_allclose(run(since_arrival, gaps, 3).state, left[1:, 1:] - arrivals[:, None], atol=2e-5)


def test_breakdowns_match_the_enumeration_of_all_outcomes():
    working = np.array([[1, E, 2, E], [1, E, E, E], [E, 0, E, 0], [E, E, 2, E]])
    broken = np.array([[1, E, 2, E], [1, E, E, E], [E, 0, 2, E], [E, E, 2, E]])
    p, exact = Polynomial([0, 1]), Polynomial([0])
    for outcome in itertools.product([0, 1], repeat=6):
        x = np.zeros(4)
        for works in outcome:
            x = np.max((working if works else broken) + x, 1)
        exact += x.max() * p ** sum(outcome) * (1 - p) ** (6 - sum(outcome))

    def model(probability):
        inputs = jq.Bernoulli(probability=probability)
        return jq.MaxPlus(lambda works: jnp.where(works, working, broken), inputs=inputs, start=np.zeros(4), steps=6)

    result = jq.derivatives(model, 0.6, jq.Last("departure"), order=2, paths=400_000)
    assert_close(result, [exact.deriv(k)(0.6) for k in range(3)], [0.01, 0.05, 0.3])


def race(draws):
    """Both nodes wait for both, so each step takes the larger of two times."""
    return [[draws[0], draws[0]], [draws[1], draws[1]]]


# The larger of exponentials with means θ and 1 has mean θ + 1 / (1 + θ). These are for three steps at θ = 0.5.
RACE = 3 * np.array([0.5 + 1 / 1.5, 1 - 1 / 1.5**2, 2 / 1.5**3])


def in_an_input(mean):
    return jq.MaxPlus(race, inputs=[jq.Exponential(mean=mean), UNIT], start=[0, 0], steps=3)


def in_the_function(mean):
    return jq.MaxPlus(lambda draws: race([mean * draws[0], draws[1]]), inputs=[UNIT, UNIT], start=[0, 0], steps=3)


def test_second_derivatives_are_exact_on_average_and_plain_autodiff_is_not():
    assert_close(jq.derivatives(in_an_input, 0.5, jq.Last("departure")), RACE, [0.01, 0.02, 0.1])
    with pytest.warns(jq.BiasWarning):
        plain = jq.derivatives(in_an_input, 0.5, jq.Last("departure"), method=jq.IPA())
    assert misses(plain, 2, RACE[2])


def test_theta_in_the_function_has_a_gradient_and_no_biased_hessian():
    result = jq.derivatives(in_the_function, 0.5, jq.Last("departure"), order=1)
    assert_close(result, RACE[:2], 0.02)
    assert result.method == jq.IPA()
    with pytest.raises(ValueError, match="unbiased"):
        jq.derivatives(in_the_function, 0.5, jq.Last("departure"), order=2)


@pytest.mark.parametrize(
    "matrices",
    [race, lambda draws: jnp.full((2, 2), jq.maxplus.eigen([[draws[0], E], [0.0, draws[1]]]).value)],
    ids=["product", "eigenvalue"],
)
def test_fixed_times_have_a_derivative_except_where_they_tie(matrices):
    def model(time):
        inputs = [jq.Deterministic(value=time), jq.Deterministic(value=1.0)]
        return jq.MaxPlus(matrices, inputs=inputs, start=[0, 0], steps=3)

    with pytest.raises(ValueError, match="tie"):
        jq.derivatives(model, 1.0, jq.Last("departure"), order=1, paths=1024)
    assert jq.derivatives(model, 1.5, jq.Last("departure"), order=1, paths=1024).mean[1] == pytest.approx(3)


def test_time_in_a_tandem_has_the_steady_state_of_two_markov_queues():
    def model(mean):
        inputs = [UNIT, jq.Exponential(mean=mean), jq.Exponential(mean=0.5)]
        return jq.MaxPlus(since_arrival, inputs=inputs, start=[0, 0])

    assert_close(jq.derivatives(model, 0.6, jq.SteadyState("departure"), order=1, paths=512), [2.5, 6.25], [0.02, 0.2])


def test_a_homogeneous_state_has_no_steady_state():
    model = lambda mean: jq.MaxPlus(race, inputs=[jq.Exponential(mean=mean), UNIT], start=[0, 0])
    with pytest.raises(ValueError, match="departure"):
        jq.derivatives(model, 0.5, jq.SteadyState("departure"), order=1)


def test_a_million_steps_in_float32_do_not_drift():
    inputs = [jq.Deterministic(value=0.1), jq.Deterministic(value=0.07)]
    record = jq.simulate(jq.MaxPlus(race, inputs=inputs, start=[5, 0], steps=10**6), KEY)
    assert_allclose([record.departure[-1], record.cycle_time[-1]], [100_005, 0.1], rtol=1e-6)


def test_a_state_that_dies_out_is_minus_infinity_and_not_nan():
    model = jq.MaxPlus(lambda x: [[E, E], [x, E]], inputs=jq.Deterministic(value=2.0), start=[1, E], steps=3)
    assert_array_equal(jq.simulate(model, KEY).departure, [3, E, E])


def test_matrices_are_shown_at_the_means_or_at_given_draws():
    a, b = in_the_function(0.5).matrices()
    assert_array_equal(a, [[0.5, 0.5], [1, 1]])
    assert_array_equal(b, [E, E])
    a, b = jq.MaxPlus(since_arrival, inputs=[UNIT] * 3, start=[0, 0]).matrices([1, 2, 4])
    assert_array_equal(a, [[1, E], [5, 3]])
    assert_array_equal(b, [2, 6])


def build(matrices=lambda x: [[x]], inputs=UNIT, start=(0,), steps=None):
    return jq.MaxPlus(matrices, inputs=inputs, start=start, steps=steps)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: build(np.zeros((1, 1))), "matrices must be a function"),
        (lambda: build(start=[0, 0]), r"A of shape \(1, 1\). It needs \(2, 2\)"),
        (lambda: build(lambda x: ([[x]], [x, x])), r"B of shape \(2,\). It needs \(1,\)"),
        (lambda: build(lambda x: [[x + np.inf]]), r"A\[0, 0\] must be a finite number or -inf"),
        (lambda: build(lambda x: [[x * E]], jq.Bernoulli(probability=0.5)), r"A\[0, 0\] must be .* nan"),
        (lambda: build(inputs={"gap": 1.0}), r"inputs\['gap'\] must be a distribution"),
        (lambda: build(inputs={}), "inputs holds no distribution"),
        (lambda: build(inputs=jq.Exponential(mean=[1, 2]), steps=3), "has 2 entries. It needs 3"),
        (lambda: build(inputs=jq.Exponential(mean=[1, 2]), steps=2).matrices(), "varies by step"),
        (lambda: build(start=[np.nan]), r"start\[0\]"),
        (lambda: build(start=[E]), "start is all -inf"),
        (lambda: build().matrices([1, 2]), "draws must be shaped like inputs"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
