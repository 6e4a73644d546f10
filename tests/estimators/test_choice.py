import functools

import jax
import jax.numpy as jnp
import pytest
from scipy import integrate, stats

import jaxqueue as jq
from jaxqueue.drivers.measuring import means
from jaxqueue.drivers.run_setup import begin
from tests.checking import assert_close
from tests.queues import mm1

POISSON, FIXED = jq.Exponential(mean=1.0), jq.Deterministic(value=1.0)


def choice(model, measure, order):
    """What `derivatives` settles on, without the cost of running it."""
    return means.request(begin(model, 0.7, order, None)[1], None, measure, None, 0).choice


def with_gaps(arrival, customers=4):
    return lambda mean: jq.Queue(arrival=arrival, service=jq.Exponential(mean=mean), customers=customers)


def pareto(shape):
    return lambda mean: jq.Queue(arrival=POISSON, service=jq.Pareto(mean=mean, shape=shape), customers=4)


@pytest.mark.parametrize(
    ("quantity", "first", "second"),
    [
        (lambda r: jnp.log1p(r.wait) * r.sojourn, jq.IPA(), jq.Leibniz()),
        (lambda r: jax.nn.softplus(r.wait - 1), jq.IPA(), jq.Leibniz()),
        (lambda r: r.idle**2, jq.IPA(), jq.Hybrid()),
        (lambda r: r.wait * r.departure, jq.IPA(), jq.Hybrid()),
        (lambda r: jnp.abs(r.wait - 1), jq.IPA(), jq.Hybrid()),
        (lambda r: jnp.clip(r.wait, 1, 2), jq.IPA(), jq.Hybrid()),
        (lambda r: jax.nn.relu(r.wait - 1), jq.IPA(), jq.Hybrid()),
        (lambda r: r.idle > 0, jq.Score(), jq.Score()),
        (lambda r: jnp.where(r.wait > 1, r.wait, 0), jq.Score(), jq.Score()),
        (lambda r: jnp.floor(r.wait), jq.Score(), jq.Score()),
        (lambda r: jnp.sign(r.wait), jq.Score(), jq.Score()),
        (lambda r: r.wait % 1, jq.Score(), jq.Score()),
        (lambda r: r.wait.astype(int), jq.Score(), jq.Score()),
        (lambda r: jnp.sqrt(r.wait), jq.Score(), jq.Score()),
        (lambda r: jax.lax.stop_gradient(r.wait), jq.Score(), jq.Score()),
        (lambda r: jax.lax.cond(r.wait > 1, lambda: 1.0, lambda: 0.0), jq.Score(), jq.Score()),
    ],
)
def test_the_default_reads_the_measure(quantity, first, second, monkeypatch):
    monkeypatch.setattr("jaxqueue.estimators.choice._rivals", lambda *_: [])  # the rules alone, with no pilot runs
    assert [choice(mm1, jq.Last(quantity), order).method for order in (1, 2)] == [first, second]


@pytest.mark.parametrize(("arrival", "order"), [(FIXED, 2), (jq.Gamma(mean=1.0, cv=2.0), 3)])
def test_the_default_passes_over_a_method_with_an_infinite_variance(arrival, order):
    found = choice(with_gaps(arrival), jq.Last("wait"), order)
    assert (found.method, found.caveats) == (jq.Hybrid(), ())


def test_a_pilot_finds_where_the_ranking_is_wrong():
    """Leibniz ranks first in both. With such regular gaps its deviation at order 3 is 90 times the hybrid's."""
    assert choice(with_gaps(jq.LogNormal(mean=1.0, cv=0.02), 8), jq.Last("wait"), 3).method == jq.Hybrid()
    assert choice(mm1, jq.Last("wait"), 2).method == jq.Leibniz()


def test_a_short_sum_gets_control_variates_on_many_paths_if_they_pay():
    model, wait = functools.partial(mm1, customers=40), jq.Average("wait")
    light, few = (jq.derivatives(model, 0.3, wait, order=1, paths=paths) for paths in (100_000, 50_000))
    assert (light.method, few.method) == (jq.Leibniz(control_variates=True), jq.IPA())
    assert light.stderr[1] < few.stderr[1] / 4
    exact = jax.grad(lambda mean: jq.exact.mm1_wait(arrival_rate=1.0, service_rate=1 / mean, customers=40).mean())(0.3)
    assert abs(light.mean[1] - exact) < 4.5 * light.stderr[1] < 0.002 * exact
    assert jq.derivatives(functools.partial(mm1, customers=16), 1.1, wait).method == jq.Leibniz()


def test_work_counts_as_well_as_noise():
    """Weak has the less noise a path here, and some tens of phantoms to pay for."""
    model, late = functools.partial(mm1, customers=30), jq.Average(lambda r: r.wait > 2)
    weak, score = (jq.derivatives(model, 0.7, late, method=method, paths=2048) for method in (jq.Weak(), jq.Score()))
    assert weak.stderr[2] < score.stderr[2]
    assert choice(model, late, 2).method == jq.Score()


def test_a_skewed_estimate_runs_on_or_says_so():
    power = jq.Last(lambda r: r.wait**5)
    fixed = [jq.derivatives(mm1, 0.7, power, order=0, paths=2000, seed=seed) for seed in range(20)]
    assert sum(any(caveat.kind == "rare_events" for caveat in one.caveats) for one in fixed) >= 17
    assert jq.derivatives(mm1, 0.7, power, order=0, paths=2000, rtol=5.0).paths > 4000
    assert jq.derivatives(mm1, 0.7, jq.Last("wait"), order=0, paths=2000, rtol=5.0).paths == 2000


def test_where_no_method_is_unbiased_each_gives_its_reason():
    def queue(value):
        return jq.Queue(arrival=POISSON, service=jq.Deterministic(value=value), customers=4)

    with pytest.raises(ValueError, match=r"(?s)No method is unbiased.*IPA.*jump.*Score.*no density.*FiniteDifference"):
        jq.derivatives(queue, 0.7, jq.Last(lambda r: r.wait > 1), order=1)


@pytest.mark.parametrize(
    ("shape", "measure"), [(1.5, jq.Last(lambda r: r.wait**2)), (2.0, jq.SteadyState("wait"))], ids=["square", "steady"]
)
def test_a_mean_that_does_not_exist_is_refused(shape, measure):
    with pytest.raises(ValueError, match="tail is too heavy"):
        jq.derivatives(pareto(shape), 0.7, measure, order=1)


def test_an_infinite_variance_is_a_caveat():
    assert "infinite variance" in " ".join(choice(pareto(1.5), jq.Last("wait"), 1).caveats)
    assert not choice(pareto(2.5), jq.Last("wait"), 1).caveats
    assert not choice(pareto(1.5), jq.Last(lambda r: jnp.minimum(r.wait, 5)), 1).caveats


@pytest.mark.parametrize(
    "quantity",
    [
        lambda r: jnp.exp(2 * r.wait),
        lambda r: 1 / r.sojourn,
        lambda r: r.sojourn**-2,
        lambda r: r.sojourn / (r.sojourn - r.wait),
    ],
    ids=["exponential", "reciprocal", "power", "slowdown"],
)
def test_a_measure_whose_mean_is_infinite_with_light_tails_has_a_caveat(quantity):
    assert "may be infinite" in " ".join(choice(mm1, jq.Last(quantity), 1).caveats)


def test_a_quotient_that_stays_clear_of_zero_has_no_caveat():
    assert not choice(mm1, jq.Last(lambda r: r.wait / (1 + r.sojourn)), 1).caveats


def test_a_quotient_is_not_taken_for_a_heavy_tail():
    assert choice(pareto(5.0), jq.Last(lambda r: r.wait / r.sojourn), 0).method == jq.IPA()


def test_heavy_gaps_are_harmless_to_the_wait_but_not_to_the_idle_time():
    queue, gap = with_gaps(jq.Pareto(mean=1.0, shape=1.5), 2), stats.pareto(1.5, scale=1 / 3)

    def mean(g):
        return integrate.quad(lambda x: g(x) * stats.expon.sf(x / 0.7) * gap.pdf(x), 1 / 3, 50)[0]

    result = jq.derivatives(queue, 0.7, jq.Last("wait"))
    exact = [mean(lambda x: 0.7), mean(lambda x: 1 + x / 0.7), mean(lambda x: x**2 / 0.7**3)]
    assert_close(result, exact, 0.01)
    assert not result.caveats
    with pytest.raises(ValueError, match="tail is too heavy"):
        jq.derivatives(queue, 0.7, jq.Last(lambda r: r.idle**2))
