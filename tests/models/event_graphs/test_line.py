import ciw
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxqueue as jq
from tests.networks import given_times, path

FIXED = [jq.Deterministic(value=1.0), jq.Deterministic(value=3.0)]


@pytest.mark.parametrize(("blocking", "exits"), [("after", [4, 7, 10]), ("before", [4, 8, 12])])
def test_blocking_after_and_before_service_differ(blocking, exits):
    assert path(jq.Line(services=FIXED, jobs=3, buffers=[0], blocking=blocking)).departure.tolist() == exits


def test_a_saturated_sojourn_starts_with_the_first_service():
    assert path(jq.Line(services=FIXED, jobs=3, buffers=[0])).sojourn.tolist() == [4, 6, 6]


def test_a_line_of_one_station_is_a_queue():
    _, _, given = given_times(1, 50, seed=0)
    line = path(jq.Line(**given))
    queue = path(jq.Queue(arrival=given["arrival"], service=given["services"][0], customers=50))
    assert_allclose(line.station_wait[:, 0], queue.wait, atol=1e-4)
    assert_allclose(line.sojourn, queue.sojourn, atol=1e-4)
    assert_allclose(line.departure, queue.departure, atol=1e-4)
    assert np.array_equal(line.station_wait[:, 0] == 0, queue.wait == 0)


@pytest.mark.parametrize("buffers", [[0, 2, None], [10, 0, 1]])
def test_a_blocking_line_matches_ciw_job_by_job(buffers):
    services, gaps, given = given_times(4, 120, seed=1)
    simulation = ciw.Simulation(
        ciw.create_network(
            arrival_distributions=[ciw.dists.Sequential([0.0, *gaps.tolist(), 1e9]), None, None, None],
            service_distributions=[ciw.dists.Sequential(column.tolist()) for column in services.T],
            number_of_servers=[1] * 4,
            queue_capacities=[float("inf") if room is None else room for room in [None, *buffers]],
            routing=np.eye(4, k=1).tolist(),
        )
    )
    simulation.simulate_until_max_time(1e6)
    visits = sorted(simulation.get_all_records(), key=lambda visit: (visit.id_number, visit.node))
    exits, waits, blocked = np.reshape([(v.exit_date, v.waiting_time, v.time_blocked) for v in visits], (120, 4, 3)).T
    line = path(jq.Line(**given, buffers=buffers))
    assert np.count_nonzero(blocked) > 30
    assert_allclose(line.station_departure, exits.T, atol=2e-4)
    assert_allclose(line.station_wait, waits.T, atol=2e-4)
    assert_allclose(line.sojourn, exits[-1] - np.cumsum([0, *gaps]), atol=2e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"buffers": [-1]}, r"buffers\[0\] must be at least 0"),
        ({"buffers": [0.5]}, r"buffers\[0\] must be a whole number"),
        ({"buffers": [1, 1]}, "buffers must be a list of 1"),
        ({"buffers": [10**6], "jobs": None}, "limit is 100,000"),
        ({"blocking": "during"}, "Unknown blocking 'during'"),
        ({"jobs": 0}, "jobs must be at least 1"),
        ({"services": []}, "services must be a list"),
        ({"services": [FIXED[0], 3.0]}, r"services\[1\]"),
        ({"services": {"arrival": FIXED[0]}}, "'arrival' is reserved"),
        ({"services": {"cut": jq.Uniform(low=-1, high=1)}}, r"services\['cut'\] is a time"),
        ({"services": [jq.Exponential(mean=[1, 2])]}, r"services\[0\] has 2 entries. It needs 3"),
        ({"arrival": jq.Exponential(mean=[1, 2, 3])}, "arrival has 3 entries. It needs 2"),
    ],
)
def test_a_bad_argument_is_named(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        jq.Line(**{"services": FIXED, "jobs": 3} | arguments)
