"""What happens on one path, where the times are fixed and so the answer is known."""

import jax
import numpy as np
import pytest

import jaxqueue as jq


def fixed(*times):
    return [jq.Deterministic(value=time) for time in times]


def changes(network):
    """The times at which the counts change, and the new counts."""
    record = jq.simulate(network, jax.random.key(0), rows=32)
    rows = [(float(t), count.tolist()) for t, count in zip(record.time, record.count, strict=True)][
        : record.present.sum()
    ]
    assert float(record.duration.sum()) == pytest.approx(float(network.horizon))
    return [row for row, before in zip(rows, [None, *rows], strict=False) if before is None or row[1] != before[1]]


@pytest.mark.parametrize(
    ("preemptive", "expected"),
    [
        (True, [(0, [0, 1, 1]), (1, [1, 1, 0]), (3, [0, 1, 0]), (6, [0, 0, 0])]),
        (False, [(0, [0, 1, 1]), (1, [1, 1, 0]), (4, [1, 0, 0]), (6, [0, 0, 0])]),
    ],
)
def test_an_interrupted_service_resumes(preemptive, expected):
    """A low needs 4 from time 0. A high comes at 1, from a station of its own, and needs 2."""
    network = jq.QueueingNetwork(
        arrivals=None,
        services=fixed(2, 4, 1),
        routing=[[0, 0, 0], [0, 0, 0], [1, 0, 0]],
        stations=[0, 0, 1],
        start=[0, 1, 1],
        horizon=10.0,
        preemptive=preemptive,
    )
    assert changes(network) == expected


def test_of_several_servers_the_one_who_began_last_is_interrupted_and_resumes_before_a_newcomer():
    """Lows of 10 come at 0, 1 and 3, to two servers. A high of 4 comes at 2."""
    network = jq.QueueingNetwork(
        arrivals=None,
        services=dict(zip(["high", "low", "a", "b", "c"], fixed(4, 10, 1, 2, 3), strict=True)),
        routing={"a": {"low": 1}, "b": {"high": 1}, "c": {"low": 1}},
        stations={"high": "desk", "low": "desk"},
        servers={"desk": 2},
        start={"low": 1, "a": 1, "b": 1, "c": 1},
        horizon=30.0,
        preemptive=True,
    )
    assert [(time, count[:2]) for time, count in changes(network)][4:] == [
        (6, [0, 3]),
        (10, [0, 2]),
        (15, [0, 1]),
        (20, [0, 0]),
    ]


def test_a_customer_who_comes_back_in_a_higher_class_goes_before_those_who_wait():
    network = jq.QueueingNetwork(
        arrivals=None, services=fixed(1, 2), routing=[[0, 0], [1, 0]], stations=[0, 0], start=[0, 2], horizon=9.0
    )
    assert changes(network) == [(0, [0, 2]), (2, [1, 1]), (3, [0, 1]), (5, [1, 0]), (6, [0, 0])]


def test_a_closed_network_keeps_its_customers_and_no_server_idles_beside_a_queue():
    services = [jq.Gamma(mean=1.0, cv=0.5), jq.Exponential(mean=0.5), jq.Uniform(low=0.0, high=3.0), *fixed(0.25)]
    routing = [[0.1, 0.5, 0.4, 0], [0, 0, 0.3, 0.7], [0.5, 0.5, 0, 0], [1, 0, 0, 0]]
    network = jq.QueueingNetwork(
        arrivals=None,
        services=services,
        routing=routing,
        stations=[0, 1, 0, 1],
        servers=[3, 1],
        start=[1, 2, 4, 0],
        horizon=100.0,
        preemptive=True,
    )
    record = jax.vmap(lambda key: jq.simulate(network, key))(jax.random.split(jax.random.key(0), 50))
    count, busy = record.count[record.present], record.busy[record.present]
    assert len(count) > 10_000 and count.min() == 0 and np.all(count.sum(1) == 7)
    np.testing.assert_array_equal(busy, np.minimum(count[:, :2] + count[:, 2:], np.array([3, 1])))


def test_ties_fall_alike_in_any_unit():
    def counts(unit):
        network = jq.QueueingNetwork(
            arrivals=fixed(3 * unit) + [None] * 2,
            services=fixed(unit, 2 * unit, unit),
            routing=[[0, 1, 0], [0, 0, 1], [0, 0, 0]],
            stations=[0, 1, 0],
            horizon=100 * unit,
        )
        return jq.derivatives(lambda _: network, 0.0, jq.Average("count"), order=0, paths=2).mean[0]

    np.testing.assert_allclose(counts(1 / 60), counts(1.0), rtol=1e-6)
