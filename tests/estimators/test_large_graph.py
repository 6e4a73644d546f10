"""The loops over stations and arcs against the unrolled graph, which has exact values of its own."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxqueue as jq
from jaxqueue.estimators import large_graph
from tests.checking import assert_close

JOBS = 150  # more than one checkpoint


def mixed(theta):
    """Runs of several families, with a mean for each job, arrivals, and buffers of three kinds."""
    by_job = theta[2] * jnp.linspace(0.8, 1.2, JOBS)
    split = [jq.Mixture([jq.Exponential(mean=m), jq.Deterministic(value=0.3)], weights=[0.6, 0.4]) for m in theta[:2]]
    services = [*split, *(jq.Exponential(mean=by_job / k) for k in (1, 2)), jq.Uniform(low=0, high=1.7)]
    return jq.Line(services=services, jobs=JOBS, buffers=[0, None, 1, 1], arrival=jq.Exponential(mean=theta[3]))


def exponentials(theta):
    return [jq.Exponential(mean=mean) for mean in theta]


MODELS = {
    "mixed": mixed,
    "before": lambda theta: jq.Line(services=exponentials(theta), jobs=JOBS, buffers=[0, 2, 0], blocking="before"),
    "fork": lambda theta: jq.ForkJoin(services=exponentials(theta), jobs=JOBS, arrival=jq.Exponential(mean=1.5)),
    "kanban": lambda theta: jq.Kanban(services=exponentials(theta), jobs=JOBS, cards=[2, 1, 2, 1]),
}
MEASURES = {
    "end": jq.Last("departure"),
    "rest": jq.Average(lambda job: job.station_wait[1] + job.station_wait[3] + jnp.maximum(job.sojourn, 6), skip=3),
}


@pytest.fixture
def looped(monkeypatch):
    """Runs a function with the loop and then without."""
    built, build = [], large_graph.LargeGraph.of
    monkeypatch.setattr(large_graph.LargeGraph, "of", lambda *args: built.append(1) or build(*args))

    def both(run):
        monkeypatch.setattr(large_graph, "_LEAST_EVENTS", 1)
        monkeypatch.setattr(large_graph, "_LEAST_STATIONS", 1)
        result, count = run(), len(built)
        monkeypatch.setattr(large_graph, "_LEAST_STATIONS", 10**6)
        other = run()
        assert len(built) == count > 0
        return result, other

    return both


@pytest.mark.parametrize(("name", "order"), [("mixed", 1), ("before", 1), ("kanban", 1), ("kanban", 0), ("fork", 1)])
def test_the_loop_gives_the_unrolled_graphs_numbers(looped, name, order):
    theta = np.array([1.0, 0.9, 0.8, 1.1])
    ours, theirs = looped(lambda: jq.derivatives(MODELS[name], theta, MEASURES, order=order, paths=600))
    for key in MEASURES:
        for k in range(order + 1):
            assert np.all(theirs[key].stderr[k] > 0)
            np.testing.assert_allclose(ours[key].mean[k], theirs[key].mean[k], rtol=1e-3, atol=1e-3)
            np.testing.assert_allclose(ours[key].stderr[k], theirs[key].stderr[k], rtol=1e-2)


def test_the_loop_finds_the_same_critical_path(looped):
    line = jq.Line(services=exponentials([1.0, 1.3, 0.8]), jobs=20, buffers=[1, 1])
    ours, theirs = looped(lambda: jq.critical_path(line, paths=600))
    assert ours.share == pytest.approx(theirs.share, rel=1e-3)


def test_one_job_through_a_hundred_stations_takes_the_sum_of_their_means():
    means = np.linspace(0.5, 1.5, 100)
    line = lambda theta: jq.Line(services=exponentials(theta), jobs=1, buffers=[0] * 99)
    result = jq.derivatives(line, means, jq.Last("departure"), order=1, paths=20_000)
    assert abs(result.mean[0] - means.sum()) < 4 * result.stderr[0] < 0.4
    assert np.all(np.abs(result.mean[1] - 1) < 4.5 * result.stderr[1]) and np.all(result.stderr[1] < 0.01)


def test_the_loop_over_arcs_takes_tokens_instant_events_and_mixed_families(looped):
    def graph(theta):
        laws = [jq.Exponential(mean=theta[0]), jq.Uniform(low=0.0, high=theta[1]), None, jq.Exponential(mean=theta[2])]
        arcs = [("a", "b", 0), ("a", "c", 0), ("b", "d", 0), ("c", "d", 0), ("d", "a", 3), ("b", "b", 1), ("d", "c", 2)]
        return jq.EventGraph(events=dict(zip("abcd", laws, strict=True)), arcs=arcs, steps=30)

    measure = jq.Last("departure") + jq.Average(lambda step: step.finish[1] - step.start[2])
    ours, theirs = looped(lambda: jq.derivatives(graph, np.array([1.0, 1.5, 0.8]), measure, order=1, paths=600))
    for k in range(2):
        np.testing.assert_allclose(ours.mean[k], theirs.mean[k], rtol=1e-4)


def test_a_project_of_parallel_activities_takes_their_maximum():
    def project(means):
        return jq.Project(activities={f"task {i}": law for i, law in enumerate(exponentials(means))}, after={})

    result, harmonic = jq.derivatives(project, np.ones(40), jq.Last("departure"), order=1), sum(1 / np.arange(1, 41))
    assert_close(result, [harmonic, np.full(40, harmonic / 40)], 0.005)


def test_a_small_graph_that_is_no_chain_stays_unrolled(monkeypatch):
    monkeypatch.setattr(large_graph, "_LEAST_STATIONS", 1)
    fork = lambda mean: jq.ForkJoin(services=exponentials([mean, mean]), jobs=1)
    result = jq.derivatives(fork, 1.0, jq.Last("departure"), order=1)
    assert abs(result.mean[1] - 1.5) < 4 * result.stderr[1] < 0.02
