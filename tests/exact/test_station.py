"""Erlang A and B, M/M/c/K and priorities, against known figures and sums over their states."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

from jaxqueue import exact


def by_states(rate, servers, patience, places, within):
    """A birth-and-death chain with a service rate of 1."""
    present = np.arange(servers + places + 1)
    queue = np.maximum(present - servers, 0)
    deaths = present - queue + queue / patience
    p = special.softmax(np.append(0, np.cumsum(np.log(rate / deaths[1:]))))
    ahead = np.arange(places)
    if patience == np.inf:
        in_time = stats.gamma.cdf(within, ahead + 1, scale=1 / servers)
    else:  # exp(-offered wait / patience) is beta distributed
        a = servers * patience
        in_time = a / (a + ahead + 1) * stats.beta.cdf(-np.expm1(-within / patience), ahead + 1, a + 1)
    level, length = p[:servers].sum() + p[servers:-1] @ in_time, p @ queue
    return rate, length / rate, length / rate / patience, p[-1], level, length, p @ (present - queue) / servers


def test_known_figures():
    calls = {"arrival_rate": 100 / 30, "service_rate": 1 / 3}
    found = exact.erlang_a(**calls, servers=14, patience_mean=5.0, within=1 / 3)
    np.testing.assert_allclose([found.abandoned, found.service_level], [0.013984, 0.916792], atol=5e-7)
    levels = [1 - exact.mmc_wait(**calls, servers=servers, tail=1 / 3) for servers in (13, 14)]
    np.testing.assert_allclose(levels, [0.79559, 0.88835], atol=5e-6)
    room = exact.mmck(arrival_rate=3.0, service_rate=2.0, servers=2, waiting_room=3)
    np.testing.assert_allclose(room.blocked, 0.085114, atol=5e-7)
    classes = {"arrival_rate": [0.2, 0.6], "service_mean": 1.0}
    np.testing.assert_allclose(exact.priority_wait(**classes) + 1, [2, 6])
    np.testing.assert_allclose(exact.priority_wait(**classes, preemptive=True) + 1, [1.25, 6.25])


def test_known_derivatives():
    def abandoned(mean):
        return exact.erlang_a(arrival_rate=8 / 0.7, service_rate=1 / mean, servers=8, patience_mean=2.0).abandoned

    def lower(mean):
        return exact.priority_wait(arrival_rate=[0.5, 1.0], service_mean=mean, servers=2)[1] / 1.5

    np.testing.assert_allclose(jax.jit(jax.value_and_grad(abandoned))(0.7), [0.10423709, 0.6121466], rtol=1e-6)
    np.testing.assert_allclose(jax.jit(jax.value_and_grad(lower))(0.7), [0.21523257, 1.2216361], rtol=1e-6)


@pytest.mark.parametrize("servers", [1, 5000])
@pytest.mark.parametrize("load", [0.01, 0.98, 1.0, 1.05, 3.0])
def test_erlang_a_matches_the_sum_over_states(servers, load):
    for patience, within in [(1e-4, 1e-4), (0.1, 0.0), (1.0, 0.05), (1.0, 1.1), (1e4 / servers, 2.0)]:
        rate = load * servers
        found = exact.erlang_a(
            arrival_rate=rate, service_rate=1.0, servers=servers, patience_mean=patience, within=within
        )
        np.testing.assert_allclose(found, by_states(rate, servers, patience, 25_000, within), rtol=1e-7, atol=1e-12)


def test_erlang_a_has_second_derivatives_in_every_argument():
    def level(x):
        return exact.erlang_a(arrival_rate=x[0], service_rate=1.0, servers=3, patience_mean=x[1], within=x[2])[4]

    x, way, h = np.array([4.0, 2.0, 0.5]), np.array([1.0, -0.7, 0.3]), 1e-3
    low, middle, high = (by_states(a, 3, b, 200, c)[4] for a, b, c in (x - h * way, x, x + h * way))
    found = jax.jit(jax.jacfwd(jax.jacfwd(lambda step: level(x + step * way))))(0.0)
    np.testing.assert_allclose(found, (low - 2 * middle + high) / h**2, rtol=1e-4)


def test_erlang_a_holds_in_float32():
    with jax.enable_x64(False):
        found = exact.erlang_a(arrival_rate=5100.0, service_rate=1.0, servers=5000, patience_mean=2.0, within=0.04)
    np.testing.assert_allclose(found, by_states(5100.0, 5000, 2.0, 3000, 0.04), rtol=2e-4, atol=1e-12)


@pytest.mark.parametrize(("servers", "places"), [(1, 0), (3000, 2000)])
@pytest.mark.parametrize("load", [0.3, 0.99, 1.0, 4.0])
def test_a_waiting_room_matches_the_sum_over_states(servers, places, load):
    queue = {"arrival_rate": load * servers, "service_rate": 1.0, "servers": servers}
    found = exact.mmck(**queue, waiting_room=places, within=0.1)
    np.testing.assert_allclose(found, by_states(load * servers, servers, np.inf, places, 0.1), rtol=1e-8, atol=1e-12)
    np.testing.assert_allclose(exact.erlang_b(**queue), by_states(load * servers, servers, np.inf, 0, 0)[3], atol=1e-12)


def test_priorities_conserve_work_and_preemption_hides_lower_classes():
    rate, mean, cv = np.array([0.2, 0.1, 0.3]), np.array([0.5, 2.0, 1.5]), np.array([0.0, 2.0, 0.7])
    classes = {"arrival_rate": rate, "service_mean": mean, "service_cv": cv}
    load, residual = rate @ mean, rate @ (mean**2 * (1 + cv**2)) / 2
    np.testing.assert_allclose(rate * mean @ exact.priority_wait(**classes), load * residual / (1 - load))
    alone = exact.pollaczek_khinchine(arrival_rate=0.2, service_mean=0.5, service_cv=0.0)
    np.testing.assert_allclose(exact.priority_wait(**classes, preemptive=True)[0], alone)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"arrival_rate": [0.5, 0.5]}, "load below 1"),
        ({"arrival_rate": [0.5, -0.1]}, r"arrival_rate\[1\]"),
        ({"arrival_rate": 0.5}, "one entry a class"),
        ({"service_mean": [1.0, 1.0, 1.0]}, "service_mean has 3"),
        ({"servers": 2, "preemptive": True}, "Several servers"),
        ({"servers": 2, "service_cv": 0.5}, "Several servers"),
        ({"servers": 2, "service_mean": [1.0, 2.0]}, "Several servers"),
    ],
)
def test_bad_priorities_are_refused(change, message):
    with pytest.raises(ValueError, match=message):
        exact.priority_wait(**{"arrival_rate": [0.2, 0.6], "service_mean": 1.0} | change)


def test_a_traced_negative_rate_is_refused():
    with pytest.raises(Exception, match="zero or more"):
        jax.jit(lambda rate: exact.priority_wait(arrival_rate=rate, service_mean=1.0))(jnp.array([0.2, -0.1]))
