"""The chain for a day, against known figures, the steady formulas and a plain simulation."""

import jax
import numpy as np
import pytest

from jaxqueue import exact
from tests.exact.test_station import by_states

RUSH = {"arrival_rate": [2.0, 5.0, 3.0, 1.0], "service_rate": 1 / 0.7, "servers": [2, 5, 2, 1], "period": 3.0}
CALLS = np.array([12, 30, 66, 96, 84, 54, 42, 72, 60, 27])


def total(day, name):
    return day.arrivals @ getattr(day, name)


def test_known_days():
    day = exact.station_day(**RUSH, patience_mean=2.0, within=0.5)
    closed = exact.station_day(**RUSH | {"arrival_rate": [2, 1, 3], "servers": [3, 0, 4]}, patience_mean=2.0)
    np.testing.assert_allclose(total(exact.station_day(**RUSH), "wait"), 26.172803, rtol=1e-7)
    np.testing.assert_allclose(total(exact.station_day(**RUSH, waiting_room=2), "blocked"), 4.0065104, rtol=1e-7)
    np.testing.assert_allclose(total(day, "abandoned") / 33, 0.12390657, rtol=1e-7)
    np.testing.assert_allclose(total(day, "wait") / np.array([1, 33]), [8.1778339, 0.24781315], rtol=1e-7)
    np.testing.assert_allclose(day.service_level, [0.87990751, 0.93575863, 0.4838114, 0.44028683], rtol=1e-6)
    np.testing.assert_allclose(total(closed, "wait"), 3.5533798, rtol=1e-7)
    assert closed.occupancy[1] == 0


def test_a_period_is_not_a_steady_state():
    rush = exact.station_day(arrival_rate=428 / 1800, service_rate=1 / 258, servers=60, period=1800, within=20)
    np.testing.assert_allclose(rush.service_level, [0.668254], atol=5e-7)
    day = exact.station_day(arrival_rate=4.2, service_rate=0.5, servers=12, period=480, within=1 / 3)
    np.testing.assert_allclose(day.service_level, [0.90043], atol=5e-6)


@pytest.mark.parametrize("rates", [[0.01, 10], [4, 0, 4], [4, 4, 0], [0, 0]])
def test_a_quiet_period_has_the_figures_of_its_limit(rates):
    day, near = (
        exact.station_day(arrival_rate=np.add(rates, e), service_rate=1, servers=2, period=1) for e in (0, 1e-9)
    )
    np.testing.assert_array_equal(day.arrivals, rates)
    np.testing.assert_allclose(day, near, atol=1e-7, equal_nan=False)


def test_staffing_plans():
    def levels(plan):
        return exact.station_day(
            arrival_rate=CALLS / 900, service_rate=1 / 360, servers=plan, period=900, patience_mean=240, within=20
        ).service_level

    def least(calls, level):
        return next(c for c in range(int(calls * 0.4) + 1, 99) if level(calls / 900, c) >= 0.8)

    # In NumPy, since each number of servers would compile.
    def erlang_c(rate, c):
        blocked = 1.0
        for n in range(1, c + 1):
            blocked = 360 * rate * blocked / (n + 360 * rate * blocked)
        return 1 - blocked / (1 - 360 * rate / c * (1 - blocked)) * np.exp(-20 * (c / 360 - rate))

    def erlang_a(rate, c):
        return by_states(360 * rate, c, 240 / 360, 200, 20 / 360)[4]

    by_c, by_a = ([least(calls, level) for calls in CALLS] for level in (erlang_c, erlang_a))
    assert (sum(by_c), sum(levels(by_c) < 0.8), round(levels(by_c).min(), 2)) == (267, 3, 0.56)
    assert (sum(by_a), sum(levels(by_a) < 0.8)) == (249, 5)
    assert levels([5, 12, 25, 38, 38, 30, 22, 29, 29, 20]).min() >= 0.8


@pytest.mark.parametrize(("patience", "places"), [(2.0, None), (None, 3), (1.0, 2), (None, 0)])
def test_a_long_day_reaches_the_steady_state(patience, places):
    day = exact.station_day(
        arrival_rate=[3.5] * 3, service_rate=1, servers=3, period=40, patience_mean=patience, waiting_room=places,
        within=0.4,
    )  # fmt: skip
    steady = by_states(3.5, 3, patience or np.inf, 200 if places is None else places, 0.4)
    np.testing.assert_allclose(np.array(day)[1:, -1], steady[1:], atol=1e-9)


@pytest.mark.parametrize("within", [0.3, 1.0, 2.5, 7.0])
def test_cutting_periods_in_three_changes_nothing(within):
    rates, servers, rest = [6, 2, 0, 5], [4, 0, 1, 3], {"service_rate": 0.8, "patience_mean": 3, "within": within}
    whole = exact.station_day(arrival_rate=rates, servers=servers, period=1, **rest)
    cut = exact.station_day(arrival_rate=np.repeat(rates, 3), servers=np.repeat(servers, 3), period=1 / 3, **rest)
    np.testing.assert_allclose(np.reshape(cut, (7, 4, 3)).mean(2)[1:], whole[1:], atol=1e-10)


def test_a_simulation_agrees_where_waits_cross_several_shifts():
    rates, servers, places, within, days = [4, 3, 2, 3], [3, 0, 1, 2], 4, 1.4, 3000
    random, sums = np.random.default_rng(0), np.zeros((days, 6, 4))
    for row in sums:
        finishes, leaves, start, looks = [], [], 0.0, (np.arange(4) + random.random(4)).tolist()
        for arrival in np.sort(np.repeat(range(4), n := random.poisson(rates)) + random.random(n.sum())).tolist():
            if sum(leave > arrival for leave in leaves) >= places:
                row[2, int(arrival)] += 1
                continue
            earliest = max(start, arrival)
            times = sorted(t for t in (earliest, 1, 2, 3, *finishes) if t >= earliest)
            start = next(t for t in times if sum(f > t for f in finishes) < servers[min(int(t), 3)])
            leaves.append(leave := min(start, arrival + random.exponential(2.0)))
            row[:4, int(arrival)] += leave - arrival, leave < start, 0, leave == start <= arrival + within
            row[4] += [arrival <= look < leave for look in looks]
            if leave == start:
                finishes.append(start + random.exponential(1.0))
                row[5] += [start <= look < finishes[-1] for look in looks]
    sums[:, :4] /= rates
    sums[:, 5] = np.minimum(sums[:, 5], servers) / np.maximum(servers, 1)
    day = exact.station_day(
        arrival_rate=rates, service_rate=1, servers=servers, period=1, patience_mean=2, waiting_room=places,
        within=within,
    )  # fmt: skip
    np.testing.assert_array_less(abs(sums.mean(0) - day[1:]), 4 * sums.std(0) / days**0.5 + 1e-12)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"servers": [2, 5, 2]}, "arrival_rate has 4 and servers has 3"),
        ({"servers": [2, 5.5, 2, 1]}, r"servers\[1\] must be a whole number"),
        ({"arrival_rate": [2, 5, -3, 1]}, r"arrival_rate\[2\] must be zero or more"),
        ({"servers": [2, 5, 2, 0]}, "never served"),
        ({"arrival_rate": [], "servers": 1}, "number of periods"),
        ({"patience_mean": 0}, "patience_mean must be positive"),
        ({"period": 1e9}, "too large"),
        ({"within": 1e300}, "too large"),
        ({"patience_mean": 1e-12}, "too large"),
    ],
)
def test_a_bad_day_is_refused(change, message):
    with pytest.raises(ValueError, match=message):
        exact.station_day(**RUSH | change)


def test_a_derivative_is_refused():
    with pytest.raises(TypeError, match="take differences"):
        jax.grad(lambda rate: exact.station_day(**RUSH | {"service_rate": rate}).wait[0])(1.0)
