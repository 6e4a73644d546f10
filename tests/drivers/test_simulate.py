import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxqueue as jq
from tests.checking import assert_mean_close, mean_misses
from tests.queues import mm1, mm1_exact

MODES = {"forward": jax.jacfwd, "reverse": jax.jacrev}


def last_wait(service_mean, gap_mean, key, **options):
    return jq.simulate(mm1(service_mean, gap_mean=gap_mean), key, **options).wait[-1]


def on_paths(function, theta, paths=100_000):
    return jax.jit(jax.vmap(function, (None, 0)))(theta, jax.random.split(jax.random.key(0), paths))


def test_all_four_nestings_give_the_same_unbiased_hessian():
    first, *others = (
        on_paths(outer(inner(lambda theta, key: last_wait(*theta, key))), jnp.array([0.7, 1.0]))
        for outer, inner in itertools.product(MODES.values(), repeat=2)
    )
    # The wait is homogeneous of degree 1 in the two means, so one entry fixes the rest.
    assert_mean_close(first, mm1_exact()[2, -1] * np.outer([1, -0.7], [1, -0.7]), 0.07)
    for other in others:
        np.testing.assert_allclose(other, first, rtol=1e-4, atol=1e-4)


def test_jit_inside_the_derivatives_and_vmap_inside_the_mean_change_nothing():
    keys = jax.random.split(jax.random.key(0), 1000)
    path = jax.jit(lambda mean, key: last_wait(mean, 1.0, key))
    inside = jax.grad(jax.grad(lambda mean: jax.vmap(path, (None, 0))(mean, keys).mean()))(0.7)
    assert inside == pytest.approx(float(on_paths(jax.hessian(path), 0.7, 1000).mean()), rel=1e-4)
    assert inside > 0


def test_ipa_is_unguarded_and_misses_the_hessian():
    hessians = on_paths(jax.hessian(lambda mean, key: last_wait(mean, 1.0, key, method=jq.IPA())), 0.7)
    assert mean_misses(hessians, mm1_exact()[2, -1])


def test_the_third_derivative_is_unbiased_at_order_3():
    third = jax.jacfwd(jax.hessian(lambda mean, key: jq.simulate(mm1(mean, 4), key, order=3).wait))
    assert_mean_close(on_paths(third, 0.7, 400_000), mm1_exact()[3, :4], 0.06)


@pytest.mark.parametrize("modes", list(itertools.product(MODES, repeat=3)), ids="-".join)
@pytest.mark.parametrize("arguments", [(0, 0, 0), (0, 1, 0)], ids=["pure", "mixed"])
def test_a_derivative_past_the_order_raises_in_every_nesting(modes, arguments):
    function = last_wait
    for mode, argument in zip(modes, arguments, strict=True):
        function = MODES[mode](function, argument)
    with pytest.raises(ValueError, match="order=2"):
        jax.eval_shape(function, 0.7, 1.0, jax.random.key(0))


@pytest.mark.parametrize(("outer", "inner"), list(itertools.product(MODES, repeat=2)))
def test_the_guard_holds_through_jit_vmap_and_scan(outer, inner):
    @jax.jit
    def total(mean):
        def add(total, keys):
            return total + jax.vmap(lambda key: last_wait(mean, 1.0, key, order=1))(keys).sum(), None

        return jax.lax.scan(add, 0.0, jax.random.split(jax.random.key(0), (2, 3)))[0]

    first = MODES[inner](total)
    assert jax.eval_shape(first, 0.7).shape == ()
    with pytest.raises(ValueError, match="order=1"):
        jax.eval_shape(MODES[outer](first), 0.7)


def test_a_hessian_without_any_density_raises():
    def wait(service):
        gap, service = jq.Deterministic(value=1.0), jq.Deterministic(value=service)
        return jq.simulate(jq.Queue(arrival=gap, service=service, customers=3), jax.random.key(0)).wait[-1]

    assert jax.grad(wait)(2.0) == 2
    with pytest.raises(ValueError, match="density"):
        jax.hessian(wait)(2.0)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"key": 0}, TypeError, "jax.random.key"),
        ({"model": mm1}, TypeError, "Expected a model"),
        ({"model": mm1(0.7, None)}, ValueError, "customers"),
        ({"order": -1}, ValueError, "order"),
        ({"method": jq.Leibniz(carry="density")}, ValueError, "jq.derivatives"),
    ],
)
def test_bad_input_is_named(arguments, error, message):
    with pytest.raises(error, match=message):
        jq.simulate(**{"model": mm1(0.7), "key": jax.random.key(0), **arguments})
