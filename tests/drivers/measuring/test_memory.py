import jax.numpy as jnp
import numpy as np
import pytest

import jaxqueue as jq
from tests.checking import assert_close
from tests.models.test_custom import Lindley

UNIT, CYCLE = jq.Exponential(mean=1.0), jq.SteadyState("cycle_time")


def breaks(chance, repair):
    return jq.Mixture([jq.Exponential(mean=0.2), jq.Deterministic(value=repair)], weights=[1 - chance, chance])


def queue(service):
    return jq.Queue(arrival=UNIT, service=service)


def line(service):
    return jq.Line(services=[service], arrival=UNIT)


def driven(service):
    return jq.MaxPlus(lambda d: (jnp.array([[d[1] - d[0]]]), jnp.zeros(1)), inputs=[UNIT, service], start=[0.0])


@pytest.mark.parametrize(("model", "field"), [(queue, "wait"), (line, "station_wait"), (Lindley, "wait")])
def test_a_rare_breakdown_gives_the_wait_of_pollaczek_and_khinchine(model, field):
    mean, variance = breaks(2e-5, 500.0).moments()
    result = jq.derivatives(lambda t: model(breaks(2e-5, t)), 500.0, jq.SteadyState(field), order=0, paths=4096)
    assert_close(result, [(variance + mean**2) / 2 / (1 - mean)], 0.3)


@pytest.mark.parametrize(
    "service",
    [breaks(1e-9, 1e8), jq.LogNormal(mean=0.5, cv=300.0), jq.Pareto(mean=0.5, shape=2.1)],
    ids=["mixture", "lognormal", "pareto"],
)
@pytest.mark.parametrize(
    ("model", "field"), [(queue, "wait"), (line, "sojourn"), (Lindley, "wait"), (driven, "departure")]
)
def test_a_rare_event_that_no_run_could_outlast_is_refused(model, field, service):
    with pytest.raises(ValueError, match="Rare draws"):
        jq.derivatives(lambda _: model(service), 1.0, jq.SteadyState(field), order=0)


def test_one_outlier_in_a_log_is_such_an_event():
    with pytest.raises(ValueError, match="Rare draws"):
        service = jq.Empirical(np.append(np.full(10**6, 0.3), 2e5))
        jq.derivatives(lambda _: line(service), 1.0, jq.SteadyState("sojourn"), order=0)


def pairs(mean):
    services = [jq.Exponential(mean=mean), jq.Exponential(mean=mean), UNIT, UNIT]
    return jq.Line(services=services, buffers=[0, None, 0])


def race(mean):
    def matrix(draws):
        return jnp.array([[draws[0], -jnp.inf], [0.0, draws[1]]])

    return jq.MaxPlus(matrix, inputs=[jq.Exponential(mean=mean), UNIT], start=[0.0, 0.0])


def fixed(time):
    events = {"a": jq.Deterministic(value=time), "b": jq.Deterministic(value=1.0), "c": jq.Deterministic(value=5.0)}
    return jq.EventGraph(events=events, arcs=[("a", "a", 1), ("b", "b", 1), ("a", "c", 0)])


def tandem(mean, buffers=None):
    return jq.Line(services=[jq.Exponential(mean=mean), UNIT], buffers=buffers)


def fork(mean):
    return jq.ForkJoin(services=[jq.Gamma(mean=mean, cv=0.01), jq.Deterministic(value=1.0)])


@pytest.mark.parametrize("model", [tandem, fork, pairs, race, fixed])
@pytest.mark.parametrize("measure", [CYCLE, jq.Throughput()], ids=repr)
def test_two_equal_bottlenecks_have_no_steady_derivative(model, measure):
    with pytest.raises(ValueError, match="bottlenecks"):
        jq.derivatives(model, 1.0, measure, order=1, paths=1000)


def test_nearly_equal_bottlenecks_are_right_or_refused():
    assert_close(jq.derivatives(tandem, 1.15, CYCLE, order=1, paths=1000), [1.15, 1], 0.002)
    assert_close(jq.derivatives(tandem, 0.85, CYCLE, order=1, paths=1000), [1, 0], 0.002)
    with pytest.raises(ValueError, match="nearly the same"):
        jq.derivatives(tandem, 1.001, CYCLE, order=1, paths=1000)


def test_a_limited_buffer_smooths_two_equal_bottlenecks():
    # With no place between them, a cycle is the longer of two services.
    assert_close(jq.derivatives(lambda mean: tandem(mean, [0]), 1.0, CYCLE, order=1, paths=1000), [1.5, 0.75], 0.005)
