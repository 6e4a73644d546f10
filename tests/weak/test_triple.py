import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxqueue as jq
from tests import breakdowns
from tests.checking import assert_mean_close


def coin(probability, order=4):
    return [jq.weak.derivative(jq.Bernoulli(probability=probability), "probability", n) for n in range(order + 1)]


def product(probability, order):
    step = [triple.map(breakdowns.matrix) for triple in coin(probability, order)]
    return jq.weak.leibniz([*[step] * 6, np.zeros(4)], order)


@pytest.mark.parametrize("order", range(5))
def test_the_leibniz_rule_matches_enumeration(order):
    assert product(0.25, order).expect(jnp.max) == pytest.approx(breakdowns.polynomial().deriv(order)(0.25), abs=1e-4)


def test_the_second_derivative_at_zero_counts_one_and_two_working_steps():
    outcomes = list(itertools.product([0, 1], repeat=6))
    none, one, two = (sum(breakdowns.departure(o) ** 2 for o in outcomes if sum(o) == n) for n in range(3))
    found, m = product(0.0, 2).expect(lambda state: state.max() ** 2), 5
    assert found == pytest.approx(2 * two - 2 * m * one + (m + 1) * m * none, abs=1e-6)
    assert abs(found - (4 * two - 2 * m * one + 2 * (m + 1) * m * none)) > 100  # as the paper prints it


def test_the_parts_of_a_product_can_be_sampled():
    c, *parts = product(0.25, 2)
    plus, minus = (part.sample(jax.random.key(i), (200_000,)).max(-1) for i, part in enumerate(parts))
    assert_mean_close(c * (plus - minus), breakdowns.polynomial().deriv(2)(0.25), 0.3)


def test_two_derivatives_combine_with_their_cross_terms():
    slope = coin(0.3)[1]
    assert jq.weak.multiply(slope, slope).expect(jnp.square) == 4 - 1 - 1 + 0
    assert jq.weak.add(slope, slope).expect(lambda x: x) == 1 - 1 - 1 + 0


def test_the_leibniz_rule_holds_for_a_maximum():
    # The maximum of three coins has mean 1 - (1 - p)³.
    found = [jq.weak.leibniz([coin(0.5)] * 3, n, operation=jq.weak.add).expect(lambda x: x) for n in range(5)]
    assert found == pytest.approx([0.875, 0.75, -3, 6, 0])


def test_the_leibniz_rule_holds_for_densities():
    time = [jq.weak.derivative(jq.Exponential(rate=2.0), "rate", n) for n in range(3)]
    # The sum of two has second moment 6 / rate².
    assert jq.weak.leibniz([time, time], 2).expect(jnp.square) == pytest.approx(36 / 2**4, rel=1e-3)


def test_triples_add_and_scale_as_measures():
    slope = coin(0.3)[1]
    assert (np.float64(3) * slope - slope.map(lambda x: 5 * x) * 2).expect(lambda x: x) == pytest.approx(3 - 10)


def test_mistakes_in_the_calculus_are_named():
    law, slope = coin(0.3, 1)
    with pytest.raises(ValueError, match="every order from 0 to 2"):
        jq.weak.leibniz([[law, slope]], 2)
    with pytest.raises(ValueError, match="every order from 0 to 1"):
        jq.weak.leibniz([slope, slope], 1)
    with pytest.raises(ValueError, match="A law and a derivative"):
        law + slope
    with pytest.raises(ValueError, match="shape"):
        jq.weak.multiply(slope.map(breakdowns.matrix), np.zeros(3))
