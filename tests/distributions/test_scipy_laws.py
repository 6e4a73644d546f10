import math

import jax
import numpy as np
import pytest
from scipy import stats

import jaxqueue as jq
from tests.checking import assert_close

LEVELS = np.array([0.001, 0.1, 0.5, 0.9, 0.999])


def named(value):
    return getattr(getattr(value, "dist", None), "name", "")


def queue(service, gap=1.0, customers=2):
    return jq.Queue(arrival=jq.Exponential(mean=gap), service=service, customers=customers)


@pytest.mark.parametrize(
    ("frozen", "family"),
    [
        (stats.expon(scale=2), jq.Exponential),
        (stats.expon(1, 2), jq.Shifted),
        (stats.gamma(a=2.5, scale=3), jq.Gamma),
        (stats.erlang(3, 0.5, 2), jq.Shifted),
        (stats.chi2(5, scale=2), jq.Gamma),
        (stats.lognorm(0.8, scale=3), jq.LogNormal),
        (stats.weibull_min(0.7, scale=2), jq.Weibull),
        (stats.rayleigh(scale=2), jq.Weibull),
        (stats.pareto(3.5, scale=2), jq.Pareto),
        (stats.uniform(1, 2), jq.Uniform),
        (stats.triang(0.25, 1, 4), jq.Triangular),
        (stats.truncnorm(-0.7 / 0.3, 2, 0.7, 0.3), jq.TruncatedNormal),
        (stats.halfnorm(1, 2), jq.TruncatedNormal),
        (stats.norm(1, 2), jq.TruncatedNormal),
    ],
    ids=named,
)
def test_a_family_of_ours_has_scipys_moments_and_quantiles(frozen, family):
    law = jq.from_scipy(frozen)
    assert type(law) is family
    moments, quantiles = jax.jit(lambda law: (law.moments(), law.quantile(LEVELS)))(law)
    np.testing.assert_allclose(moments, frozen.stats(), rtol=1e-4)
    np.testing.assert_allclose(quantiles, frozen.ppf(LEVELS), rtol=1e-4)


def test_parameters_may_vary_by_step_and_a_cut_at_zero_is_a_time_despite_rounding():
    np.testing.assert_allclose(jq.from_scipy(stats.expon([1, 2], [3, 4])).moments()[0], [4, 6])
    assert isinstance(jq.from_scipy(stats.bernoulli(0.3)), jq.Bernoulli)
    cut = stats.truncnorm(-0.7 / 0.3, np.inf, 0.7, 0.3)
    assert cut.support()[0] < 0 == queue(jq.from_scipy(cut)).service.support()[0]


@pytest.mark.parametrize(
    ("frozen", "index"),
    [
        (stats.beta(2, 5, 1, 3), math.inf),
        (stats.invgauss(0.5), math.inf),
        (stats.fisk(4), 4),
        (stats.lomax(1.9), 1.9),
        (stats.pareto(3, loc=-2, scale=2), 3),
        (stats.gumbel_r(20), math.inf),
    ],
    ids=named,
)
def test_a_table_has_scipys_quantiles_far_into_both_tails_and_its_mean(frozen, index):
    law, rare = jq.from_scipy(frozen), np.geomspace(2.0**-33, 0.5, 999).astype(np.float32)
    np.testing.assert_allclose(law.quantile(rare), frozen.ppf(rare.astype(float)), rtol=1e-4)
    np.testing.assert_allclose(law._draw(rare), frozen.isf(rare.astype(float)), rtol=1e-4)
    np.testing.assert_allclose(law.moments()[0], frozen.mean(), rtol=1e-4)
    np.testing.assert_allclose(law.moments()[1], frozen.var(), rtol=2e-3)
    assert law.support() == frozen.support() and law.tail_index() == pytest.approx(index, rel=0.02)


@pytest.mark.parametrize(
    "frozen",
    [
        stats.poisson(3, loc=1),
        stats.geom(0.01),
        stats.binom(10, 0.3),
        stats.randint(2, 9),
        stats.zipf(5.5),
        stats.rv_discrete(values=([4, 0.5, 1.25], [0.25, 0.35, 0.4]))(loc=1),
    ],
    ids=named,
)
def test_a_discrete_law_keeps_its_values_and_probabilities(frozen):
    law = jq.from_scipy(frozen)
    np.testing.assert_array_equal(jax.jit(law.quantile)(LEVELS), frozen.ppf(LEVELS))
    np.testing.assert_allclose(law.moments()[0], frozen.mean(), rtol=1e-6)
    np.testing.assert_allclose(law.moments()[1], frozen.var(), rtol=1e-3)
    assert law.tail_index() == pytest.approx(4.5 if frozen.dist.name == "zipf" else math.inf, rel=0.05)


def test_scipys_newer_interface_and_a_histogram_become_tables():
    for law in (stats.Uniform(a=1, b=3), stats.rv_histogram(([1, 3, 1], [0.5, 1.5, 2.5, 3.5]))):
        np.testing.assert_allclose(jq.from_scipy(law).moments()[0], 2, rtol=1e-5)


@pytest.mark.parametrize("frozen", [stats.beta(2, 5, scale=4), stats.poisson(12)], ids=named)
def test_a_queue_with_a_table_has_the_exact_wait_and_two_derivatives(frozen):
    service, gap = jq.from_scipy(frozen), frozen.mean()
    terms = (
        lambda s: s - gap * (1 - np.exp(-s / gap)),
        lambda s: (1 + s / gap) * np.exp(-s / gap) - 1,
        lambda s: s**2 / gap**3 * np.exp(-s / gap),
    )
    result = jq.derivatives(lambda gap: queue(service, gap), gap, jq.Last("wait"), paths=200_000)
    assert_close(result, [frozen.expect(term) for term in terms], [0.002 * gap, 0.002, 0.004 / gap])


@pytest.mark.parametrize("frozen", [stats.lomax(1.2), stats.rv_histogram(([2, 0, 1], [0, 1, 100, 101]), density=False)])
def test_a_table_whose_mean_is_off_says_so(frozen):
    with pytest.warns(RuntimeWarning, match="has a mean of"):
        jq.from_scipy(frozen)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: queue(jq.from_scipy(stats.norm(10, 1))), "as low as -inf.*TruncatedNormal"),
        (lambda: queue(jq.from_scipy(stats.gumbel_r(20))), "as low as -inf"),
        (lambda: queue(jq.from_scipy(stats.gamma(2, loc=-0.1))), "as low as -0.1.*floc=0"),
        (lambda: queue(stats.expon()), "jq.from_scipy"),
        (lambda: jq.from_scipy(stats.gamma), "with its parameters"),
        (lambda: jq.from_scipy(stats.multivariate_normal([0, 0])), "of one variable"),
        (lambda: jq.from_scipy(stats.gamma(-1)), "invalid"),
        (lambda: jq.from_scipy(stats.halfcauchy()), "no finite mean"),
        (lambda: jq.from_scipy(stats.beta([1, 2], 3)), "must be one number"),
        (lambda: jq.from_scipy(stats.geom(1e-7)), "leaves out"),
        (lambda: jax.grad(lambda m: jq.from_scipy(stats.expon(scale=m)).mean)(1.0), "moves with theta"),
    ],
)
def test_a_bad_law_is_refused_with_its_cure(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
