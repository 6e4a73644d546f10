"""The same model in another unit of time gives the same result, scaled."""

import math
import warnings
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxqueue as jq
from jaxqueue.engine.run import Job
from tests.checking import STANDARD_ERRORS, assert_close

E, D = jq.Exponential, jq.Deterministic
MINUTES = np.array([5, 10, 15, 20, 25])


def assert_scaled(result, order, exact, share):
    """As `assert_close`, whose allowance for rounding would pass any number that is tiny."""
    mean, stderr = result.mean[order] / exact, result.stderr[order] / abs(exact)
    assert result.unbiased[order] and 0 < stderr < share
    assert abs(mean - 1) < STANDARD_ERRORS * stderr


def pair(unit):
    """The second customer waits 1 / rate - 1 / (rate + 1 / unit)."""
    return lambda rate: jq.Queue(arrival=E(mean=unit), service=E(rate=rate), customers=2)


def pair_derivative(unit, order):
    return (-1) ** order * math.factorial(order) * (1.5 ** -(order + 1) - 2.5 ** -(order + 1)) * unit ** (order + 1)


def test_the_tenth_derivative_is_right_at_both_ends_of_the_range():
    for unit in (1e-9, 1e9):
        result = jq.derivatives(pair(unit), 1.5 / unit, jq.Last("wait"), order=10, paths=20_000)
        for order in range(11):
            assert_scaled(result, order, pair_derivative(unit, order), 0.2)


@pytest.mark.parametrize(("unit", "power"), [(1e-7, 3), (1e7, 3), (1e-8, 6)])
def test_a_power_of_a_time_has_its_mean_and_its_error(unit, power):
    result = jq.derivatives(pair(unit), 1 / unit, jq.Last(lambda step: step.wait**power), order=0, paths=10**6)
    assert_scaled(result, 0, math.factorial(power) / 2 * unit**power, 0.1)


def test_a_taylor_series_and_a_sweep_are_right_in_nanoseconds():
    series = jq.taylor(pair(1e-9), 1.5e9, jq.Last("wait"), order=4, paths=20_000)
    mean, stderr, _ = np.array(series(1.8e9)) * 1e9
    assert abs(mean - (1 / 1.8 - 1 / 2.8)) < STANDARD_ERRORS * stderr < 0.02
    assert series.domain == pytest.approx((0, 3e9))
    swept = jq.sweep(pair(1e-9), [1.5e9], jq.Last("wait"), order=10, paths=20_000)
    assert_scaled(swept[0], 5, pair_derivative(1e-9, 5), 0.1)


def test_an_optimum_is_right_at_both_ends_of_the_range():
    for unit in (1e-9, 1e9):
        price = (1.5**-2 - 2.5**-2) * unit**2  # which puts the optimum at a rate of 1.5
        best = jq.minimize(pair(unit), 2 / unit, jq.Last("wait"), cost=lambda rate, p=price: p * rate, rtol=0.03)
        assert best.converged and abs(best.theta * unit - 1.5) < STANDARD_ERRORS * best.stderr * unit < 0.15


def book(minute, customers=8, services=None, servers=1):
    service = jq.Empirical(MINUTES * minute if services is None else services)
    return lambda _: jq.Queue(arrival=D(value=15 * minute), service=service, customers=customers, servers=servers)


def average(function, steps, limit=math.inf):
    """The mean of a function of the wait, in whole minutes, where those who would wait over `limit` leave."""
    waits = np.arange(0, 10 * steps + 1, 5)
    law, total = (waits == 0) * 1.0, 0.0
    for _ in range(steps):
        total += law @ function(waits)
        following = np.clip(waits + MINUTES[:, None] * (waits <= limit) - 15, 0, waits[-1]) // 5
        law = np.bincount(following.ravel(), np.tile(law / 5, 5), len(waits))
    return total / steps


def jumps(wait, minute=1, xp=np):
    return xp.stack([wait > 10 * minute, wait > 0, wait == 5 * minute, xp.floor(wait / (5 * minute)) % 2], -1)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_ties_in_a_measure_fall_as_in_whole_minutes_over_a_long_run(dtype):
    model = book(1 / 60, 2000, (MINUTES / 60).astype(dtype))
    result = jq.derivatives(model, 1.0, jq.Average(lambda s: jumps(s.wait, 1 / 60, jnp)), order=0, paths=4096)
    assert_close(result, [average(jumps, 2000)], 0.002)


def test_a_server_who_comes_free_on_the_minute_is_not_idle():
    result = jq.derivatives(book(1 / 600), 1.0, jq.Total(lambda step: step.idle > 0), order=0)
    assert_close(result, [7 * average(lambda wait: np.mean(wait + MINUTES[:, None] < 15, 0), 7)], 0.01)


def test_a_fixed_service_is_recognised_behind_random_gaps():
    def model(_):
        return jq.Queue(arrival=E(mean=0.3), service=jq.Empirical(MINUTES / 60), customers=8)

    result = jq.derivatives(model, 1.0, jq.Average(lambda step: step.sojourn - step.wait > 10 / 60), order=0)
    assert_close(result, [0.6], 0.001)


@pytest.mark.parametrize("fixed", [1, 12])
def test_ties_in_a_short_or_a_long_line_fall_as_in_whole_minutes(fixed):
    def model(_):
        services = [jq.Empirical(MINUTES / 60), *[D(value=5 / 60)] * fixed]
        return jq.Line(services=services, arrival=D(value=15 / 60), jobs=8)

    # Nobody waits after the first station, though a job often comes just as the one before it leaves.
    result = jq.derivatives(model, 1.0, jq.Average(lambda step: jnp.sum(step.station_wait > 0)), order=0, paths=20_000)
    assert_close(result, [average(lambda wait: wait > 0, 8)], 0.003)


class Visit(NamedTuple):
    wait: jax.Array


class Balking(jq.Model):
    minute: float
    chance: float
    length: int = eqx.field(static=True, default=30)

    def inputs(self):
        parts = [jq.Empirical(MINUTES[:2] * self.minute), jq.Empirical(MINUTES[2:] * self.minute)]
        return jq.Mixture(parts, weights=[self.chance, 1 - self.chance])

    def init(self):
        return 0.0

    def step(self, wait, service):
        return jnp.maximum(wait + jnp.where(wait > 10 * self.minute, 0, service) - 15 * self.minute, 0), Visit(wait)


def test_ties_in_a_step_fall_as_in_whole_minutes():
    result = jq.derivatives(lambda minute: Balking(minute, 0.4), 1 / 60, jq.Average("wait"), order=0)
    assert_close(result, [average(lambda wait: wait / 60, 30, limit=10)], 1e-4)


class Shift(jq.Model):
    """Work counts until the clock reaches 10, which a hundred steps of 0.1 miss by rounding."""

    length: int = eqx.field(static=True, default=200)

    def inputs(self):
        return E(mean=1.0)

    def init(self):
        return 0.0

    def step(self, clock, work):
        return clock + 0.1, Visit(jnp.where(clock < 10, work, 0))


def test_a_clock_of_fixed_ticks_reaches_its_hour():
    assert_close(jq.derivatives(lambda _: Shift(), 1.0, jq.Total("wait"), order=0, paths=20_000), [100], 0.1)


class Picked(jq.Model):
    """Its one input has a density, and its step turns that into whole minutes, in hours."""

    length: int = eqx.field(static=True, default=8)

    def inputs(self):
        return jq.Uniform(low=0.0, high=5.0)

    def init(self):
        return 0.0

    def step(self, wait, draw):
        return jnp.maximum(wait + jnp.ceil(draw) * (5 / 60) - 15 / 60, 0), Visit(wait)


def test_a_step_may_make_a_lattice_of_its_own():
    result = jq.derivatives(lambda _: Picked(), 1.0, jq.Average(lambda s: jumps(s.wait, 1 / 60, jnp)), order=0)
    assert_close(result, [average(jumps, 8)], 0.002)


def test_a_replay_in_hours_has_nobody_wait_for_rounding():
    services = np.random.default_rng(0).choice(MINUTES, 200)
    minutes, hours = (jq.replay(np.arange(200) * 15 * unit, services * unit) for unit in (1, 1 / 60))
    np.testing.assert_array_equal([hours.wait > 0, hours.idle > 0], [minutes.wait > 0, minutes.idle > 0])


def test_ordinary_models_stay_in_float32(monkeypatch):
    class StopError(Exception):
        pass

    def stop(self, paths):
        raise StopError(jax.config.jax_enable_x64)

    monkeypatch.setattr(Job, "run_to", stop)
    late = jq.Average(lambda step: step.wait > 600)
    for model, measure, order in [
        (lambda mean: jq.Queue(arrival=E(mean=3600.0), service=E(mean=mean), customers=8), jq.Last("wait"), 4),
        (lambda mean: jq.Queue(arrival=D(value=900.0), service=E(mean=mean), customers=8), late, 0),
        (lambda mean: jq.Queue(arrival=E(mean=900.0), service=D(value=mean), customers=8), late, 0),
        (lambda mean: jq.Line(services=[D(value=mean), E(mean=900.0)], jobs=5, buffers=[1]), jq.Last("departure"), 0),
        (book(60, servers=2), jq.Average(lambda step: jnp.maximum(step.wait - 600, 0)), 0),
    ]:
        with pytest.raises(StopError, match="False"):
            jq.derivatives(model, 800.0, measure, order=order)


def queue(mean, unit, customers=4, servers=1):
    return jq.Queue(arrival=E(mean=unit), service=E(mean=mean), customers=customers, servers=servers)


def line(mean, unit):
    return jq.Line(services=[jq.LogNormal(mean=mean, cv=0.5), jq.Uniform(low=unit / 2, high=unit)], jobs=3, buffers=[0])


def late(unit):
    return jq.Last(lambda step: step.wait > unit)


class Case(NamedTuple):
    """Functions of the unit, with the measure's power of time. θ is a time."""

    model: object
    measure: object
    power: int
    method: object
    order: int


CASES = {
    "IPA": Case(line, lambda _: jq.Last("departure"), 1, lambda _: jq.IPA(), 1),
    "Hybrid": Case(lambda t, u: queue(t, u, servers=2), lambda _: jq.Total("wait"), 1, lambda _: jq.Hybrid(), 3),
    "Score": Case(queue, late, 0, lambda _: jq.Score(), 4),
    "Weak": Case(queue, late, 0, lambda _: jq.Weak(), 2),
    "controls": Case(lambda t, u: queue(t, u, None), lambda _: jq.SteadyState("wait"), 1, lambda _: None, 2),
    "throughput": Case(queue, lambda _: jq.Throughput(), -1, lambda _: None, 3),
    "ties": Case(lambda t, u: Balking(u, t / u), lambda _: jq.Average("wait"), 1, lambda _: jq.Score(), 1),
    "differences": Case(
        lambda t, u: Balking(u, t / u), lambda _: jq.Last("wait"), 1, lambda u: jq.FiniteDifference(step=u / 8), 2
    ),
}


@pytest.mark.parametrize("name", CASES)
@settings(max_examples=4, derandomize=True, deadline=None, database=None)
@given(exponent=st.sampled_from([-9, 9]) | st.floats(-9, 9))
def test_a_result_and_its_error_scale_with_the_unit(name, exponent):
    case = CASES[name]

    def run(unit):
        # A threshold in an array is an argument of the kernel, so each unit does not compile afresh.
        measure, method = case.measure(np.full(1, unit)), case.method(unit)
        with warnings.catch_warnings(action="ignore", category=jq.BiasWarning):
            result = jq.derivatives(
                lambda t: case.model(t, unit), 0.6 * unit, measure, order=case.order, method=method, paths=2048
            )
        scales = unit ** (case.power - np.arange(case.order + 1.0))
        return result, np.ravel(result.mean) / scales, np.ravel(result.stderr) / scales

    (plain, mean, stderr), (scaled, scaled_mean, scaled_stderr) = run(1.0), run(10.0**exponent)
    assert (scaled.method.__class__, scaled.unbiased) == (plain.method.__class__, plain.unbiased)
    # The paths are the same, so only rounding may differ.
    np.testing.assert_array_less(np.abs(scaled_mean - mean), 0.1 * stderr)
    np.testing.assert_allclose(scaled_stderr, stderr, rtol=0.02)
