"""Each bad parameter gets an error that names the argument and the cure."""

import re

import jax
import numpy as np
import pytest

import jaxqueue as jq

ONE = jq.Exponential(mean=1)
TWO_STEPS = jq.Exponential(mean=np.ones(2))
GOOD = {
    jq.Exponential: {"mean": 1},
    jq.Deterministic: {"value": 1},
    jq.Uniform: {"low": 0, "high": 1},
    jq.Gamma: {"mean": 1, "cv": 1},
    jq.LogNormal: {"mean": 1, "cv": 1},
    jq.Weibull: {"mean": 1, "cv": 1},
    jq.Pareto: {"mean": 1, "shape": 2},
    jq.Triangular: {"low": 0, "mode": 1, "high": 2},
    jq.TruncatedNormal: {"center": 1, "deviation": 1},
    jq.Bernoulli: {"probability": 0.5},
}
BAD = [
    (lambda: jq.Exponential(2.0), "mean=, rate="),
    (lambda: jq.Exponential(mean=2, rate=2), "one of mean= and rate="),
    (lambda: jq.Exponential(), "one of mean= and rate="),
    (lambda: jq.Exponential(rate=0), "rate must be positive"),
    (lambda: jq.Exponential(mean=[1, -2]), "mean[1] must be positive, but is -2"),
    (lambda: jax.grad(lambda mean: jq.Exponential(mean=mean).mean)(-1.0), "mean must be positive"),
    (lambda: jq.Uniform(low=1, high=1), "low < high"),
    (lambda: jq.Gamma(mean=1), "one of shape= and cv="),
    (lambda: jq.Gamma(mean=1, cv=11), "a cv from 0.001 to 10"),
    (lambda: jq.Gamma(mean=[1, 2], shape=[1, 2, 3]), "mean has 2 and shape has 3"),
    (lambda: jq.LogNormal(mean=1, cv=0), "cv must be positive"),
    (lambda: jq.Weibull(mean=1, cv=11), "cv must be from 0.001 to 10"),
    (lambda: jq.Pareto(mean=1, shape=1), "shape must be above 1"),
    (lambda: jq.Triangular(low=0, mode=3, high=2), "mode <= high"),
    (lambda: jq.TruncatedNormal(center=-20, deviation=1), "must be under 10"),
    (lambda: jq.Bernoulli(probability=1.5), "probability must be from 0 to 1"),
    (lambda: jq.Empirical([]), "at least one recorded time"),
    (lambda: jq.Empirical([1, np.nan]), "values[1] must be a finite number"),
    (lambda: jq.Empirical([0, 0], mean=1), "average of values must be positive"),
    (lambda: jq.Mixture([], weights=[]), "at least one distribution"),
    (lambda: jq.Mixture([ONE, 2], weights=[0.5, 0.5]), "components[1] must be a distribution"),
    (lambda: jq.Mixture([ONE, ONE], weights=1), "each of the 2 components"),
    (lambda: jq.Mixture([ONE, ONE], weights=[1, 1]), "sum of weights must be 1, but is 2"),
    (lambda: jq.Mixture([ONE, ONE], weights=[2, -1]), "weights[1] must be zero or more"),
    (lambda: jq.Mixture([TWO_STEPS], weights=[np.ones(3)]), "some have 2 and some have 3"),
    (lambda: jq.Shifted(TWO_STEPS, by=np.ones(3)), "some have 2 and some have 3"),
    (lambda: jq.Shifted(1, by=1), "base must be a distribution"),
    (lambda: ONE.quantile(95), "u must be a probability, from 0 to 1"),
]


@pytest.mark.parametrize(("build", "message"), BAD, ids=[message for _, message in BAD])
def test_the_error_names_the_argument_and_the_cure(build, message):
    with pytest.raises((TypeError, ValueError), match=re.escape(message)):
        build()


@pytest.mark.parametrize("family", GOOD)
def test_every_parameter_must_be_a_finite_number_given_by_keyword(family):
    for name in GOOD[family]:
        for bad in (np.nan, np.inf, "1", 1j, np.ones((2, 2))):
            with pytest.raises((TypeError, ValueError), match=f"^{name} must be"):
                family(**GOOD[family] | {name: bad})
        with pytest.raises(TypeError, match=f"keyword only: .*{name}="):
            family(*GOOD[family].values())
