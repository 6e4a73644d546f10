"""The numbers behind the charts, against exact values."""

import numpy as np
import pandas as pd
import pytest

import jaxqueue as jq
from jaxqueue.files import distribution_spec
from jaxqueue.planning import figures, scenario
from jaxqueue.planning.waits import Wait
from tests.cli.running import assert_estimates

SERVICE, GAP = 1.4, 2.0
NOW = Wait(1.0, 0.0)


def markov(customers, servers=1, service=SERVICE):
    gaps, services = (distribution_spec.parse(f"exponential:mean={mean}", "") for mean in (GAP, service))
    return scenario.build(None, gaps, services, servers, customers, customers is None)


def test_the_curves_match_the_closed_form_for_two_customers():
    speed, demand = figures.speed_and_demand(markov(2), NOW, 200_000, 0)
    for percent, slower, busier in zip(speed.at, speed.waits, demand.waits, strict=True):
        factor = 1 + percent / 100
        assert_estimates(slower, (factor * SERVICE) ** 2 / (factor * SERVICE + GAP) / 2, share=0.01)
        assert_estimates(busier, SERVICE**2 / (SERVICE + GAP / factor) / 2, share=0.01)
    # On common random numbers the curve bends far less than independent errors would make it.
    assert np.ptp(np.diff(speed.mean, 2)) < speed.waits[0]["stderr"] / 2


def test_one_server_fewer_and_one_more_match_their_closed_forms():
    found = figures.servers(markov(2, servers=2), NOW, 200_000, 0)
    assert found.at == [1, 2, 3]
    assert_estimates(found.waits[0], SERVICE**2 / (SERVICE + GAP) / 2, share=0.01)
    assert found.waits[2]["mean"] == 0


def test_an_overloaded_steady_state_has_no_wait():
    found = figures.servers(markov(None, servers=2, service=2.0), NOW, 2000, 0)
    assert found.waits[0] is None
    assert abs(found.mean[2] - 1 / 11) < 4.5 * found.waits[2]["stderr"] < 0.01  # Erlang's C formula


def test_the_wait_through_a_run_matches_the_closed_form():
    found = figures.waits_through_the_day(markov(2), seed=0)
    waiting = SERVICE / (SERVICE + GAP)
    stderr = SERVICE * np.sqrt(waiting * (2 - waiting) / 2000)
    assert found.at.tolist() == [1, 2]
    assert found.mean == pytest.approx([0, waiting * SERVICE], abs=4.5 * stderr)


@pytest.fixture
def two_days():
    """An arrival every 2 minutes, for 40 minutes on one day and 80 on the next."""
    arrival = np.r_[0:41:2, 0:81:2]
    table = {"Shift": ["a"] * 21 + ["b"] * 41, "Arrival (min)": arrival, "Service (min)": 0.5}
    return jq.logs.read(pd.DataFrame(table))


def test_a_short_day_does_not_thin_the_arrivals_after_its_end(two_days):
    found = figures.traffic(two_days)
    assert found.arriving == pytest.approx(0.5, abs=1 / found.edges[1])
    assert found.capacity == pytest.approx(2)


def test_a_night_is_not_drawn_as_a_gap(two_days):
    found = figures.gaps(scenario.build(two_days, None, None, None, None, False))
    assert found.model == pytest.approx(2)
    assert found.observed == pytest.approx(2)
