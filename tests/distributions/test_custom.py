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
        return law._follow(x), law._transport(Rayleigh(2.0), u)[0], law._log_likelihood(u)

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
