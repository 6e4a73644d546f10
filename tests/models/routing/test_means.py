"""Means and derivatives against Jackson's formulas, mean value analysis, a Markov chain and Ciw."""

import itertools

import ciw
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import linalg

import jaxqueue as jq
from tests import oracles
from tests.checking import assert_close, assert_mean_close, misses


def exponentials(*means):
    return [jq.Exponential(mean=mean) for mean in means]


def poissons(*rates):
    return [jq.PoissonArrivals(rate=rate) if rate else None for rate in rates]


def steady(network, *names, paths=4000):
    return jq.derivatives(lambda _: network, 0.0, {name: jq.SteadyState(name) for name in names}, order=0, paths=paths)


def test_feedback_between_two_stations():
    routing = [[0, 0.5], [0.25, 0]]
    network = jq.QueueingNetwork(arrivals=poissons(4, 5), services=exponentials(1 / 8, 1 / 10), routing=routing)
    flow, load, bottleneck = network.traffic()
    np.testing.assert_allclose([*flow, *load, bottleneck], [6, 8, 0.75, 0.8, 1])
    found = steady(network, "count", "throughput", "utilisation", "sojourn", "time_in_system")
    for result, exact in zip(found.values(), [[3, 4], [6, 8], [0.75, 0.8], [0.5, 0.5], 7 / 9], strict=True):
        assert_close(result, [exact], 0.005 * np.max(exact))


def test_a_customer_who_comes_back_counts_once_a_visit():
    network = jq.QueueingNetwork(arrivals=poissons(0.3), services=exponentials(1.0), routing=[[0.5]])
    found = steady(network, "count", "throughput", "time_in_system", paths=8000)
    for result, exact in zip(found.values(), [1.5, 0.6, 5.0], strict=True):
        assert_close(result, [exact], 0.005 * exact)


def test_preemption_hides_the_low_class_from_the_high():
    network = jq.QueueingNetwork(
        arrivals=poissons(0.2, 0.6),
        services=exponentials(1, 1),
        routing=np.zeros((2, 2)),
        stations=[0, 0],
        preemptive=True,
    )
    found = steady(network, "sojourn", "station_sojourn", "station_count", "station_throughput")
    for result, exact in zip(found.values(), [[1.25, 6.25], 5.0, 4.0, 0.8], strict=True):
        assert_close(result, [exact], 0.006 * np.max(exact))


def test_a_steady_gradient_in_a_rate_a_service_and_a_route():
    def network(theta):
        services = exponentials(0.5, theta[1])
        routing = [[0, theta[2]], [0.2, 0]]
        return jq.QueueingNetwork(
            arrivals=[jq.PoissonArrivals(rate=theta[0]), None], services=services, routing=routing, servers=[1, 2]
        )

    def count(theta):
        rates = {"arrival_rates": [theta[0], 0], "service_rates": [2, 1 / theta[1]]}
        return jq.exact.jackson(**rates, routing=[[0, theta[2]], [0.2, 0]], servers=[1, 2]).count

    theta = np.array([0.6, 1.5, 0.6])
    result = jq.derivatives(network, theta, jq.SteadyState("count"), order=1, paths=30_000)
    assert_close(result, [count(theta), jax.jacfwd(count)(theta)], [0.004, 0.05])


def test_a_closed_network_with_several_servers():
    routing = [[0, 0.6, 0.4], [1, 0, 0], [1, 0, 0]]
    network = jq.QueueingNetwork(
        arrivals=None, services=exponentials(0.7, 1.0, 4.0), routing=routing, servers=[1, 1, 3], start=[6, 0, 0]
    )
    exact = jq.exact.mean_value_analysis(
        service_rates=[1 / 0.7, 1, 0.25], routing=routing, customers=6, servers=[1, 1, 3]
    )
    for name, result in steady(network, *exact._fields).items():
        assert_close(result, [getattr(exact, name)], 0.012)


def loop(theta):
    """Two customers, who come back to a station of two classes by way of another, or at once."""
    routing = [[0, theta[1], 1 - theta[1]], [0, 0, 1], [1, 0, 0]]
    services = exponentials(theta[0], 1.0, 0.5)
    return jq.QueueingNetwork(
        arrivals=None,
        services=services,
        routing=routing,
        stations=[0, 1, 0],
        start=[0, 2, 0],
        horizon=6.0,
        preemptive=True,
    )


def loop_by_its_chain(mean, chance):
    states = [state for state in itertools.product(range(3), repeat=3) if sum(state) == 2]
    generator = np.zeros((len(states) + 1,) * 2)
    for i, state in enumerate(states):
        moves = [(0, 1, chance / mean), (0, 2, (1 - chance) / mean), (1, 2, 1.0), (2, 0, 2.0 * (state[0] == 0))]
        for source, target, rate in (move for move in moves if state[move[0]]):
            generator[i, states.index(tuple(state + np.eye(3, dtype=int)[target] - np.eye(3, dtype=int)[source]))] += (
                rate
            )
            generator[i, i] -= rate
        generator[i, -1] = state[2]
    return linalg.expm(6 * generator)[states.index((0, 2, 0)), -1] / 6


LOWEST, THETA = jq.Average(lambda record: record.count[2]), np.array([0.8, 0.4])


def exact_loop():
    by_mean = oracles.derivatives(lambda m: oracles.derivatives(lambda p: loop_by_its_chain(m, p), 0.4, 2), 0.8, 2)
    return by_mean[0, 0], [by_mean[1, 0], by_mean[0, 1]], [by_mean[2, 0], by_mean[1, 1], by_mean[1, 1], by_mean[0, 2]]


def test_a_hessian_over_a_horizon_where_autodiff_fails():
    exact = exact_loop()
    assert_close(jq.derivatives(loop, THETA, LOWEST, paths=400_000), exact, [0.001, 0.002, 0.01])
    with pytest.warns(jq.BiasWarning):
        assert misses(jq.derivatives(loop, THETA, LOWEST, order=1, method=jq.IPA(), paths=20_000), 1, exact[1])


def test_expectation_and_sweep_take_a_network():
    exact = exact_loop()
    mean = jq.expectation(loop, THETA, LOWEST, order=1, paths=4096)
    slopes = np.array([jax.grad(mean)(jnp.asarray(THETA), jax.random.key(seed)) for seed in range(16)])
    assert_mean_close(slopes, exact[1], 0.006)
    sweep = jq.sweep(loop, np.array([THETA, [0.5, 0.7]]), LOWEST, paths=20_000)
    assert_close(sweep[1], [loop_by_its_chain(0.5, 0.7)], 0.003)


def by_ciw(laws, routing, stations, servers, rate, horizon, preemptive, paths):
    """Each class's mean count. In Ciw a customer changes class after a service, and then goes to its station."""
    names, nodes = [*map(str, range(len(laws))), "out"], range(len(servers))
    chances = np.pad(np.column_stack([routing, 1 - routing.sum(1)]), ((0, 1), (0, 0)))
    chances[-1, -1] = 1
    change = {name: dict(zip(names, map(float, row), strict=True)) for name, row in zip(names, chances, strict=True)}
    homes = dict(zip(names, [*stations, None], strict=True))
    network = ciw.create_network(
        arrival_distributions={
            n: [ciw.dists.Exponential(rate) if (n, i) == ("2", homes["2"]) else None for i in nodes] for n in names
        },
        service_distributions={name: [law] * len(servers) for name, law in zip(names, [*laws, laws[0]], strict=True)},
        routing={name: [[float(j == homes[name]) for j in nodes] for _ in nodes] for name in names},
        class_change_matrices=[change] * len(servers),
        priority_classes=(
            {name: i for i, name in enumerate(names)},
            ["resume" if preemptive else False] * len(servers),
        ),
        number_of_servers=servers,
    )
    ciw.seed(0)
    areas = np.zeros((paths, len(names)))
    for area in areas:
        run = ciw.Simulation(network)
        run.simulate_until_max_time(horizon)
        for visit in run.get_all_records(only=["service"]):
            area[int(visit.original_customer_class)] += visit.exit_date - visit.arrival_date
        for customer in (one for node in run.transitive_nodes for one in node.all_individuals):
            area[int(customer.customer_class)] += horizon - customer.arrival_date
    return areas[:, :-1] / horizon


@pytest.mark.parametrize("preemptive", [False, True])
def test_lognormal_and_gamma_services_with_priorities_and_feedback_agree_with_ciw(preemptive):
    routing = np.array([[0, 0, 0.2], [0.9, 0.1, 0], [0, 0.5, 0]])
    shape = {"routing": routing, "stations": [0, 1, 0], "servers": [2, 1], "horizon": 150.0, "preemptive": preemptive}
    ours = [jq.LogNormal(mean=0.8, cv=1.0), jq.Gamma(mean=1.0, shape=3), jq.LogNormal(mean=0.9, cv=0.5)]
    theirs = [
        ciw.dists.Lognormal(np.log(m / np.hypot(1, cv)), np.log1p(cv**2) ** 0.5) for m, cv in ((0.8, 1), (0.9, 0.5))
    ]
    network = jq.QueueingNetwork(arrivals=poissons(0, 0, 1.0), services=ours, **shape)
    result = jq.derivatives(lambda _: network, 0.0, jq.Average("count"), order=0, paths=20_000)
    counts = by_ciw([theirs[0], ciw.dists.Gamma(3, 1 / 3), theirs[1]], rate=1.0, paths=400, **shape)
    error = np.hypot(result.stderr[0], counts.std(0, ddof=1) / np.sqrt(len(counts)))
    assert np.all(np.abs(result.mean[0] - counts.mean(0)) < 4 * error) and np.all(error < 0.025 * result.mean[0])
