"""`lindley_step` inside a user's own scan."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxqueue as jq
from tests.checking import assert_mean_close, mean_misses
from tests.queues import mm1_exact

MODES = {"forward": jax.jacfwd, "reverse": jax.jacrev}
UNIT = np.random.default_rng(0).exponential(size=(100_000, 7, 2)).astype(np.float32)


def last_wait(service_mean, gap_mean, unit, step=jq.lindley_step):
    arrival = jq.Exponential(mean=gap_mean)

    def advance(wait, draws):
        return step(wait, service_mean * draws[0], gap_mean * draws[1], arrival=arrival), None

    return jax.lax.scan(advance, 0.0, unit)[0]


def exact_hessian():
    # The wait is homogeneous of degree 1 in the two means, so one entry fixes the rest.
    return mm1_exact()[2, -1] * np.outer([1, -0.7], [1, -0.7])


def hessians(outer, inner, **options):
    hessian = outer(inner(lambda theta, unit: last_wait(theta[0], theta[1], unit, **options)))
    return jax.jit(jax.vmap(hessian, (None, 0)))(jnp.array([0.7, 1.0]), UNIT)


@pytest.mark.parametrize(("outer", "inner"), list(itertools.product(MODES, repeat=2)))
def test_the_hessian_is_unbiased_in_every_nesting(outer, inner):
    assert_mean_close(hessians(MODES[outer], MODES[inner]), exact_hessian(), 0.07)


def test_a_plain_maximum_misses_the_hessian():
    def plain(wait, service, gap, arrival):
        return jnp.maximum(wait + service - gap, 0)

    assert mean_misses(hessians(jax.jacfwd, jax.jacfwd, step=plain), exact_hessian())


@pytest.mark.parametrize("modes", list(itertools.product(MODES, repeat=3)), ids="-".join)
@pytest.mark.parametrize("arguments", [(0, 0, 0), (0, 1, 0)], ids=["pure", "mixed"])
def test_a_third_derivative_raises_in_every_nesting(modes, arguments):
    function = last_wait
    for mode, argument in zip(modes, arguments, strict=True):
        function = MODES[mode](function, argument)
    with pytest.raises(ValueError, match="order 3 would be biased"):
        jax.eval_shape(function, 0.7, 1.0, UNIT[0])


def test_gaps_without_a_density_allow_one_derivative_only():
    def wait(service):
        return jq.lindley_step(0.0, service, 1.0, arrival=jq.Deterministic(value=1.0))

    assert jax.grad(wait)(2.0) == 1
    with pytest.raises(ValueError, match="no density"):
        jax.hessian(wait)(2.0)


def test_a_tie_is_an_idle_step():
    def waits(service):
        return jq.lindley_step(0.0, service, jnp.array([0.5, 1.0, 1.5]), arrival=jq.Exponential(mean=1.0))

    np.testing.assert_array_equal(jax.jvp(waits, (1.0,), (1.0,)), [[0.5, 0, 0], [1, 0, 0]])
