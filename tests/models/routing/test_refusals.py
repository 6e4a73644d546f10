"""What a network refuses, at once and by name."""

import numpy as np
import pytest

import jaxqueue as jq

ONE, RATE = jq.Exponential(mean=1.0), jq.PoissonArrivals(rate=0.4)
TANDEM = {"arrivals": [RATE, None], "services": [ONE, ONE], "routing": [[0, 1], [0, 0]]}


def network(**changes):
    return jq.QueueingNetwork(**TANDEM | changes)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"routing": [[0, 1], [0.7, 0.5]]}, "Row 1 of routing sums to 1.2"),
        ({"routing": [[-0.1, 1], [0, 0]]}, "Row 0 of routing has -0.1 for class 0"),
        ({"routing": [[0, np.nan], [0, 0]]}, r"routing\[0\]\[1\] must be a finite"),
        ({"routing": [[0, 1]]}, "routing must be a list of 2"),
        ({"routing": [[0, 1], [0]]}, r"routing\[1\] must be a list of 2"),
        ({"routing": np.zeros((2, 2))}, "Nobody reaches class 1"),
        ({"routing": [[0, 0.5], [0, 1]]}, "Nobody can leave the network from class 1"),
        ({"services": {"cut": ONE, "weld": ONE}, "routing": {"cut": {"wled": 1}}}, "Did you mean 'weld'"),
        ({"services": [ONE, 2.0]}, r"services\[1\] must be a distribution"),
        ({"services": [ONE, jq.Exponential(mean=[1.0, 2.0])]}, "do not vary"),
        ({"services": [ONE] * 257}, "limit is 256"),
        ({"arrivals": RATE}, "arrivals must be a list of 2"),
        ({"arrivals": [jq.PoissonArrivals(rate=[1, 2]), None]}, "one rate and no group"),
        ({"arrivals": [jq.PoissonArrivals(rate=0.0), None]}, "give None"),
        ({"arrivals": None}, "has no customers"),
        ({"servers": [1, 0]}, r"servers\[1\] must be"),
        ({"servers": [1, 5000]}, "limit is 4,096"),
        ({"stations": [0, 0], "servers": [1, 1]}, "servers must be a list of 1"),
        ({"stations": [1, 1]}, "No class is at station 0"),
        ({"start": [1.5, 0]}, r"start\[0\] must be"),
        ({"horizon": 1e9}, "limit is 10,000,000"),
        ({"preemptive": "yes"}, "True or False"),
        (
            {
                "arrivals": None,
                "start": [1, 0],
                "routing": [[0, 1], [1, 0]],
                "services": [jq.Deterministic(value=0.0)] * 2,
                "horizon": 1.0,
            },
            "limit is",
        ),
    ],
)
def test_bad_arguments(changes, words):
    with pytest.raises((ValueError, TypeError), match=words):
        network(**changes)


def rybko_stolyar(slow):
    """Each stream has a short service at one station, and then a long one with priority at the other."""
    services = [jq.Exponential(mean=mean) for mean in (slow, slow, 0.1, 0.1)]
    routing = [[0, 0, 0, 0], [0, 0, 0, 0], [0, 1, 0, 0], [1, 0, 0, 0]]
    arrivals = [None, None, *[jq.PoissonArrivals(rate=1.0)] * 2]
    return jq.QueueingNetwork(arrivals=arrivals, services=services, routing=routing, stations=[0, 1, 0, 1])


@pytest.mark.parametrize(
    ("model", "measure", "words"),
    [
        (
            network(services={"cut": ONE, "weld": jq.Exponential(mean=2.5)}),
            jq.SteadyState("busy"),
            "station 'weld' is 1,",
        ),
        (rybko_stolyar(0.6), jq.SteadyState("busy"), "stations 0 and 1 starve each other"),
        (network(arrivals=None, start=[3, 0]), jq.SteadyState("count"), "Row 1 of routing sums to 0"),
        (network(horizon=5.0), jq.SteadyState("count"), "leave out horizon"),
        (network(), jq.Average("count"), "its horizon"),
        (network(), jq.SteadyState("time"), "grows for ever"),
        (network(), jq.Throughput(), 'Measure "throughput"'),
        (network(horizon=5.0), jq.ByPeriod("count"), "Use jq.Average"),
        (network(horizon=5.0), jq.Last("count"), "fixed number of steps"),
        (network(arrivals=None, start=[3, 0], horizon=5.0), jq.Average("time_in_system"), "closed network"),
    ],
)
def test_questions_without_an_answer(model, measure, words):
    with pytest.raises(ValueError, match=words):
        jq.derivatives(lambda _: model, 0.0, measure, order=0)


def test_priorities_that_may_starve_each_other_get_a_caveat_even_where_the_fluid_drains():
    assert not rybko_stolyar(0.4)._stability().refusal
    assert "do not prove" in rybko_stolyar(0.4)._caveats()[0]
    assert not network(stations=[0, 0])._caveats()


@pytest.mark.parametrize(
    "model",
    [
        lambda x: network(routing=[[0, 1], [x - 0.5, 0]], horizon=5.0),
        lambda x: network(arrivals=None, start=[2, 0], routing=[[0.5, x], [1, 0]], horizon=5.0),
        lambda x: network(services=[ONE, jq.Deterministic(value=x)], horizon=5.0),
        lambda x: network(horizon=10 * x),
    ],
    ids=["a route of chance 0", "a leak of chance 0", "a fixed time", "the horizon"],
)
def test_a_parameter_that_no_score_can_see_is_refused(model):
    with pytest.raises(ValueError, match="No method is unbiased"):
        jq.derivatives(model, 0.5, jq.Average("count"), order=1)
