"""The gamma's quantile, hazard rates and shape series, against SciPy and mpmath."""

import jax
import mpmath
import numpy as np
import pytest
from scipy import special as scipy_special
from scipy import stats

from jaxqueue.distributions import special

# The last is beyond SciPy's own accuracy in the lower tail, and is checked against mpmath.
SHAPES = np.array([0.01, 0.05, 0.25, 0.5, 0.75, 1, 1.5, 2.5, 7, 30, 400, 1e6])[:, None]


@pytest.fixture(params=[np.float32, np.float64])
def dtype(request):
    with jax.enable_x64(request.param is np.float64):
        yield request.param


def probabilities(dtype):
    lowest = 2.0**-33 if dtype is np.float32 else 2.0**-65
    tails = np.geomspace(lowest, 0.01, 100), 1 - np.geomspace(0.01, np.finfo(dtype).epsneg, 100)
    return np.concatenate([tails[0], np.linspace(0.011, 0.989, 200), tails[1]]).astype(dtype)


def scipy_quantile(shape, u):
    shape, u = np.asarray(shape, float), np.asarray(u, float)
    return np.where(u < 0.5, scipy_special.gammaincinv(shape, u), scipy_special.gammainccinv(shape, 1 - u))


def density_and_tails(shape, x):
    """In high precision. The smaller tail comes from its own series, so that it keeps its digits."""
    shape, x = mpmath.mpf(shape), mpmath.mpf(x)
    density = mpmath.exp((shape - 1) * mpmath.log(x) - x - mpmath.loggamma(shape))
    lower = x * density / shape * mpmath.hyp1f1(1, shape + 1, x, maxterms=10**6)
    return density, lower, 1 - lower


def test_quantile_is_right_for_every_shape_and_never_zero(dtype):
    shape, u, tiny = SHAPES.astype(dtype), probabilities(dtype), np.finfo(dtype).tiny
    result = np.asarray(jax.jit(special.gamma_quantile)(special.gamma_table(shape), u))
    assert result.dtype == dtype
    assert result.min() == tiny

    exact = np.maximum(scipy_quantile(shape[:-1], u), tiny)
    # Rounding u or log x alone moves x by these factors.
    conditioning = np.maximum(np.abs(np.log(exact) - np.log(shape[:-1])), np.maximum(0.5 / shape[:-1], 1))
    tolerance = 1e-6 if dtype is np.float32 else 1e-12
    assert np.max(np.abs(result[:-1] / exact - 1) / conditioning) < tolerance

    with mpmath.workdps(50):
        for x, probability in zip(result[-1, ::57].tolist(), u[::57].tolist(), strict=True):
            density, lower, _ = density_and_tails(1e6, x)
            assert abs(lower - probability) / density / x < tolerance


def test_hazards_are_right_for_every_shape(dtype):
    shape = SHAPES.astype(dtype)
    points = np.maximum(scipy_quantile(shape, probabilities(dtype)), 1e-30).astype(dtype)
    table = special.gamma_hazard_table(shape)
    hazard = np.asarray(jax.jit(special.gamma_hazard)(table, points))
    reverse = np.asarray(jax.jit(special.gamma_reverse_hazard)(table, points))
    assert hazard.dtype == reverse.dtype == dtype

    tolerance = 1e-4 if dtype is np.float32 else 1e-11
    law, x = stats.gamma(shape[:-1].astype(float)), points[:-1].astype(float)
    np.testing.assert_allclose(hazard[:-1], law.pdf(x) / law.sf(x), rtol=tolerance)
    np.testing.assert_allclose(reverse[:-1], law.pdf(x) / law.cdf(x), rtol=tolerance)
    with mpmath.workdps(50):
        for column in range(0, 400, 57):
            density, lower, upper = density_and_tails(1e6, float(points[-1, column]))
            assert hazard[-1, column] == pytest.approx(float(density / upper), rel=tolerance, abs=0)
            assert reverse[-1, column] == pytest.approx(float(density / lower), rel=tolerance, abs=0)


def test_hazards_reach_their_limits_where_the_tails_underflow(dtype):
    shape = SHAPES.astype(dtype)
    table, x = special.gamma_hazard_table(shape), np.array([0, 1e-25, 1e25, np.finfo(dtype).max], dtype)
    hazard = np.asarray(jax.jit(special.gamma_hazard)(table, x))
    reverse = np.asarray(jax.jit(special.gamma_reverse_hazard)(table, x))
    assert np.isfinite([hazard, reverse]).all()
    np.testing.assert_allclose(hazard[:, 2:], 1, rtol=1e-5)
    np.testing.assert_allclose(reverse[:, 1], shape[:, 0] * 1e25, rtol=1e-5)
    np.testing.assert_array_equal(reverse[:, 2:], 0)


def exact_shape_series(shape, x, order):
    with mpmath.workdps(60):
        probability, step = density_and_tails(shape, x)[1], mpmath.mpf(shape) / 10**5

        def follow(moved):
            point = mpmath.mpf(x)
            for _ in range(5):
                density, lower, _ = density_and_tails(moved, point)
                point -= (lower - probability) / density
            return point

        offsets = range(-4, 5)
        powers = mpmath.matrix([[k**j for j in range(len(offsets))] for k in offsets])
        series = mpmath.lu_solve(powers, [follow(shape + k * step) for k in offsets])
        return [float(series[k] / step**k) for k in range(1, order + 1)]


def test_shape_series_matches_the_moving_quantile_to_order_six(dtype):
    shape = np.array([0.01, 0.25, 1, 2.5, 6, 25, 1000], dtype)[:, None]
    x = np.maximum(scipy_quantile(shape, [0.001, 0.3, 0.8, 0.999]), 1e-10).astype(dtype)
    result = np.stack(special.gamma_shape_series(shape, x, 6), axis=-1)
    assert result.dtype == dtype
    exact = np.array(
        [[exact_shape_series(a, v, 6) for v in row] for (a,), row in zip(shape.tolist(), x.tolist(), strict=True)]
    )
    # A coefficient changes sign with x, so errors are measured against its largest value for that shape.
    error = np.abs(result - exact).max(1) / np.abs(exact).max(1)
    assert error[:, :4].max() < (1e-4 if dtype is np.float32 else 1e-9)
    assert error[:, 4:].max() < (2e-3 if dtype is np.float32 else 1e-8)
