from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import jaxqueue as jq
from jaxqueue.logs import fit, read
from jaxqueue.logs.fitting.families import ranked
from jaxqueue.logs.fitting.smoothing import local_means

CANTEEN = Path(__file__).parents[4] / "shared" / "logs" / "canteen.csv"


def log_of(gaps, services, **more):
    return read(pd.DataFrame({"arrival": np.cumsum(gaps), "service": services, **more}))


def test_local_means_are_the_kernel_averages_within_each_run():
    run = np.repeat([0, 1, 2], [70, 1, 40])
    values = np.random.default_rng(0).gamma(9, 2 + np.sin(np.arange(111) / 6))
    means, width = local_means(values, run)
    index = np.arange(111)
    kernel = np.exp(-0.5 * ((index - index[:, None]) / width) ** 2) * (run == run[:, None])
    direct = (kernel @ values + 0.01 * values.mean()) / (kernel.sum(axis=1) + 0.01)
    np.testing.assert_allclose(means, direct * values.mean() / direct.mean())


def test_local_means_follow_a_rush_and_not_noise():
    random, run = np.random.default_rng(0), np.zeros(4000, dtype=int)
    truth = 1 + 0.7 * np.sin(np.arange(4000) / 300)
    means, _ = local_means(random.exponential(truth), run)
    assert np.abs(means - truth).mean() < 0.25 * np.abs(1 - truth).mean()
    assert local_means(random.exponential(1, 4000), run)[0].std() < 0.05


@pytest.mark.parametrize(
    ("family", "cv", "draw"),
    [
        ("Exponential", 1.0, lambda random, size: random.exponential(3, size)),
        ("Gamma", 0.5, lambda random, size: random.gamma(4, 3, size)),
        ("LogNormal", np.sqrt(np.expm1(0.25)), lambda random, size: random.lognormal(1, 0.5, size)),
        ("Weibull", np.sqrt(4 / np.pi - 1), lambda random, size: random.weibull(2, size)),
    ],
)
def test_the_family_that_drew_the_times_is_found(family, cv, draw):
    best = ranked(draw(np.random.default_rng(0), 20_000))[0]
    assert (best.family, best.cv) == (family, pytest.approx(cv, rel=0.03))


def test_poisson_arrivals_rounded_to_the_minute_still_fit_as_poisson():
    minutes = np.floor(np.random.default_rng(0).exponential(0.4, 5000).cumsum())
    found = fit(log_of(np.diff(minutes, prepend=0), 0.3))
    assert (found.arrival.family, found.arrival.mean) == ("Exponential", pytest.approx(0.4, rel=0.05))


def test_each_mean_scales_its_whole_profile():
    random, rush = np.random.default_rng(0), np.repeat([3.0, 1.0], 100)
    log = log_of(random.exponential(rush), random.gamma(9, rush / 12))
    found = fit(log)
    own, scaled = found.model(), found.model(service_mean=0.5, arrival_mean=4.0)
    for name, mean, logged in (("service", 0.5, log.service_mean), ("arrival", 4.0, log.arrival_mean)):
        profile = np.asarray(getattr(own, name).moments()[0])
        assert profile.mean() == pytest.approx(logged, rel=1e-5)
        assert profile[:80].mean() > 2 * profile[-80:].mean()
        np.testing.assert_allclose(getattr(scaled, name).moments()[0], profile * mean / logged, rtol=1e-5)


def test_no_queue_is_carried_from_one_run_into_the_next():
    random = np.random.default_rng(0)
    found = fit(log_of(random.exponential(1, 60), random.gamma(9, 0.4, 60), shift=np.repeat([1, 2], 30)))
    keys = jax.random.split(jax.random.key(0), 200)
    waits = jax.vmap(lambda key: jq.simulate(found.model(), key).wait)(keys)
    assert waits[:, 29].min() > 10
    assert waits[:, 30].max() == 0


def test_a_log_without_arrivals_gives_services_for_a_run_of_median_length():
    services = np.random.default_rng(0).gamma(4, 1, 31)
    found = fit(read(pd.DataFrame({"session": np.repeat([1, 2, 3], [5, 6, 20]), "service": services})))
    assert (found.customers, found.service.mean) == (6, pytest.approx(services.mean()))
    with pytest.raises(ValueError, match="no arrivals"):
        found.model()


def test_appointments_get_fixed_gaps_and_services_with_a_density():
    found = fit(log_of(np.full(3000, 15), np.random.default_rng(0).lognormal(2, 0.5, 3000)))
    assert (found.arrival.family, found.service.family) == ("Deterministic", "LogNormal")


@pytest.mark.parametrize(
    ("gaps", "services", "message"),
    [([1], [1], "one usable"), ([0, 0], [1, 2], "gap"), ([1, 2], [0, 0], "service")],
)
def test_a_log_that_cannot_be_fitted_is_refused(gaps, services, message):
    with pytest.raises(ValueError, match=message):
        fit(log_of(gaps, services))


@pytest.mark.skipif(not CANTEEN.exists(), reason="the real logs are not beside the checkout")
def test_local_means_reproduce_the_canteens_wait_and_one_mean_does_not():
    log = read(CANTEEN)

    def wait(found):
        return jq.derivatives(found.model, log.service_mean, jq.Average("wait"), order=0, paths=5000).mean[0]

    assert wait(fit(log)) == pytest.approx(log.observed_wait, rel=0.25)
    assert wait(fit(log, local_means=False)) < log.observed_wait / 2
