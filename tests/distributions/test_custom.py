"""A user's family inherits everything from its quantile, cdf and density."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxqueue as jq


class Bare(jq.Distribution):
    scale: float

    def quantile(self, u):
        return self.scale * jnp.sqrt(-2 * jnp.log1p(-u))


class Rayleigh(Bare):
    def cdf(self, x):
        return -jnp.expm1(-((x / self.scale) ** 2) / 2)

    def log_density(self, x):
        return jnp.log(x / self.scale**2) - (x / self.scale) ** 2 / 2


def test_a_quantile_alone_gives_support_moments_and_samples():
    law, peer = Bare(2.0), stats.rayleigh(scale=2)
    assert law.support() == (0, np.inf)
    assert_allclose(law.moments(), peer.stats(), rtol=1e-5)
    assert stats.kstest(law.sample(jax.random.key(0), (20_000,)), peer.cdf).pvalue > 1e-4
    assert not law._has_density and not law._has_cdf
    with pytest.raises(NotImplementedError, match="Bare has no density"):
        law.log_density(1.0)


def test_a_density_and_cdf_give_the_estimators_what_they_need():
    x, u, peer = jnp.array(1.5), jnp.array(0.4), stats.rayleigh(scale=2)
    assert_allclose(Rayleigh(2.0)._hazard(x, upper=True), peer.pdf(1.5) / peer.sf(1.5), rtol=1e-5)
    assert_allclose(Rayleigh(2.0)._hazard(x, upper=False), peer.pdf(1.5) / peer.cdf(1.5), rtol=1e-5)

    def hooks(scale):
        law = Rayleigh(scale)
        return law._follow(x), law._transport(Rayleigh(2.0), u, Rayleigh(2.0))[0], law._log_likelihood(u)

    draw = peer.ppf(0.4)
    assert_allclose(jax.jit(jax.jacfwd(hooks))(2.0), [0.75, draw / 2, draw**2 / 8 - 1], rtol=1e-5)


def test_a_field_that_is_an_array_has_one_entry_a_step():
    law = Rayleigh(np.array([1.0, 2.0]))
    assert law._at(jnp.array(1)).scale == 2
    assert_allclose(law.moments()[0], stats.rayleigh(scale=[1, 2]).mean(), rtol=1e-5)


def test_a_field_with_a_rank_is_not_taken_for_steps():
    class Table(jq.Distribution):
        knots: jax.Array
        ranks = {"knots": 1}  # noqa: RUF012

        def quantile(self, u):
            return jnp.interp(u, jnp.linspace(0, 1, len(self.knots)), self.knots)

    assert Table(jnp.array([0.0, 1.0, 4.0])).moments()[0] == pytest.approx(1.5, rel=1e-3)


class LogLogistic(jq.Distribution):
    scale: float
    shape: float

    def quantile(self, u):
        return self.scale * (u / (1 - u)) ** (1 / self.shape)


def with_quantile(function):
    return type("Own", (jq.Distribution,), {"quantile": lambda _, u: function(u), "__module__": __name__})()


@pytest.mark.parametrize(
    ("law", "index"),
    [
        (LogLogistic(3.0, 0.9), 0.9),
        (LogLogistic(3.0, np.array([4.0, 2.0, 20.0])), 2),
        (with_quantile(lambda u: 5 + (1 - u) ** (-1 / 3)), 3),
        (with_quantile(lambda u: -(u**-0.5)), 2),
        (Bare(2.0), np.inf),
        (with_quantile(lambda u: 1 + u), np.inf),
        (with_quantile(lambda u: jnp.floor(-0.5 * jnp.log1p(-u))), np.inf),
        (with_quantile(lambda u: jnp.log1p(-u) ** 4), np.inf),
        *[(with_quantile(lambda u, s=s: jnp.exp(s * jax.scipy.special.ndtri(u))), np.inf) for s in (0.5, 0.8, 1, 3)],
    ],
)
def test_a_power_tail_is_found_and_no_other(law, index):
    assert law.tail_index() == pytest.approx(index)


def test_an_undeclared_power_tail_is_refused_or_warned_of():
    def wait(shape):
        def queue(scale):
            return jq.Queue(arrival=jq.Exponential(mean=1.0), service=LogLogistic(scale, shape), customers=3)

        return jq.derivatives(queue, 0.5, jq.Last("wait"), order=1, paths=1_000)

    with pytest.raises(ValueError, match="tail is too heavy"):
        wait(0.9)
    assert "infinite variance" in wait(1.5).caveats[0]
    assert not wait(5.0).caveats
