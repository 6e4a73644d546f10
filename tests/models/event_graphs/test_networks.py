from collections import defaultdict

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxqueue as jq
from tests.networks import given_times, path

JOBS, ONE = 30, jq.Deterministic(value=1.0)
SERVICES, GAPS, GIVEN = given_times(3, JOBS, seed=2)
ARRIVALS = np.cumsum([0, *GAPS])
EVENTS = dict(zip("abc", GIVEN["services"], strict=True))
ARCS = [("a", "a", 1), ("a", "b", 0), ("b", "c", 0), ("c", "a", 3), ("a", "c", 1), ("c", "b", 10)]


@pytest.mark.parametrize("is_open", [True, False])
def test_kanban_follows_its_recursion(is_open):
    cards, served, left = [2, 1, 3], defaultdict(float), defaultdict(float)
    for k in range(JOBS):
        entered = max(ARRIVALS[k] * is_open, left[k - cards[0], 0])
        for i in range(3):
            served[i] = max(entered, served[i]) + SERVICES[k, i]
            entered = left[k, i] = max(served[i], left[k - cards[i + 1], i + 1] if i < 2 else 0)
    record = path(jq.Kanban(**GIVEN | ({} if is_open else {"arrival": None}), cards=cards))
    assert_allclose(record.station_departure, [[left[k, i] for i in range(3)] for k in range(JOBS)], atol=1e-4)


def test_a_fork_join_waits_for_its_slowest_queue():
    finishes = [np.zeros(3)]
    for arrival, services in zip(ARRIVALS, SERVICES, strict=True):
        finishes.append(np.maximum(finishes[-1], arrival) + services)
    record = path(jq.ForkJoin(**GIVEN))
    assert_allclose(record.sojourn, np.max(finishes[1:], 1) - ARRIVALS, atol=1e-4)
    assert_allclose(record.station_wait, finishes[1:] - SERVICES - ARRIVALS[:, None], atol=1e-4)


def test_an_event_graph_follows_its_recursion():
    a, b, c = (defaultdict(float) for _ in range(3))
    for k, times in enumerate(SERVICES):
        a[k] = max(a[k - 1], c[k - 3]) + times[0]
        b[k] = max(a[k], c[k - 10]) + times[1]
        c[k] = max(b[k], a[k - 1]) + times[2]
    finishes = np.array([[a[k], b[k], c[k]] for k in range(JOBS)])
    record = path(jq.EventGraph(events=EVENTS, arcs=ARCS, steps=JOBS))
    assert_allclose(record.finish, finishes, atol=1e-4)
    assert_allclose(record.start, finishes - SERVICES, atol=1e-4)
    assert_allclose(record.departure, finishes.max(1), atol=1e-4)


@pytest.mark.parametrize(
    ("model", "exits"),
    [
        (jq.Line(**GIVEN, buffers=[0, 2]), ["station 3"]),
        (jq.Line(**GIVEN, buffers=[1, None], blocking="before"), ["station 3"]),
        (jq.Kanban(**GIVEN, cards=[2, 1, 3]), ["station 3"]),
        (jq.ForkJoin(**GIVEN), ["<join>"]),
        (jq.EventGraph(events=EVENTS, arcs=ARCS, steps=JOBS), ["c"]),
        (
            jq.Project(
                activities={n: jq.Deterministic(value=t) for n, t in zip("abc", SERVICES[0], strict=True)},
                after={"c": "a"},
            ),
            ["b", "c"],
        ),
    ],
    ids=["line", "before", "kanban", "fork-join", "event-graph", "project"],
)
def test_the_matrices_reproduce_the_departures(model, exits):
    draws = np.column_stack([[0, *GAPS], SERVICES])[: model.length, -len(model.inputs()) :]
    x, rows = np.zeros(len(model.states)), [model.states.index(f"{name}(k)") for name in exits]
    for times, departure in zip(draws, path(model).departure, strict=True):
        a, b = model.matrices(times)
        x = np.maximum(np.max(a + x, 1), b)
        assert x[rows].max() == pytest.approx(departure, abs=1e-4)


def test_the_default_matrices_hold_the_means():
    line = jq.Line(services=[jq.Exponential(mean=1.0), jq.Exponential(mean=3.0)], arrival=jq.Exponential(mean=5.0))
    assert line.states == ("arrival(k)", "station 1(k)", "station 2(k)")
    assert line.matrices()[0].tolist() == [[5, -np.inf, -np.inf], [6, 1, -np.inf], [9, 4, 3]]


def test_an_event_that_can_overtake_itself_has_a_caveat():
    events = {"a": jq.Exponential(mean=1.0), "b": jq.Exponential(mean=1.0), "c": ONE}
    (caveat,) = jq.EventGraph(events=events, arcs=[("a", "a", 1), ("a", "b", 0), ("b", "c", 0)], steps=5)._caveats()
    assert caveat.startswith("b can overlap itself")


def graph(arcs, **more):
    return jq.EventGraph(**{"events": {"a": ONE, "b": None}, "arcs": arcs} | more)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: graph([("a", "b", 0), ("b", "a", 0)]), "Deadlock: the circuit a → b → a"),
        (lambda: graph([("a", "c", 0)]), r"event in arcs\[0\]: 'c'"),
        (lambda: graph([("a", "b", -1)]), r"tokens of arcs\[0\]"),
        (lambda: graph([("a", "b")]), r"arcs\[0\] must be \(source"),
        (lambda: jq.critical_path(graph([("a", "b", 0), ("b", "b", 1)])), "all steps happen at once"),
        (lambda: graph(None), "arcs must be a list"),
        (lambda: graph([], output="c"), "Unknown output 'c'"),
        (lambda: graph([], events={"a": None}), "at least one"),
        (lambda: graph([]).matrices([1, 2]), "one time for each of a"),
        (lambda: jq.Kanban(services=[ONE], cards=[0]), r"cards\[0\] must be at least 1"),
        (lambda: jq.Kanban(services=[ONE], cards=[1, 1]), "cards must be a list of 1"),
        (lambda: jq.Project(activities={"a": ONE}, after={"a": ["b"]}), r"after\['a'\]: 'b'"),
        (lambda: jq.Project(activities={"a": ONE}, after={"b": ["a"]}), "activity in after: 'b'"),
        (lambda: jq.Project(activities={"a": ONE}, after={"a": ["a"]}), "Deadlock"),
        (lambda: path(jq.ForkJoin(services=[ONE])), "Give ForkJoin its jobs"),
    ],
)
def test_bad_input_names_the_place(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()
