import ciw
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxqueue as jq


def fates(record):
    return "".join(np.select([record.served, record.abandoned, record.blocked], ["s", "a", "b"], "?"))


def test_a_service_that_ends_as_the_shift_does_starts_no_other():
    record = jq.replay([0, 0, 0], [4, 4, 4], servers=[0, 1, 0, 1], period=4)
    assert record.departure.tolist() == [8, 16, 20]


@pytest.mark.parametrize("room", [None, 5])
def test_the_high_class_goes_first_at_opening_in_either_spelling(room):
    options = {"servers": [0, 1], "period": 5, "waiting_room": room}
    for record in (jq.replay([1, 2], [2, 2], priority=[1, 0], **options), jq.replay([[2], [1]], [[2], [2]], **options)):
        assert (record.priority.tolist(), record.departure.tolist()) == ([1, 0], [9, 7])


def test_fewer_servers_cut_no_service_short():
    assert jq.replay([0, 0, 0], [5, 10, 1], servers=[2, 1], period=4).wait.tolist() == [0, 0, 10]


def test_more_servers_take_those_who_wait():
    assert jq.replay([0, 0, 0], [9, 9, 9], servers=[1, 3], period=4).wait.tolist() == [0, 4, 4]


@pytest.mark.parametrize("unit", [1, 1 / 60, 0.1, 1e-9])
def test_patience_that_ends_with_the_wait_is_served_in_any_unit(unit):
    assert fates(jq.replay(np.array([0, 1]) * unit, [3 * unit] * 2, patience=2 * unit)) == "ss"


@pytest.mark.parametrize("priority", [None, [0, 0, 0, 1]])
def test_someone_who_gave_up_holds_no_place(priority):
    record = jq.replay([0, 1, 1.5, 3], [10] * 4, patience=1, waiting_room=1, priority=priority)
    assert (fates(record), record.wait.tolist()) == ("saba", [0, 1, 0, 1])


def test_an_arrival_on_a_boundary_belongs_to_the_new_period():
    record = jq.replay([0.1, 0.3, 0.6], [0.01] * 3, servers=[1, 1, 1, 0, 0, 0, 1], period=0.1)
    assert record.period.tolist() == [1, 3, 6]
    np.testing.assert_allclose(record.wait, [0, 0.3, 0.01], atol=1e-12)


def test_those_who_wait_after_the_last_server_has_gone_give_up():
    record = jq.replay([0, 1, 3], [5, 1, 1], servers=[1, 0], period=2, patience=[1, 7, 2])
    assert (fates(record), record.wait.tolist()) == ("saa", [0, 7, 2])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"servers": [1, 0], "period": 4}, "never be served"),
        ({"servers": [1, 0], "period": 4, "patience": [1, np.inf]}, "never be served"),
        ({"servers": [1, 1]}, "give period="),
        ({"servers": [1, 1], "period": 0.5}, "periods end at 1"),
        ({"patience": [1, 2, 3]}, "patience has 3"),
        ({"patience": -1}, "patience must be zero or more"),
        ({"priority": [0, 0.5]}, "priority.1. must be a whole number"),
    ],
)
def test_bad_records_are_refused_by_name(options, message):
    with pytest.raises(ValueError, match=message):
        jq.replay([0, 1], [3, 3], **options)


class Own(ciw.dists.Distribution):
    """Each customer's recorded time, whenever Ciw asks for it."""

    def __init__(self, times):
        self.times = times

    def sample(self, t=None, ind=None):
        return float(self.times[ind.id_number - 1])


def by_ciw(arrivals, services, patiences, priority, servers, room):
    names = {f"class {k}": k for k in range(priority.max() + 1)}
    gaps = lambda k: ciw.dists.Sequential([*np.diff(arrivals[priority == k], prepend=0).tolist(), float("inf")])
    network = ciw.create_network(
        arrival_distributions={name: [gaps(k)] for name, k in names.items()},
        service_distributions={name: [Own(services)] for name in names},
        reneging_time_distributions={name: [Own(patiences)] for name in names},
        priority_classes=names,
        number_of_servers=[servers],
        queue_capacities=[float("inf") if room is None else room],
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(1e6)
    rows = sorted(simulation.get_all_records(), key=lambda row: row.id_number)
    letters = {"service": "s", "renege": "a", "rejection": "b"}
    return "".join(letters[row.record_type] for row in rows), np.nan_to_num([row.waiting_time for row in rows])


@settings(max_examples=80, derandomize=True, deadline=None, database=None)
@given(
    st.integers(0, 10**6),
    st.integers(1, 4),
    st.sampled_from([1, 3]),
    st.sampled_from([None, 0, 1, 3]),
    st.sampled_from([0.5, 2, 1e4]),
)
def test_every_wait_and_fate_is_ciws(seed, servers, classes, room, patience):
    rng = np.random.default_rng(seed)
    arrivals, services, patiences = (
        np.cumsum(rng.exponential(1, 60)),
        rng.exponential(1.2 * servers, 60),
        rng.exponential(patience, 60),
    )
    priority = rng.permutation(np.arange(60) % classes)
    record = jq.replay(arrivals, services, servers, patience=patiences, waiting_room=room, priority=priority)
    expected, waits = by_ciw(arrivals, services, patiences, priority, servers, room)
    assert fates(record) == expected
    np.testing.assert_allclose(record.wait, waits, atol=1e-8)
