import jax
import numpy as np
import pytest
from scipy import stats

import jaxqueue as jq
from jaxqueue.engine import regression
from jaxqueue.engine.moments import Tally
from tests import oracles
from tests.checking import assert_close
from tests.queues import mm1, mm1_exact

PLAIN = jq.Leibniz(control_variates=False)


def average_wait(customers):
    def wait(mean):
        return jq.exact.mm1_wait(arrival_rate=1.0, service_rate=1 / mean, customers=customers).mean()

    with jax.enable_x64(True):
        return [float(f(0.7)) for f in (wait, jax.jacfwd(wait), jax.jacfwd(jax.jacfwd(wait)))]


def test_they_cut_the_variance_twentyfold_and_the_intervals_still_cover():
    def run(seed, method=None):
        return jq.derivatives(
            lambda mean: mm1(mean, 500), 0.7, jq.Average("wait"), method=method, paths=2048, seed=seed
        )

    exact, results = average_wait(500), [run(seed) for seed in range(200)]
    for k, plain in enumerate(run(0, PLAIN).stderr):
        errors = np.array([(result.mean[k] - exact[k], result.stderr[k]) for result in results])
        assert 0.91 <= np.mean(np.abs(errors[:, 0]) < 1.96 * errors[:, 1]) <= 0.99
        assert abs(errors[:, 0].mean()) < 4.5 * errors[:, 0].std() / np.sqrt(200)
        assert np.mean(errors[:, 1] ** 2) < plain**2 / 20


def gamma(mean, shape):
    return stats.gamma(shape, scale=mean / shape)


CASES = {
    "mixed gaps that move": (
        lambda t: (
            jq.Mixture([jq.Gamma(mean=t, shape=2.5), jq.Exponential(mean=2.0)], weights=[0.7, 0.3]),
            jq.Empirical([0.2, 1.0]),
        ),
        lambda t: (oracles.Mixture([gamma(t, 2.5), gamma(2.0, 1)], [0.7, 0.3]), oracles.Sample([0.2, 1.0])),
    ),
    "fixed gaps": (
        lambda t: (jq.Deterministic(value=1.0), jq.LogNormal(mean=t, cv=0.6)),
        lambda t: (1.0, stats.lognorm(np.sqrt(np.log(1.36)), scale=t / np.sqrt(1.36))),
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_they_add_no_bias_for_other_laws_and_measures(case):
    ours, theirs = CASES[case]

    def queue(theta):
        arrival, service = ours(theta)
        return jq.Queue(arrival=arrival, service=service, customers=64)

    def square(theta):
        gaps, services = theirs(theta)
        return oracles.expected(lambda wait: wait**2, gaps=gaps, services=services, customers=64)[4:].mean()

    exact, measure = oracles.derivatives(square, 0.7)[:3], jq.Average(lambda step: step.wait**2, skip=4)
    result, plain = (jq.derivatives(queue, 0.7, measure, method=m, paths=400_000) for m in (jq.Leibniz(), PLAIN))
    assert_close(result, exact, 0.01 * np.abs(exact))
    assert np.all(np.array(result.stderr) < 0.9 * np.array(plain.stderr))


@pytest.mark.parametrize("scheme", ["euler", "bridge"])
def test_they_quieten_brownian_motion(scheme):
    def motion(drift):
        return jq.ReflectedBrownian(drift=drift, volatility=1.0, step_size=0.5, scheme=scheme)

    result, plain = (jq.derivatives(motion, -0.5, jq.SteadyState("level"), method=m) for m in (None, PLAIN))
    assert np.all(np.array(result.stderr) < 0.6 * np.array(plain.stderr))
    if scheme == "bridge":
        assert_close(result, [1.0, 2.0, 8.0], [0.001, 0.003, 0.03])
    assert np.all(np.abs(np.subtract(result.mean, plain.mean)) < 4.5 * np.array(plain.stderr))


def test_a_few_paths_go_uncorrected_and_an_odd_number_is_counted_whole():
    def run(method):
        return jq.derivatives(lambda mean: mm1(mean, 500), 0.7, jq.Average("wait"), method=method, paths=51)

    assert run(None).paths == 51
    np.testing.assert_allclose([run(None).mean, run(None).stderr], [run(PLAIN).mean, run(PLAIN).stderr], rtol=1e-4)


def test_when_asked_for_they_serve_single_steps_too_or_say_why_not():
    forced = jq.Leibniz(control_variates=True)
    result, plain = (jq.derivatives(mm1, 0.7, jq.Last("wait"), method=method) for method in (forced, PLAIN))
    assert_close(result, mm1_exact()[:3, -1], [0.003, 0.01, 0.04])
    assert result.stderr[0] < 0.7 * plain.stderr[0]
    many = jq.derivatives(lambda mean: mm1(mean, 500), 0.7, jq.Each("wait"), order=0, method=forced, paths=100)
    assert many.caveats[0].startswith("No control variates were used")


@pytest.mark.parametrize("night", [3e8, 1e12])
def test_a_night_between_two_days_neither_overflows_nor_drowns_them(night):
    def two_days(mean):
        gaps = np.where(np.arange(199) == 99, night, 1.0)
        return jq.Queue(arrival=jq.Exponential(mean=gaps), service=jq.Exponential(mean=mean), customers=200)

    result, plain = (jq.derivatives(two_days, 0.7, jq.Average("wait"), method=m, paths=8192) for m in (None, PLAIN))
    assert_close(result, average_wait(100), [stderr / 1.5 for stderr in plain.stderr])


def test_a_control_that_overflows_in_one_fold_is_dropped_from_both():
    squares = np.array([[100.0, 50.0], [50.0, 100.0]])
    fold = Tally(100, np.array([1.0, 0.1]), squares, np.ones(2))
    tally = regression.corrected([fold, fold._replace(squares=squares * [[1, 1], [1, np.inf]])], rows=1)
    assert (tally.paths, tally.mean.tolist(), tally.squares.tolist()) == (200, [1.0], [[200.0]])
