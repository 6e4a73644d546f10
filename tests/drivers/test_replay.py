import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxqueue as jq


@pytest.mark.parametrize(
    ("arrivals", "services", "servers", "waits"),
    [
        ([0, 0, 0], [1, 2, 3], 1, [0, 1, 3]),
        ([0, 1, 1.5], [2, 0, 1], 1, [0, 1, 0.5]),
        (1.7e9 + np.arange(3), [1.5] * 3, 1, [0, 0.5, 1]),
        ([0, 5], [2, 2], 1, [0, 0]),
        ([0, 0, 0], [3, 1, 2], 2, [0, 0, 1]),
        ([4], [2], 1, [0]),
    ],
    ids=["simultaneous", "zero service", "clock times", "whole numbers", "two servers", "one customer"],
)
def test_recorded_times_give_exact_waits(arrivals, services, servers, waits):
    record = jq.replay(arrival_times=arrivals, service_times=services, servers=servers)
    assert record.wait.dtype == np.float64
    np.testing.assert_array_equal(record.wait, waits)
    np.testing.assert_array_equal(record.departure, np.add(arrivals, waits) + services)


def test_a_change_reaches_the_whole_busy_period():
    def waits(rate):
        return jq.replay([0, 1, 3], jnp.full(3, 2 / rate)).wait

    np.testing.assert_array_equal(waits(1.0), [0, 1, 1])
    for mode in (jax.jacfwd, jax.jacrev):
        np.testing.assert_array_equal(mode(waits)(1.0), [0, -2, -4])


def test_clock_times_keep_their_seconds_when_services_are_traced():
    waits = jax.jit(lambda service: jq.replay(1.7e9 + np.arange(3), jnp.full(3, service)).wait)
    np.testing.assert_array_equal(waits(1.5), [0, 0.5, 1])


def test_a_customer_who_arrives_as_the_server_comes_free_has_an_idle_derivative():
    assert jax.grad(lambda service: jq.replay([0, 2], [service, 1.0]).wait[1])(2.0) == 0


@pytest.mark.parametrize("name", ["arrival_times", "service_times"])
@pytest.mark.parametrize(
    "times",
    [
        [0, -1, 2],
        [0, np.inf, 2],
        [0, np.nan, 2],
        [0, None, 2],
        pd.Series([0, None, 2], dtype="Int64"),
        [0, pd.NA, 2],
        np.ma.array([0, 1, 2], mask=[0, 1, 0]),
    ],
    ids=["negative", "infinite", "nan", "none", "nullable column", "pandas missing", "masked"],
)
def test_a_bad_time_is_named_by_its_position(name, times):
    with pytest.raises(ValueError, match=rf"{name}\[1\]"):
        jq.replay(**{"arrival_times": [0, 1, 2], "service_times": [1, 1, 1], name: times})


@pytest.mark.parametrize(
    ("arrivals", "services", "message"),
    [([0, 2, 1], [1, 1, 1], r"\[2\] is before"), ([0, 1], [1], "shapes"), ([], [], "at least one")],
)
def test_disordered_unequal_and_empty_times_are_refused(arrivals, services, message):
    with pytest.raises(ValueError, match=message):
        jq.replay(arrivals, services)


@pytest.mark.parametrize("servers", [1, 3])
def test_replay_matches_ciw_customer_by_customer(servers):
    ciw = pytest.importorskip("ciw")
    gaps, services = np.random.default_rng(0).exponential([[1.0], [0.9 * servers]], (2, 500))
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Sequential([*gaps.tolist(), float("inf")])],
        service_distributions=[ciw.dists.Sequential(services.tolist())],
        number_of_servers=[servers],
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_customers(500, method="Finish")
    theirs = sorted(simulation.get_all_records(), key=lambda row: row.id_number)
    ours = jq.replay(np.cumsum(gaps), services, servers)
    assert np.mean(ours.wait > 0) > 0.5
    np.testing.assert_allclose(ours.wait, [row.waiting_time for row in theirs], atol=1e-9)
    np.testing.assert_allclose(ours.departure, [row.exit_date for row in theirs], atol=1e-9)
