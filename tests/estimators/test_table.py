"""Every family, parameter, role, measure and method: right, or else flagged or refused.

By default a seeded subset runs, which holds each family. JAXQUEUE_SLOW_TESTS=1 runs every cell.
"""

import functools
import itertools
import os
import random
import warnings

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, special, stats

import jaxqueue as jq
from experiments import bias_table, pages
from tests import oracles
from tests.checking import assert_close

CUSTOMERS, ORDER = 3, 2
LEVEL = 27 / 32  # no sum of the ends of a support comes near it, so every mean is smooth in θ
MEASURES = {
    "smooth": lambda wait, xp: wait + wait**2 / 4,
    "kink": lambda wait, xp: xp.maximum(wait - LEVEL, 0),
    "jump": lambda wait, xp: wait > LEVEL,
}
METHODS = [jq.IPA(), jq.Leibniz(), jq.Hybrid(), jq.Score()]


def weibull(mean, cv):
    shape = optimize.brentq(lambda k: special.gamma(1 + 2 / k) / special.gamma(1 + 1 / k) ** 2 - 1 - cv**2, 0.2, 20)
    return stats.weibull_min(shape, scale=mean / special.gamma(1 + 1 / shape))


def no_shows(mean, absent):
    return jq.Mixture([jq.Deterministic(value=0.0), jq.Exponential(mean=mean)], weights=[absent, 1 - absent])


# Each family: ours, SciPy's, the parameters, and those that move an atom or an end of the support.
FAMILIES = {
    "exponential": (jq.Exponential, lambda mean: stats.expon(scale=mean), {"mean": 0.7}, ""),
    "gamma": (jq.Gamma, lambda mean, shape: stats.gamma(shape, scale=mean / shape), {"mean": 0.7, "shape": 2.5}, ""),
    "lognormal": (
        jq.LogNormal,
        lambda mean, cv: stats.lognorm(np.sqrt(np.log1p(cv**2)), scale=mean / np.sqrt(1 + cv**2)),
        {"mean": 0.7, "cv": 0.5},
        "",
    ),
    "weibull": (jq.Weibull, weibull, {"mean": 0.7, "cv": 0.6}, ""),
    "pareto": (
        jq.Pareto,
        lambda mean, shape: stats.pareto(shape, scale=mean * (shape - 1) / shape),
        {"mean": 0.7, "shape": 7.0},
        "mean shape",
    ),
    "uniform": (jq.Uniform, lambda low, high: stats.uniform(low, high - low), {"low": 0.2, "high": 1.3}, "low high"),
    "triangular": (
        jq.Triangular,
        lambda low, mode, high: stats.triang((mode - low) / (high - low), low, high - low),
        {"low": 0.2, "mode": 0.5, "high": 1.3},
        "low high",
    ),
    "normal": (
        jq.TruncatedNormal,
        lambda center, deviation, low: stats.truncnorm((low - center) / deviation, np.inf, center, deviation),
        {"center": 0.6, "deviation": 0.5, "low": 0.2},
        "low",
    ),
    "fixed": (jq.Deterministic, lambda value: value, {"value": 0.7}, "value"),
    "empirical": (
        lambda mean: jq.Empirical([0.3, 0.7, 1.1], mean=mean),
        lambda mean: oracles.Sample(np.array([0.3, 0.7, 1.1]) * mean / 0.7),
        {"mean": 0.7},
        "mean",
    ),
    "shifted": (
        lambda mean, by: jq.Shifted(jq.Exponential(mean=mean), by=by),
        lambda mean, by: stats.expon(by, mean),
        {"mean": 0.5, "by": 0.2},
        "by",
    ),
    "mixture": (
        no_shows,
        lambda mean, absent: oracles.Mixture([0.0, stats.expon(scale=mean)], [absent, 1 - absent]),
        {"mean": 0.9, "absent": 0.3},
        "",
    ),
    "bernoulli": (
        jq.Bernoulli,
        lambda probability: oracles.Mixture([0.0, 1.0], [1 - probability, probability]),
        {"probability": 0.6},
        "",
    ),
}


def promised(family, parameter, method):
    """The highest order that must be answered for each measure, so that refusing cannot pass."""
    weight, moves_support = parameter in ("absent", "probability"), parameter in FAMILIES[family][3].split()
    if method == jq.Score():
        return dict.fromkeys(MEASURES, 0 if moves_support else 1 if parameter == "mode" else 2)
    if method == jq.Hybrid():
        return dict.fromkeys(["smooth", "kink"], 1 if moves_support else 2)
    return {} if weight else {"smooth": 2 if method == jq.Leibniz() else 1, "kink": 1}


def cells():
    rng, whole = random.Random(0), os.environ.get("JAXQUEUE_SLOW_TESTS")
    turns = itertools.cycle(itertools.product(METHODS[1:], ["arrival", "service"]))
    for family, (_, _, parameters, _) in FAMILIES.items():
        if whole:
            yield from itertools.product([family], parameters, ["arrival", "service"], METHODS)
            continue
        parameter = rng.choice(list(parameters))
        method, role = next(turn for turn in turns if any(promised(family, parameter, turn[0]).values()))
        yield family, parameter, role, method


@functools.cache
def exact(family, parameter, role, measure):
    _, law, parameters, _ = FAMILIES[family]

    def last(theta):
        laws = {"arrival": stats.expon(), "service": stats.expon(), role: law(**{**parameters, parameter: theta})}
        g = functools.partial(MEASURES[measure], xp=np)
        return oracles.expected(g, gaps=laws["arrival"], services=laws["service"], customers=CUSTOMERS)[-1]

    return oracles.derivatives(last, parameters[parameter], ORDER, radius=0.05 * parameters[parameter])


@pytest.mark.parametrize(("family", "parameter", "role", "method"), list(cells()), ids=str)
def test_each_cell_is_right_or_flagged_or_refused(family, parameter, role, method):
    law, _, parameters, _ = FAMILIES[family]

    def queue(theta):
        laws = dict.fromkeys(["arrival", "service"], jq.Exponential(mean=1.0))
        return jq.Queue(**{**laws, role: law(**{**parameters, parameter: theta})}, customers=CUSTOMERS)

    measures = {name: jq.Last(lambda step, g=g: g(step.wait, jnp)) for name, g in MEASURES.items()}
    promises = promised(family, parameter, method)
    try:
        with warnings.catch_warnings(action="ignore", category=jq.BiasWarning):
            results = jq.derivatives(queue, parameters[parameter], measures, order=ORDER, method=method, paths=400_000)
    except ValueError as error:
        assert "cannot give order" in str(error) and not any(promises.values())
        return
    for name, result in results.items():
        assert result.unbiased[promises.get(name, 0)], (name, result.caveats)
        assert all(result.unbiased) or any("is biased" in caveat for caveat in result.caveats)
        values = exact(family, parameter, role, name)
        claimed = {k: values[k] for k in range(ORDER + 1) if result.unbiased[k]}
        assert_close(result, claimed, [0.005, 0.03, 0.15][: len(claimed)])


def test_the_docs_hold_the_table_that_the_rules_give():
    page = (pages.DOCS / "methods.md").read_text("utf-8")
    assert f"<!-- bias -->\n{bias_table.table()}\n<!-- /bias -->" in page
