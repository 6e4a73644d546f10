import jax.numpy as jnp
import numpy as np
import pytest

import jaxqueue as jq
from tests.checking import assert_close
from tests.queues import mm1

WAIT = jq.Last("wait")


def fixed(service, gap=1.0, customers=4):
    return jq.Queue(arrival=jq.Deterministic(value=gap), service=jq.Deterministic(value=service), customers=customers)


def fixed_service(arrival):
    return lambda value: jq.Queue(arrival=arrival, service=jq.Deterministic(value=value), customers=2)


def test_a_service_equal_to_the_gap_has_no_derivative_but_either_side_has():
    with pytest.raises(ValueError, match="Fixed times tie"):
        jq.derivatives(fixed, 1.0, WAIT, order=1)
    assert_close(jq.derivatives(fixed, 1.001, WAIT, order=1, paths=100), [0.003, 3], 1e-6)
    assert_close(jq.derivatives(fixed, 0.999, WAIT, order=1, paths=100), [0, 0], 1e-6)


def test_a_tie_that_rounding_hides_is_found():
    with pytest.raises(ValueError, match="Fixed times tie"):
        jq.derivatives(lambda theta: fixed(theta + 0.2, gap=0.3), 0.1, WAIT, order=1)


def test_a_tie_late_in_a_long_run_is_found():
    def queue(backlog):
        gap, service = jq.Deterministic(value=2.0), jq.Deterministic(value=1.0)
        return jq.Queue(arrival=gap, service=service, customers=601, backlog=backlog)

    with pytest.raises(ValueError, match="Fixed times tie"):
        jq.derivatives(queue, 600.0, WAIT, order=1, paths=100)


def test_a_rare_tie_in_a_short_run_is_found():
    def queue(gap):
        service = jq.Empirical(np.r_[1.0, np.full(999, 0.37)])
        return jq.Queue(arrival=jq.Deterministic(value=gap), service=service, customers=2)

    # The slope is -0.001 from the left and 0 from the right.
    with pytest.raises(ValueError, match="Fixed times tie"):
        jq.derivatives(queue, 1.0, WAIT, order=1)


def test_a_kink_in_the_model_function_has_no_derivative():
    with pytest.raises(ValueError, match="model function has a kink"):
        jq.derivatives(lambda theta: mm1(0.7 + jnp.abs(theta)), 0.0, WAIT, order=1)


def test_a_kink_of_the_measure_on_an_atom_that_moves_has_no_derivative():
    overtime = jq.Last(lambda step: jnp.maximum(step.sojourn - 0.7, 0))
    with pytest.raises(ValueError, match="Fixed times tie"):
        jq.derivatives(fixed_service(jq.Exponential(mean=1.0)), 0.7, overtime, order=1)


def test_a_fixed_service_at_an_end_of_a_uniform_gap_has_no_second_derivative():
    queue = fixed_service(jq.Uniform(low=0.5, high=1.5))
    for end in (0.5, 1.5):
        with pytest.raises(ValueError, match="end of a density"):
            jq.derivatives(queue, end, WAIT)
    assert_close(jq.derivatives(queue, 1.0, WAIT), [0.125, 0.5, 1], 0.002)


def test_a_fixed_service_at_the_corner_of_a_triangular_gap_has_no_third_derivative():
    with pytest.raises(ValueError, match="No method is unbiased"):
        jq.derivatives(fixed_service(jq.Triangular(low=0.5, mode=1.0, high=2.0)), 1.0, WAIT, order=3)


def line(*services):
    return jq.Line(services=list(services), jobs=2, buffers=[0])


@pytest.mark.parametrize(
    ("model", "theta", "measure", "highest"),
    [
        (lambda t: line(jq.Uniform(low=t, high=3.0), jq.Deterministic(value=1.0)), 1.0, jq.Last("departure"), 1),
        (
            lambda t: line(jq.Shifted(jq.Exponential(mean=1.0), by=t), jq.Deterministic(value=2.0)),
            2.0,
            jq.Last("departure"),
            1,
        ),
        (
            lambda t: jq.Queue(
                arrival=jq.Exponential(mean=1.0), service=jq.Shifted(jq.Exponential(mean=0.7), by=t), customers=2
            ),
            0.0,
            WAIT,
            2,
        ),
    ],
)
def test_an_end_of_a_support_that_ties_takes_away_the_higher_derivatives(model, theta, measure, highest):
    with pytest.raises(ValueError, match="end of a density"):
        jq.derivatives(model, theta, measure, order=highest + 1)


def test_a_shift_of_zero_keeps_the_derivatives_that_exist():
    def queue(by):
        return jq.Queue(
            arrival=jq.Shifted(jq.Exponential(mean=1.0), by=by), service=jq.Exponential(mean=0.7), customers=2
        )

    # The wait is 0.49 / 1.7 · exp(-by / 0.7).
    assert_close(jq.derivatives(queue, 0.0, WAIT), [0.49 / 1.7, -0.7 / 1.7, 1 / 1.7], 0.01)
