import jax
import jax.numpy as jnp
import pytest

from jaxqueue.calculus.order_guard import Limit, guard


def product(a, b):
    a, b = guard([jnp.asarray(a), jnp.asarray(b)], [Limit(3, "It is a."), Limit(1, "It is b.")])
    return a**3 * b


def test_derivatives_within_the_limits_are_unchanged():
    assert jax.grad(jax.hessian(product))(2.0, 5.0) == 30
    assert jax.grad(product, 1)(2.0, 5.0) == 8


@pytest.mark.parametrize(("outer", "inner"), [(0, 1), (1, 0), (1, 1)])
def test_a_mixed_derivative_meets_the_tightest_limit_that_it_involves(outer, inner):
    with pytest.raises(ValueError, match="It is b"):
        jax.grad(jax.grad(product, inner), outer)(2.0, 5.0)
