import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import jaxqueue as jq
from jaxqueue.logs import fit, read
from jaxqueue.logs.fitting import spread
from jaxqueue.logs.fitting.checks import check_log
from jaxqueue.logs.fitting.families import ranked
from jaxqueue.logs.fitting.smoothing import Trend
from jaxqueue.logs.log import cautions
from tests.checking import assert_mean_close

SIZE = 400


def visits(gaps=None, services=None, pause=0.0, last_first=False):
    """One server, worked by hand. It may pause after each service, or take the latest arrival first."""
    random = np.random.default_rng(1)
    arrivals = np.cumsum(random.exponential(1.0, SIZE) if gaps is None else gaps)
    services = random.gamma(4, 0.7 / 4, SIZE) if services is None else services
    starts, left, free = np.empty(SIZE), list(range(SIZE)), 0.0
    while left:
        present = [n for n in left if arrivals[n] <= free] or left[:1]
        left.remove(n := present[-1 if last_first else 0])
        starts[n] = max(free, arrivals[n])
        free = starts[n] + services[n] + pause
    return pd.DataFrame({"arrival": arrivals, "start": starts, "end": starts + services})


def checks_of(frame):
    log = read(frame)
    found = fit(log)
    return {check.name: check for check in check_log(log, found.arrival.trend, found.service.trend, None)}


def warned(checks):
    return {name for name, check in checks.items() if check.status == "warn"}


def test_a_log_that_meets_the_assumptions_passes_every_check():
    frame = visits()
    checks = {check.name: check for check in fit(read(frame)).checks()}
    assert set(checks) == {"replay", "simulation", "order", "abandonment", "gap_correlation", "service_correlation"}
    assert not warned(checks)
    assert checks["replay"].value == pytest.approx((frame.start - frame.arrival).mean())


def test_all_64_bits_of_a_seed_count():
    model = jq.Queue(arrival=jq.Exponential(mean=2.0), service=jq.Exponential(mean=1.0), customers=2)
    waits = [spread.between_runs(model, seed) for seed in (0, 2**32, 2**64 - 1)]
    assert len({float(own.mean()) for own in waits}) == 3
    for own in waits:
        assert_mean_close(own, 1 / 6, 0.01)


def test_a_replay_empties_the_queue_between_runs():
    frame = pd.DataFrame({"run": [1, 1, 1, 2, 2], "arrival": [0, 1, 2, 0, 1], "wait": [0, 4, 8, 0, 4], "service": 5})
    assert checks_of(frame)["replay"].value == pytest.approx(16 / 5)


def test_hidden_pauses_fail_the_replay():
    checks = checks_of(visits(pause=0.1))
    assert warned(checks) == {"replay"}
    assert "breaks" in checks["replay"].text


def test_service_out_of_order_is_counted():
    frame = visits(last_first=True)
    ahead = np.mean([(frame.start[:n] > frame.start[n]).any() for n in range(SIZE)])
    check = checks_of(frame)["order"]
    assert (check.status, check.value) == ("warn", pytest.approx(ahead))


def test_abandonment_is_a_share_of_all_who_came():
    frame = visits()
    frame.loc[::10, ["start", "end"]] = np.nan
    check = checks_of(frame)["abandonment"]
    assert (check.status, check.value) == ("warn", pytest.approx(0.1))


def test_alternating_times_are_correlated():
    times = np.random.default_rng(0).gamma(9, 1 / 9, SIZE) * np.tile([0.5, 1.5], SIZE // 2)
    assert warned(checks_of(visits(gaps=times))) == {"gap_correlation"}
    assert warned(checks_of(visits(services=0.7 * times))) == {"service_correlation"}


def test_the_correlation_that_smoothing_induces_is_taken_out():
    times, run = np.random.default_rng(0).gamma(50, size=40_000), np.zeros(40_000, dtype=int)
    trend = Trend(times, run, Trend(times, run, times, 2.0)._smooth(times)[0], 2.0)
    found, stderr = np.corrcoef(trend.ratios[1:], trend.ratios[:-1])[0, 1], 40_000**-0.5
    assert abs(found - trend.induced_correlation()) < 4 * stderr < abs(found)


def test_likelihoods_and_distances_are_those_of_scipy():
    times = np.random.default_rng(0).gamma(3, size=300)
    times /= times.mean()
    for one in ranked(times):
        law = scipy_law(one.family, one.cv)
        assert one.log_likelihood == pytest.approx(law.logpdf(times).sum())
        assert one.distance == pytest.approx(stats.kstest(times, law.cdf).statistic)
        assert one.bic == pytest.approx((one.family != "Exponential") * np.log(300) - 2 * one.log_likelihood)


def scipy_law(family, cv):
    if family == "LogNormal":
        return stats.lognorm(np.sqrt(np.log1p(cv**2)), scale=(1 + cv**2) ** -0.5)
    if family == "Weibull":
        shape = optimize.brentq(lambda k: stats.weibull_min(k).std() / stats.weibull_min(k).mean() - cv, 0.5, 10)
        return stats.weibull_min(shape, scale=1 / stats.weibull_min(shape).mean())
    return stats.gamma(cv**-2, scale=cv**2)


def test_refitted_means_vary_as_the_mean_of_a_sample_does():
    log = read(visits())
    refits = list(fit(log, local_means=False).bootstrap(800))
    for name, times in (("arrival", log.gaps), ("service", log.service_times)):
        means = [getattr(refit, name).mean for refit in refits]
        assert np.std(means) == pytest.approx(times.std() / np.sqrt(len(times)), rel=4 / np.sqrt(2 * 800))


def test_refits_keep_their_nights_and_their_rushes():
    gaps = np.random.default_rng(0).gamma(4, np.tile(np.repeat([2.0, 0.5], 50), 2))
    frame = pd.DataFrame({"run": np.repeat([1, 2], 100), "arrival": gaps.cumsum(), "service": 1.0})
    for refit in fit(read(frame)).bootstrap(5):
        profile = refit.arrival.profile
        assert profile[99] > 1e6
        assert profile[:40].mean() > 2 * profile[60:99].mean()
        assert (refit.service.family, refit.service.mean) == ("Deterministic", pytest.approx(1))


def test_each_refit_is_simulated_with_its_own_numbers():
    refits = list(fit(read(visits()), customers=2, local_means=False).bootstrap(4))
    assert refits[0].arrival.family == "Exponential"

    def model(inputs, stretch):
        service = inputs["service"](stretch * inputs["service"].mean)
        return jq.Queue(arrival=inputs["arrival"](), service=service, customers=2)

    inputs = [{"arrival": refit.arrival, "service": refit.service} for refit in refits]
    found = spread.between_fits(model, inputs, [1.0, 2.0], paths=400_000, seed=0)
    for refit, waits in zip(refits, found, strict=True):
        for stretch, wait in zip((1, 2), waits, strict=True):
            gap, ratios = refit.arrival.mean, refit.service._ratios
            services = stretch * refit.service.mean * ratios / ratios.mean()
            exact = np.mean(services + gap * np.expm1(-services / gap)) / 2
            stderr = np.sqrt(np.mean(services**2) / 400_000) / 2  # A wait is at most the service before it.
            assert abs(wait - exact) < 4 * stderr < 0.03 * exact


@pytest.mark.parametrize(
    ("slips", "columns", "by"),
    [([], ["end"], 0), ([7], ["end"], 15), ([7, 300], ["end"], 15), ([9], ["start", "end"], 200)],
)
def test_times_that_dwarf_the_rest_are_kept_and_named(slips, columns, by):
    frame = visits()
    frame.loc[slips, columns] += by
    log = read(frame)
    lines = ", ".join(map(str, log.lines[slips]))
    assert log.customers == SIZE
    assert [f" {lines}. " in warning for warning in cautions(log)] == [True] * bool(slips)
    assert ("dwarfs the rest" in str(log)) == bool(slips)
