import math

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from scipy import optimize, special

import jaxqueue as jq
from tests.checking import assert_mean_close

SHAPE = optimize.brentq(lambda k: special.gamma(1 + 2 / k) / special.gamma(1 + 1 / k) ** 2 - 1.25, 1, 5)  # cv 0.5
SPREAD = math.sqrt(math.log(1.25))


def weibull(x, mean):
    z = (x * mp.gamma(1 + 1 / SHAPE) / mean) ** SHAPE
    return SHAPE * z / x * mp.exp(-z)


def lognormal(x, location):
    return mp.npdf(mp.log(x), location, SPREAD) / x


by_rate, by_mean = lambda x, t: t * mp.exp(-t * x), lambda x, t: mp.exp(-x / t) / t
CASES = {
    "rate": (jq.Exponential(rate=1.5), "rate", False, by_rate),
    "rate by sign": (jq.Exponential(rate=1.5), "rate", True, by_rate),
    "mean": (jq.Exponential(mean=1.5), "mean", False, by_mean),
    "mean by sign": (jq.Exponential(mean=1.5), "mean", True, by_mean),
    "gamma": (
        jq.Gamma(mean=1.5, shape=2.5),
        "mean",
        False,
        lambda x, t: (2.5 * x / t) ** 2.5 * mp.exp(-2.5 * x / t) / x / mp.gamma(2.5),
    ),
    "weibull": (jq.Weibull(mean=1.5, cv=0.5), "mean", False, weibull),
    "lognormal": (jq.LogNormal(mean=1.5, cv=0.5), "mean", False, lambda x, t: lognormal(x, mp.log(t) - SPREAD**2 / 2)),
    "location": (jq.LogNormal(mean=1.25**0.5, cv=0.5), "log_mean", False, lambda x, t: lognormal(x, t - 1.5)),
}


@pytest.mark.parametrize("case", CASES)
def test_triples_to_order_4_match_the_quadrature_of_the_density(case):
    law, parameter, disjoint, density = CASES[case]
    nodes, weights = np.polynomial.legendre.leggauss(120)
    points = (3 * (nodes + 1)) ** 2  # squared, to smooth a fractional power at 0
    weights = weights * 18 * (nodes + 1) * np.exp(-points) * (1 + points) ** 2
    exact = weights @ np.array([list(mp.diffs(lambda t, x=x: density(mp.mpf(x), t), 1.5, 4)) for x in points], float)
    with jax.enable_x64():
        for order in range(5):
            triple = jq.weak.derivative(law, parameter, order, disjoint=disjoint)
            found = triple.expect(lambda x: jnp.exp(-x) * (1 + x) ** 2)
            assert found == pytest.approx(exact[order], rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_the_exponential_has_the_two_known_constants(order):
    law = jq.Exponential(rate=1.5)
    assert jq.weak.derivative(law, "rate", order).c == pytest.approx(math.factorial(order) / 1.5**order)
    c, plus, minus = jq.weak.derivative(law, "rate", order, disjoint=True)
    assert c == pytest.approx((order / (1.5 * math.e)) ** order)
    below, above = (plus, minus) if order % 2 else (minus, plus)
    assert below.cdf(order / 1.5) == pytest.approx(1, abs=1e-5) and above.cdf(order / 1.5) == pytest.approx(0, abs=1e-5)


def test_the_highest_order_survives_float32():
    triple = jq.weak.derivative(jq.Exponential(rate=1.0), "rate", 10, disjoint=True)
    assert triple.expect(lambda x: x) == pytest.approx(math.factorial(10), rel=1e-4)


@pytest.mark.parametrize("case", ["rate by sign", "weibull", "lognormal"])
def test_samples_of_the_parts_differentiate_a_tail_probability(case):
    law, parameter, disjoint, density = CASES[case]
    c, *parts = jq.weak.derivative(law, parameter, 2, disjoint=disjoint)
    plus, minus = (np.asarray(part.sample(jax.random.key(i), (40_000,)) > 1, float) for i, part in enumerate(parts))
    exact = -mp.quad(lambda x: mp.diff(lambda t: density(x, t), 1.5, 2), [0, 1], maxdegree=4)
    assert_mean_close(c * (plus - minus), float(exact), 0.02)


@pytest.mark.parametrize("probability", [0.0, 0.3, 1.0])
def test_a_probability_has_a_first_derivative_and_no_other(probability):
    triples = [jq.weak.derivative(jq.Bernoulli(probability=probability), "probability", n) for n in range(5)]
    assert [t.expect(lambda x: 2 + 3 * x) for t in triples] == pytest.approx([2 + 3 * probability, 3, 0, 0, 0])


def test_the_other_weights_give_way_in_proportion():
    law = jq.Mixture([jq.Exponential(mean=m) for m in (1.0, 2.0, 6.0)], weights=[0.2, 0.6, 0.2])
    slopes = [jq.weak.derivative(law, "weights[0]", n).expect(lambda x: x) for n in range(1, 5)]
    assert slopes == pytest.approx([1 - (0.75 * 2 + 0.25 * 6), 0, 0, 0], rel=1e-4)


@pytest.mark.parametrize(("end", "exact"), [("low", 5 / 3), ("high", 7 / 3)])
def test_a_uniforms_end_has_a_first_derivative(end, exact):
    assert jq.weak.derivative(jq.Uniform(low=1, high=3), end).expect(jnp.square) == pytest.approx(exact, rel=1e-5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((jq.Deterministic(value=1.0), "value"), "Deterministic has no weak derivative.*IPA"),
        ((jq.Gamma(mean=1.0, shape=2.0), "shape"), "in 'mean', not in 'shape'.*Score"),
        ((jq.Uniform(low=0, high=1), "high", 2), "order 1 only.*Leibniz"),
        ((jq.Exponential(mean=[1.0, 2.0]), "mean"), "one known number"),
        ((jq.Mixture([jq.Exponential(mean=1.0)] * 3, weights=[1, 0, 0]), "weights[0]"), "no proportions"),
    ],
)
def test_what_has_no_triple_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        jq.weak.derivative(*arguments)
