import jax
import numpy as np
import pytest

import jaxqueue as jq
from tests.models.station.days import day

E, Poisson = jq.Exponential, jq.PoissonArrivals


def station(**options):
    return jq.Station(**{"arrival": Poisson(rate=1.0), "service": E(mean=0.5), **options})


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: day(servers=[1, 2]), "servers has 2 and the rate of arrival has 4"),
        (lambda: day(np.ones(3)), "service has 3"),
        (lambda: day(rate=[1.0, -1.0, 1.0, 1.0]), r"rate\[1\] must be zero or more"),
        (lambda: day(servers=[1, 2.5, 1, 1]), r"servers\[1\] must be a whole number"),
        (lambda: day(servers=20_000), "at most 10,000"),
        (lambda: day(servers=[1, 1, 1, 0], patience=None), "never be served"),
        (lambda: day(rate=1e9 * np.ones(4)), "The limit is 200,000,000"),
        (lambda: day(horizon=10.0), "length of the lists, 4"),
        (lambda: day(waiting_room=-1), "waiting_room must be at least 0"),
        (lambda: day(service=[E(mean=1.0)] * 2), "service lists 2 distributions, but arrival has 1 class"),
        (lambda: day(arrival=E(mean=np.ones(4))), "swallow the rush"),
        (lambda: day(arrival=[2.0, 5.0]), r"rates by period go in rate=\["),
        (lambda: station(servers=[1, 2]), "give period="),
        (lambda: station(period=1.0), "how many periods"),
        (lambda: station(servers=np.ones(20_000), period=1.0), "number of periods must be at most 10,000"),
        (lambda: station(patience=2.0), "patience must be a distribution"),
        (lambda: station(arrival=Poisson(rate=0.0)), "rate must be positive"),
        (lambda: Poisson(rate=1.0, group=E(mean=2.0)), "whole numbers from 1 up"),
        (lambda: Poisson(rate=1.0, group=jq.Empirical([1, 2.5])), "group can be 2.5"),
        (lambda: jq.RenewalArrivals(rate=1.0, cv=-1), "cv must be zero or more"),
        (lambda: jax.jit(lambda n: station(servers=n))(2), "marginal_servers"),
        (lambda: jq.Ratio(jq.Total("wait"), jq.SteadyState("wait")), "both be of a steady state"),
        (lambda: jq.Ratio(jq.Total("wait"), "served"), "Ratio takes two means"),
    ],
)
def test_a_bad_argument_is_refused_by_name(build, message):
    with pytest.raises((TypeError, ValueError), match=message):
        build()


TWO = [Poisson(rate=1.5), Poisson(rate=0.2)]


@pytest.mark.parametrize(
    ("model", "measure", "message"),
    [
        (station(service=E(mean=2.0), servers=2), jq.SteadyState("wait"), "The load is 1"),
        (station(arrival=TWO, service=E(mean=1.0)), jq.SteadyState("wait"), "The load is 1.7"),
        (station(arrival=TWO, service=E(mean=1.0), patience=[E(mean=1.0), None]), jq.SteadyState("wait"), "may starve"),
        (station(waiting_room=1), jq.SteadyState("arrival"), "grows for ever"),
        (station(waiting_room=1), jq.Average("wait"), "its horizon"),
        (station(), jq.ByPeriod("wait"), "its horizon"),
        (day(), jq.SteadyState("wait"), "no steady state"),
        (day(), jq.Last("wait"), "fixed number of steps"),
        (day(), jq.Average("wait", skip=3), "fixed number of steps"),
        (day(), jq.Total("occupancy"), "has no meaning in Total"),
        (day(), jq.Quantile("queue_length", 0.9), "has no quantile"),
        (day(), jq.Average("idle"), "Unknown field 'idle'"),
        (day(), jq.Throughput(), "fixed number of jobs"),
        (jq.Queue(arrival=E(mean=1.0), service=E(mean=1.0), customers=3), jq.ByPeriod("wait"), "needs a jq.Station"),
    ],
)
def test_a_question_with_no_answer_is_refused(model, measure, message):
    with pytest.raises(ValueError, match=message):
        jq.derivatives(lambda _: model, 0.0, measure, order=0)


def test_a_fixed_service_that_moves_under_abandonment_has_no_unbiased_slope():
    with pytest.raises(ValueError, match="No method is unbiased"):
        jq.derivatives(lambda t: day(service=jq.Deterministic(value=t)), 0.7, jq.Average("abandoned"), order=1)


def test_a_ratio_with_nothing_to_divide_by_is_refused():
    with pytest.raises(ValueError, match="is 0 on every path"):
        jq.derivatives(day, 0.7, jq.Ratio(jq.Total("wait"), jq.Total("blocked")), order=0, paths=100)
