"""A problem with no optimum ends with a message, and never with a false one."""

import math

import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxqueue as jq
from tests.optimize.problems import book, desk, price

SOJOURN, WAIT = jq.Average("sojourn"), jq.Average("wait")
NO_OPTIMUM = "unbounded|flat|edge"


def morning(rate):
    return desk(rate, 20)


def by_mean(mean):
    return jq.Queue(arrival=jq.Exponential(rate=1.5), service=jq.Exponential(mean=mean), customers=20)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"bounds": (1, 4)}, ValueError, "outside its bounds"),
        ({"bounds": (1, 6, 9)}, TypeError, "low, high"),
        ({"bounds": ([1, 2], None)}, ValueError, "shaped like theta"),
        ({"bounds": (np.nan, None)}, ValueError, "bounds"),
        ({"bounds": (1, 6), "constraints": [jq.Budget(9)]}, ValueError, "budget cannot be met"),
        ({"constraints": jq.Budget(5)}, TypeError, "list of"),
        ({"cost": lambda rate: jnp.log(-rate)}, ValueError, "NaN"),
        ({"cost": lambda rate: price(rate) + 0 * jnp.sqrt(rate - 4)}, ValueError, "NaN"),
        ({"cost": lambda rate: math.exp(rate)}, TypeError, "jax.numpy"),
        ({"cost": lambda rate: rate * jnp.ones(2)}, ValueError, "one number"),
        ({"cost": 0.1}, TypeError, "function of theta"),
        ({"optimizer": "adam"}, TypeError, "optax"),
        ({"optimizer": optax.sgd(0.1), "constraints": [jq.AtMost(SOJOURN, 1)]}, ValueError, "AtMost"),
        ({"rtol": 0}, ValueError, "rtol"),
    ],
)
def test_a_bad_argument_is_named(options, error, words):
    with pytest.raises(error, match=words):
        jq.minimize(morning, 5.0, SOJOURN, **{"cost": price, **options})


@pytest.mark.parametrize("measure", [jq.Each("wait"), jq.Quantile("wait", 0.9), "wait", None])
def test_the_measure_is_one_mean(measure):
    with pytest.raises((TypeError, ValueError), match=r"one number|must be a mean"):
        jq.minimize(morning, 5.0, measure, cost=price)


def test_an_unstable_start_is_refused():
    with pytest.raises(ValueError, match="load"):
        jq.minimize(desk, 1.0, jq.SteadyState("sojourn"), cost=price)


@pytest.mark.parametrize(("limit", "bounds"), [(0.1, (1, 6)), (-1, None)])
def test_an_infeasible_service_level_is_refused(limit, bounds):
    with pytest.raises(ValueError, match="cannot be met"):
        jq.minimize(morning, 5.0, None, cost=price, bounds=bounds, constraints=[jq.AtMost(SOJOURN, limit)])


@pytest.mark.parametrize(
    ("model", "start", "measure", "cost"),
    [
        pytest.param(desk, 5.0, jq.SteadyState("sojourn"), None, id="speed is free for ever"),
        pytest.param(morning, 5.0, WAIT, None, id="speed is free for a morning"),
        pytest.param(morning, 5.0, SOJOURN, lambda rate: -rate, id="speed pays"),
        pytest.param(by_mean, 0.5, WAIT, None, id="the best service takes no time"),
        pytest.param(book, np.ones(5), jq.Total("wait"), None, id="idle time is free"),
        pytest.param(book, np.full(5, 12.0), jq.Total("wait"), None, id="nobody waits at the start"),
        pytest.param(lambda x: morning(x[0]), np.array([5.0, 1]), SOJOURN, lambda x: price(x[0]), id="one is unused"),
        pytest.param(lambda x: morning(x.sum()), np.array([4.0, 1]), SOJOURN, lambda x: price(x.sum()), id="a ridge"),
    ],
)
def test_a_problem_with_no_one_optimum_is_refused(model, start, measure, cost):
    with pytest.raises(ValueError, match=NO_OPTIMUM):
        jq.minimize(model, start, measure, cost=cost)


def test_a_bound_does_not_make_a_flat_objective_look_solved():
    with pytest.raises(ValueError, match="flat"):
        jq.minimize(lambda x: morning(3 + 0 * x), 1.0, SOJOURN, bounds=(1, 2))
