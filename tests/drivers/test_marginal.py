import numpy as np
import pytest

import jaxqueue as jq
from tests.models.station.days import IN_TIME, SERVERS, average, chain, day, total


def assert_change_close(change, exact, most):
    assert np.all(change.stderr <= most)
    assert np.all(np.abs(change.mean - exact) <= 4.5 * change.stderr + 1e-6)


@pytest.mark.parametrize(
    ("measure", "exact"),
    [
        (jq.ByPeriod(IN_TIME), lambda one: one.service_level),
        (
            jq.Ratio(jq.Total("wait"), jq.Total("served")),
            lambda one: total("wait", one) / (33 - total("abandoned", one)),
        ),
    ],
)
def test_each_change_is_that_of_the_exact_chain(measure, exact):
    found = jq.marginal_servers(day(), measure)
    assert_change_close(found.value, exact(chain()), 0.004)
    for sign, change in ((1, found.more), (-1, found.fewer)):
        others = [exact(chain(servers=SERVERS + sign * step)) for step in np.eye(4, dtype=int)]
        assert_change_close(change, np.array(others) - exact(chain()), 0.004)


def test_common_random_numbers_make_a_change_quieter_than_its_ends():
    found = jq.marginal_servers(day(), jq.Average("abandoned"))
    assert np.all(found.more.stderr < 0.7 * found.value.stderr)
    assert_change_close(found.value, average("abandoned", chain()), 0.001)


def test_a_change_that_is_not_possible_is_masked():
    found = jq.marginal_servers(day(servers=[2, 0, 5, 1], patience=None), jq.Average("wait"), paths=500)
    assert found.fewer.mean.mask.tolist() == [False, True, False, True]
    assert repr(found).count("not possible") == 2


def test_a_steady_station_counts_as_one_period():
    times = {"service": jq.Exponential(mean=0.5), "waiting_room": 3}
    found = jq.marginal_servers(
        jq.Station(arrival=jq.PoissonArrivals(rate=3.0), servers=2, **times), jq.SteadyState("blocked"), paths=4000
    )
    exact = lambda n: float(jq.exact.mmck(arrival_rate=3.0, service_rate=2.0, servers=n, waiting_room=3).blocked)
    assert_change_close(found.more, exact(3) - exact(2), 0.002)
    assert_change_close(found.fewer, exact(1) - exact(2), 0.002)
