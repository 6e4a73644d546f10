import numpy as np
import pytest

import jaxqueue as jq
from tests.checking import assert_close
from tests.networks import exact_orders, mean_completion

THETA = np.array([1.0, 0.7])


def line(means, **more):
    return jq.Line(services=[jq.Exponential(mean=means[0]), jq.Exponential(mean=means[1])], buffers=[1], **more)


def steady_rate(means):
    """The jobs past the first station, a blocked one included, are those of an M/M/1 queue that holds 3."""
    return (1 - 1 / sum((means[1] / means[0]) ** k for k in range(4))) / means[1]


def batch_rate(means):
    arcs = [("a", "out", 0), ("out", "a", 1), ("out", "b", 0), ("b", "out", 2)]
    return 4 / mean_completion({"a": means[0], "out": None, "b": means[1]}, arcs, 4)


def test_the_steady_throughput_and_cycle_time_match_the_closed_form():
    measures = {"rate": jq.Throughput(), "cycle": jq.SteadyState("cycle_time")}
    results = jq.derivatives(line, THETA, measures, paths=30_000)
    assert_close(results["rate"], exact_orders(steady_rate, THETA), [0.001, 0.001, 0.04])
    assert_close(results["cycle"], exact_orders(lambda t: 1 / steady_rate(t), THETA), [0.001, 0.001, 0.05])


def test_a_batch_has_the_right_throughput_with_honest_errors():
    batch, exact = lambda means: line(means, jobs=4), exact_orders(batch_rate, THETA)
    results = [jq.derivatives(batch, THETA, jq.Throughput(), paths=10_000, seed=seed) for seed in range(40)]
    assert_close(results[0], exact, 0.015)
    for order in range(3):
        errors = np.array([(result.mean[order] - exact[order]) / result.stderr[order] for result in results])
        # The root mean square of 40 standard normals has a standard error of 0.11.
        assert np.all(np.abs(np.sqrt(np.mean(errors**2, 0)) - 1) < 0.45)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda t: line(t, arrival=jq.Exponential(mean=0.9)), "load at station 1 is 1.111"),
        (lambda t: jq.Queue(arrival=jq.Exponential(mean=t[0]), service=jq.Exponential(mean=t[1])), "Throughput needs"),
    ],
)
def test_a_throughput_that_does_not_exist_is_refused(model, message):
    with pytest.raises(ValueError, match=message):
        jq.derivatives(model, THETA, jq.Throughput())
