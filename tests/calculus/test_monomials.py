import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxqueue.calculus import monomials


def of_exponential(rates, order):
    """The distinct partial derivatives of exp(rates · θ) at 0, with a last axis of cases."""
    return [np.array([rates[list(i)].prod(0) for i in monomials.distinct(len(rates), k)]) for k in range(order + 1)]


@pytest.mark.parametrize(("parameters", "order"), [(1, 6), (3, 4), (96, 2)])
@pytest.mark.parametrize("traced", [False, True])
def test_rates_add_in_a_product_of_exponentials_and_subtract_in_a_quotient(parameters, order, traced):
    a, b = np.random.default_rng(0).uniform(-1, 1, (2, parameters, 2))
    first, second = of_exponential(a, order), [2 * part for part in of_exponential(b, order)]

    def both(first, second):
        return monomials.product(first, second, parameters), monomials.quotient(first, second, parameters)

    product, quotient = (jax.jit(both) if traced else both)(first, second)
    assert isinstance(product[-1], jnp.ndarray if traced else np.ndarray)
    np.testing.assert_allclose(np.concatenate(product), 2 * np.concatenate(of_exponential(a + b, order)), atol=1e-4)
    np.testing.assert_allclose(np.concatenate(quotient), np.concatenate(of_exponential(a - b, order)) / 2, atol=1e-4)
