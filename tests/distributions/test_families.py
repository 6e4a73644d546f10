"""Every family with a density, against SciPy, in both precisions."""

import functools

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import jaxqueue as jq


def weibull(mean, cv):
    spread = lambda r: special.gammaln(1 + 2 * r) - 2 * special.gammaln(1 + r) - np.log1p(cv**2)
    r = optimize.brentq(spread, 1e-5, 10, xtol=1e-16)
    return stats.weibull_min(1 / r, scale=mean / special.gamma(1 + r))


def truncated(center, deviation, low, high=np.inf):
    return stats.truncnorm((low - center) / deviation, (high - center) / deviation, center, deviation)


def shifted(mean, by):
    return jq.Shifted(jq.Exponential(mean=mean), by=by)


def gamma(mean, shape=None, cv=None):
    return stats.gamma(shape or cv**-2, scale=mean / (shape or cv**-2))


def lognormal(mean, cv):
    return stats.lognorm(np.log1p(cv**2) ** 0.5, scale=mean / (1 + cv**2) ** 0.5)


PEERS = {
    jq.Exponential: lambda mean: stats.expon(scale=mean),
    jq.Uniform: lambda low, high: stats.uniform(low, high - low),
    jq.Gamma: gamma,
    jq.LogNormal: lognormal,
    jq.Weibull: weibull,
    jq.Pareto: lambda mean, shape: stats.pareto(shape, scale=mean * (shape - 1) / shape),
    jq.Triangular: lambda low, mode, high: stats.triang((mode - low) / (high - low), low, high - low),
    jq.TruncatedNormal: truncated,
    shifted: lambda mean, by: stats.expon(by, mean),
}
# The family, its parameters, and the power at its lower end.
MOVING = [
    (jq.Exponential, {"mean": 0.7}, 1),
    (jq.Uniform, {"low": 0.5, "high": 2.0}, 1),
    (jq.Gamma, {"mean": 2.0, "cv": 0.625}, 2.56),
    (jq.LogNormal, {"mean": 10.0, "cv": 0.75}, np.inf),
    (jq.Weibull, {"mean": 2.0, "cv": (4 / np.pi - 1) ** 0.5}, 2),
    (jq.Pareto, {"mean": 2.0, "shape": 4.5}, 1),
    (jq.Triangular, {"low": 1.0, "mode": 2.0, "high": 5.0}, 2),
    (jq.TruncatedNormal, {"center": 1.0, "deviation": 1.0, "low": 0.25, "high": 4.0}, 1),
    (shifted, {"mean": 0.7, "by": 0.5}, 1),
]
EXTREME = [
    (jq.Gamma, {"mean": 2.0, "shape": 0.5}, 0.5),
    (jq.Gamma, {"mean": 2.0, "shape": 1.0}, 1),
    (jq.Gamma, {"mean": 2.0, "shape": 400.0}, 400),
    (jq.Weibull, {"mean": 2.0, "cv": 1.0}, 1),
    (jq.Weibull, {"mean": 2.0, "cv": 5**0.5}, 0.5),
    (jq.Triangular, {"low": 0.0, "mode": 0.0, "high": 2.0}, 1),
    (jq.Triangular, {"low": 0.0, "mode": 2.0, "high": 2.0}, 2),
    (jq.TruncatedNormal, {"center": 0.0, "deviation": 1.0, "low": 8.0}, 1),
]
U = np.array([2.0**-32, 2.0**-20, 2.0**-8, 0.125, 0.5, 0.875, 1 - 2.0**-8, 1 - 2.0**-16, 1 - 2.0**-24])


def label(case):
    return "-".join([case[0].__name__, *(f"{value:.3g}" for value in case[1].values())])


every = pytest.mark.parametrize("case", MOVING + EXTREME, ids=label)
moving = pytest.mark.parametrize("case", MOVING, ids=label)


def build(case):
    family, parameters, _ = case
    return family(**parameters), PEERS[family](**parameters)


@pytest.fixture(params=[np.float32, np.float64])
def dtype(request):
    with jax.enable_x64(request.param is np.float64):
        yield request.param


@pytest.fixture
def double():
    with jax.enable_x64():
        yield


def tolerance(dtype):
    return 2e-5 if dtype is np.float32 else 1e-9


def points(peer, dtype):
    """Far into both tails, short of where rounding reaches an end."""
    x = peer.ppf(U).astype(dtype)
    low, high = peer.support()
    return np.where(np.minimum(x - low, high - x) > 1e-2 * x, x, dtype(peer.median()))


@every
def test_quantiles_and_draws_match_scipy(case, dtype):
    law, peer = build(case)
    u = U.astype(dtype)
    quantiles, draws = law.quantile(u), law._traceable()._draw(jnp.asarray(u))
    assert quantiles.dtype == draws.dtype == dtype
    # A value near an end is found from the other end's side, in a triangle whose mode is that end.
    close = {"rtol": tolerance(dtype), "atol": 4 * np.finfo(dtype).eps * (case[0] is jq.Triangular)}
    assert_allclose(quantiles, peer.ppf(U), **close)
    assert_allclose(draws, peer.ppf(U) if draws[0] < draws[-1] else peer.isf(U), **close)


@every
def test_cdf_density_and_hazards_match_scipy(case, dtype):
    law, peer = build(case)
    x, rtol = jnp.asarray(points(peer, dtype)), 10 * tolerance(dtype)
    exact, prepared = np.asarray(x, float), law._prepared(0)
    assert_allclose(law.cdf(x), peer.cdf(exact), rtol=rtol)
    assert_allclose(law.log_density(x), peer.logpdf(exact), atol=rtol)
    assert_allclose(prepared._hazard(x, upper=False), peer.pdf(exact) / peer.cdf(exact), rtol=rtol)
    assert_allclose(prepared._hazard(x, upper=True), peer.pdf(exact) / peer.sf(exact), rtol=10 * rtol)


@every
def test_moments_and_expectations_match_scipy(case, dtype):
    law, peer = build(case)
    rtol = 5 * tolerance(dtype)
    assert_allclose(law.moments(), peer.stats(), rtol=rtol)
    # The corner of a triangle slows the quadrature.
    assert_allclose(law.expect(lambda x: x**2), peer.moment(2), rtol=1e-4 if law._has_corner else 10 * rtol)


@every
def test_ends_and_beyond_have_their_limits(case, dtype):
    law, peer = build(case)
    (low, high), power = peer.support(), case[2]
    assert_allclose(law.support(), (low, high), rtol=1e-12)
    assert_allclose(law.end_powers()[0], power, rtol=1e-9)
    assert_allclose(law.quantile(np.resize([0.0, 1.0], 9))[:2], (low, high), rtol=1e-6)
    x = np.array([-np.inf, -1e30, low - 1, low - 1e-3, high + 1e-3, high + 1, high + 1e30, np.inf, low])
    np.testing.assert_array_equal(law.cdf(x), [0, 0, 0, 0, 1, 1, 1, 1, 0])
    at_end = peer.logpdf(low + 1e-12) if power == 1 else np.inf * (1 - power)
    assert_allclose(law.log_density(x), [*[-np.inf] * 8, at_end], atol=1e-3)


@moving
def test_gradients_outside_the_support_are_zero(case):
    family, parameters, _ = case
    gradient = jax.jit(jax.grad(lambda p: family(**p).cdf(-1.0) + jnp.exp(family(**p).log_density(-1.0))))
    assert all(slope == 0 for slope in gradient(parameters).values())


@moving
def test_samples_follow_the_law_at_each_step_under_jit(case):
    family, parameters, _ = case
    stepwise = {name: np.array([value, 1.25 * value]) for name, value in parameters.items()}
    draws = jax.jit(lambda p: family(**p).sample(jax.random.key(0), (20_000,)))(stepwise)
    assert draws.shape == (20_000, 2)
    first, second = (PEERS[family](**{name: x[i] for name, x in stepwise.items()}) for i in range(2))
    assert stats.kstest(draws[:, 0], first.cdf).pvalue > 1e-4
    assert stats.kstest(draws[:, 1], second.cdf).pvalue > 1e-4
    assert stats.kstest(draws[:, 1], first.cdf).pvalue < 1e-10


def along(case, t, peer=False):
    """The law with every parameter moved, each at its own speed."""
    family, parameters, _ = case
    moved = {name: value * (1 + t * (0.3 + 0.2 * i)) for i, (name, value) in enumerate(parameters.items())}
    return (PEERS[family] if peer else family)(**moved)


def differences(function):
    """Derivatives 0 to 3 at 0, from the polynomial through nine points."""
    step, nodes = 0.02, np.arange(-4, 5)
    fitted = np.polynomial.polynomial.polyfit(nodes, [function(step * t) for t in nodes], 8)
    return np.array([fitted[k] * special.factorial(k) / step**k for k in range(4)])


def derivatives(function, order=3):
    def deeper(f):
        def both(t):
            values, slopes = jax.jvp(f, (t,), (jnp.ones_like(t),))
            return [*values, slopes[-1]]

        return both

    nested = functools.reduce(lambda f, _: deeper(f), range(order), lambda t: [function(t)])
    return np.array(jax.jit(nested)(jnp.zeros(())))


@moving
def test_follow_keeps_the_quantile_to_third_order(case, double):
    u = np.array([0.01, 0.6, 0.99])
    x = jnp.asarray(build(case)[1].ppf(u))
    found = derivatives(lambda t: along(case, t)._prepared(3)._follow(x))
    assert_allclose(found, differences(lambda t: along(case, t, peer=True).ppf(u)), rtol=1e-5, atol=1e-6)


@moving
def test_likelihood_and_transport_move_as_the_density_and_quantile_do(case, double):
    u, (origin, peer) = jnp.array([0.2, 0.6, 0.9]), build(case)
    origin = origin._prepared(1)
    x = np.asarray(origin._draw(u))

    def both(t):
        law = along(case, t)._prepared(1)
        return jnp.stack(jnp.broadcast_arrays(law._log_likelihood(u), *law._transport(origin, u, origin)))

    def exact(t):
        now = along(case, t / 10, peer=True)
        if case[0] is shifted:  # The likelihood is the base's. No score is taken where a support moves.
            return np.concatenate([now.logpdf(x + now.support()[0] - peer.support()[0]), now.ppf(peer.cdf(x)), 0 * x])
        if case[0] is not jq.Gamma:
            return np.concatenate([now.logpdf(x), now.ppf(peer.cdf(x)), 0 * x])
        z, scale = x / peer.kwds["scale"], now.kwds["scale"]
        return np.concatenate([now.logpdf(x), z * scale, stats.gamma(*now.args).logpdf(z)])

    assert_allclose(derivatives(both, 1).reshape(2, -1), differences(exact)[:2] * [[1], [10]], atol=1e-6)


def test_sample_gradients_in_the_shape_estimate_the_gradient_of_the_moment():
    def squares(shape, key):
        return jnp.mean(jq.Gamma(mean=1.0, shape=shape).sample(key, (400,)) ** 2)

    slopes = jax.jit(jax.vmap(jax.grad(squares), (None, 0)))(2.0, jax.random.split(jax.random.key(0), 200))
    stderr = slopes.std() / 200**0.5
    assert abs(slopes.mean() + 0.25) < 4 * stderr < 0.02


def test_shape_derivatives_survive_reverse_mode_twice_in_a_scan(double):
    def total(shape):
        step = lambda carry, _: (carry + jq.Gamma(mean=1.0, shape=shape).expect(jnp.square), None)
        return jax.lax.scan(step, 0.0, length=2)[0]

    assert_allclose(jax.jit(jax.grad(jax.grad(total)))(2.0), 2 * 2 / 2.0**3, rtol=1e-8)


@pytest.mark.parametrize(
    "use",
    [lambda law: law.quantile(0.3), lambda law: law.sample(jax.random.key(0)), lambda law: law.expect(jnp.sin)],
)
def test_a_seventh_derivative_in_the_shape_raises(use):
    function = lambda shape: use(jq.Gamma(mean=1.0, shape=shape))
    for _ in range(7):
        function = jax.jacfwd(function)
    with pytest.raises(ValueError, match="stop at order 6"):
        jax.eval_shape(function, 2.0)


@pytest.mark.parametrize(("inner", "outer"), [(0, 1), (1, 0)])
def test_a_mixed_derivative_in_u_and_the_shape_raises(inner, outer):
    quantile = lambda u, shape: jq.Gamma(mean=1.0, shape=shape).quantile(u)
    with pytest.raises(ValueError, match="not in both"):
        jax.eval_shape(jax.grad(jax.grad(quantile, inner), outer), 0.3, 2.0)


def test_weibull_finds_its_shape_for_every_allowed_cv(dtype):
    cv = np.geomspace(0.001, 10, 41)
    shape = lambda cv: jq.Weibull(mean=1.0, cv=cv).shape
    for shapes, rtol in ((shape(cv), 1e-11), (jax.jit(shape)(cv), 5 * tolerance(dtype))):
        with mpmath.workdps(40):
            inverses = [1 / mpmath.mpf(float(k)) for k in np.asarray(shapes)]
            found = [float(mpmath.gamma(1 + 2 * r) / mpmath.gamma(1 + r) ** 2 - 1) ** 0.5 for r in inverses]
        assert_allclose(found, cv, rtol=rtol)


def test_a_lognormal_is_given_by_the_mean_of_the_time():
    law = jq.LogNormal(mean=10, cv=0.2)
    assert_allclose([law.log_mean, law.log_deviation], [2.282975, 0.198042], atol=1e-6)


def test_truncation_moves_the_mean_and_gives_no_negative_time(dtype):
    law = jq.TruncatedNormal(center=1, deviation=1)
    assert_allclose(law.moments()[0], 1.28760, atol=1e-5)
    assert law.quantile(np.geomspace(1e-30, 0.5, 9)).min() >= 0


def test_a_narrow_truncation_has_the_variance_of_a_uniform(dtype):
    law = jq.TruncatedNormal(center=0, deviation=100, high=1)
    assert_allclose(law.moments(), [1 / 2, 1 / 12], rtol=1e-3)


def test_empirical_resamples_each_value_equally_and_rescales():
    law = jq.Empirical([3, 1, 2, 2], mean=4.0)
    assert_allclose(law.quantile(jnp.array([0.0, 0.24, 0.26, 0.74, 0.76, 1.0])), [2, 2, 4, 4, 6, 6])
    assert_allclose([*law.moments(), *law.support(), law.expect(jnp.square)], [4, 2, 2, 6, 18])
