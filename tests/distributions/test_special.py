"""The logarithm and the normal's functions, against SciPy and mpmath."""

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from scipy import special as scipy_special

from jaxqueue.distributions import special


@pytest.fixture(params=[np.float32, np.float64])
def dtype(request):
    with jax.enable_x64(request.param is np.float64):
        yield request.param


def assert_within_ulps(function, points, exact, ulps):
    result = jax.jit(function)(points)
    assert result.dtype == points.dtype
    np.testing.assert_allclose(result, exact(points.astype(float)), rtol=ulps * np.finfo(points.dtype).eps)


def test_log_is_right_over_the_whole_range(dtype):
    limits = np.finfo(dtype)
    wide = np.geomspace(float(limits.tiny), float(limits.max) / 2, 2000)
    x = np.concatenate([wide, np.linspace(0.5, 2, 1501), [1 - limits.epsneg, 1 + limits.eps, limits.max]])
    assert_within_ulps(special.log, x.astype(dtype), np.log, 2)


def test_an_exponential_draw_is_right_in_both_tails(dtype):
    u = np.concatenate([np.geomspace(2.0**-33, 0.5, 3000), 1 - np.geomspace(np.finfo(dtype).epsneg, 0.5, 3000)])
    assert_within_ulps(special.standard_exponential, u.astype(dtype), lambda u: -np.log(u), 2)


def test_normal_quantile_is_right_to_the_smallest_probability(dtype):
    limits = np.finfo(dtype)
    tails = [np.geomspace(limits.tiny, 0.1, 3000), 1 - np.geomspace(limits.epsneg, 0.1, 500)]
    u = np.concatenate([*tails, np.linspace(0.1, 0.9, 801)]).astype(dtype)
    assert_within_ulps(special.normal_quantile, u, scipy_special.ndtri, 64)


def test_normal_hazard_and_log_survival_are_right_in_both_tails(dtype):
    z = np.concatenate([np.linspace(-8, 8, 1601), np.geomspace(8, 1e15, 500)]).astype(dtype)
    hazard = lambda z: np.sqrt(2 / np.pi) / scipy_special.erfcx(z / np.sqrt(2))
    assert_within_ulps(special.normal_hazard, z, hazard, 100)
    assert_within_ulps(special.normal_log_survival, z, lambda z: scipy_special.log_ndtr(-z), 100)
    assert jax.jit(special.normal_hazard)(dtype(-1e10)) == 0
    assert jax.jit(special.normal_log_survival)(dtype(-1e10)) == 0


EXACT = {
    "log": (mpmath.log, [0.03, 1.0, 7.0]),
    "normal_quantile": (lambda u: mpmath.sqrt(2) * mpmath.erfinv(2 * u - 1), [0.001, 0.5, 0.8]),
    "normal_hazard": (lambda z: mpmath.npdf(z) / mpmath.ncdf(-z), [-3.0, 0.0, 4.0]),
    "normal_log_survival": (lambda z: mpmath.log(mpmath.ncdf(-z)), [-3.0, 0.0, 4.0]),
}


@pytest.mark.parametrize("name", EXACT)
def test_derivatives_are_right_forwards_and_in_reverse_through_a_scan(name):
    function, (exact, points) = getattr(special, name), EXACT[name]

    def scanned(x):
        return jax.lax.scan(lambda x, _: (function(x), None), x, length=1)[0]

    def derivatives(x):
        return jax.grad(jax.grad(scanned))(x), jax.jacfwd(jax.jacfwd(jax.jacfwd(function)))(x)

    with jax.enable_x64(True):
        results = jax.jit(jax.vmap(derivatives))(jnp.array(points))
    for order, result in enumerate(results, start=2):
        expected = [float(mpmath.diff(exact, point, order)) for point in points]
        np.testing.assert_allclose(result, expected, rtol=1e-8, atol=1e-9)
