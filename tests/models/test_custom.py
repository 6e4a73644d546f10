"""A user's own model and distribution, as docs/extending.md writes them."""

import functools
import re
from pathlib import Path
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import linalg, stats

import jaxqueue as jq
from tests import oracles
from tests.checking import assert_close, misses

PAGE = Path(__file__).parents[2] / "docs" / "extending.md"


@functools.cache
def documented():
    """The page's definitions, without the runs that follow them."""
    names = {"__name__": __name__}
    for block in re.findall(r"```python\n(.*?)```", PAGE.read_text("utf-8"), re.S):
        exec(re.split(r"^(?:result =|print\()", block, flags=re.M)[0], names)
    return names


def abandonment(service_mean, customers=20, patience=2.0, most=40):
    """Each customer's chance of abandoning, from the birth-and-death chain of the number present."""
    present = np.arange(most)
    deaths = np.where(present > 0, 1 / service_mean + (present - 1) / patience, 0)
    one_gap = linalg.inv(np.eye(most) + np.diag(deaths) - np.diag(deaths[1:], -1))
    served = 1 / (1 + present * service_mean / patience)
    chances, found = [], np.eye(most)[0]
    for _ in range(customers):
        chances.append(1 - found @ served)
        found = np.r_[0, found[:-1]] @ one_gap
    return np.array(chances)


def test_abandonment_is_unbiased_by_default_where_autodiff_is_not():
    desk = documented()["desk"]
    chance = oracles.derivatives(lambda mean: abandonment(mean).mean(), 0.9, 2)
    results = jq.derivatives(desk, 0.9, {name: jq.Average(name) for name in ("wait", "abandoned")}, paths=400_000)
    assert results["wait"].method in (jq.Score(), jq.Weak())
    assert_close(results["abandoned"], chance, [0.001, 0.002, 0.01])
    # Customers abandon at a rate of 1/2 while they wait.
    assert_close(results["wait"], 2 * chance, [0.001, 0.003, 0.02])
    with pytest.warns(jq.BiasWarning, match="model has a jump"):
        assert misses(jq.derivatives(desk, 0.9, jq.Average("wait"), order=1, method=jq.IPA()), 1, 2 * chance[1])


def test_simulate_refuses_to_differentiate_the_jump():
    with pytest.raises(ValueError, match="biased"):
        jax.grad(lambda mean: jq.simulate(documented()["desk"](mean), jax.random.key(0)).wait.mean())(0.9)


def test_abandonment_has_a_steady_state_above_a_load_of_1():
    result = jq.derivatives(documented()["desk"], 1.2, jq.SteadyState("abandoned"), order=1)
    assert_close(result, oracles.derivatives(lambda mean: abandonment(mean, 400)[-1], 1.2, 1), [0.001, 0.005])


def test_the_rayleigh_gaps_are_unbiased_to_order_2():
    def last(scale):
        return oracles.expected(gaps=stats.rayleigh(scale=scale), services=stats.expon(scale=0.7), customers=8)[-1]

    result = jq.derivatives(documented()["queue"], 0.8, jq.Last("wait"))
    assert_close(result, oracles.derivatives(last, 0.8, 2), [0.005, 0.015, 0.1])


class Level(NamedTuple):
    wait: jax.Array


class Lindley(jq.Model):
    service: jq.Distribution
    length: int | None = eqx.field(static=True, default=None)

    def inputs(self):
        return jq.Exponential(mean=1.0), self.service

    def init(self):
        return 0.0

    def step(self, wait, draws):
        return jnp.maximum(wait + draws[1] - draws[0], 0.0), Level(wait)


def lindley(mean):
    return Lindley(jq.Exponential(mean=mean))


def test_a_model_that_does_not_know_its_warm_up_finds_one():
    assert_close(jq.derivatives(lindley, 0.5, jq.SteadyState("wait"), paths=20_000), [0.5, 3, 16], [0.003, 0.03, 0.6])


def test_an_unstable_model_is_refused():
    with pytest.raises(ValueError, match="still drifting"):
        jq.derivatives(lindley, 1.2, jq.SteadyState("wait"), order=0)
