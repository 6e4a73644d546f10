"""A station's steady state, against Erlang's formulas and Cobham's."""

import jax.numpy as jnp
import pytest

import jaxqueue as jq
from tests.checking import assert_close
from tests.models.station.days import orders

E, Poisson = jq.Exponential, jq.PoissonArrivals


def steady(model, theta, measures, **options):
    return jq.derivatives(
        model, theta, {k: jq.SteadyState(x) for k, x in measures.items()}, **{"order": 0, "paths": 8000, **options}
    )


def test_erlang_a_gives_the_abandonment_the_service_level_and_the_time_averages():
    model = lambda mean: jq.Station(
        arrival=Poisson(rate=100 / 30), service=E(mean=mean), servers=14, patience=E(mean=5.0)
    )
    exact = jq.exact.erlang_a(arrival_rate=100 / 30, service_rate=1 / 3, servers=14, patience_mean=5.0)
    measures = {
        "gone": "abandoned",
        "level": lambda r: r.served & (r.wait <= 1 / 3),
        "busy": "occupancy",
        "queue": "queue_length",
    }
    expected = {"gone": 0.013984, "level": 0.916792, "busy": exact.occupancy, "queue": exact.queue_length}
    for name, result in steady(model, 3.0, measures).items():
        assert_close(result, [expected[name]], 0.005 if name == "queue" else 0.001)


def test_patience_gives_a_steady_state_and_its_slope_at_any_load():
    model = lambda rate: jq.Station(arrival=Poisson(rate=rate), service=E(mean=1.0), servers=14, patience=E(mean=0.5))
    exact = lambda rate: float(
        jq.exact.erlang_a(arrival_rate=rate, service_rate=1.0, servers=14, patience_mean=0.5).abandoned
    )
    assert_close(steady(model, 28.0, {"x": "abandoned"}, order=1)["x"], orders(exact, 28.0, 0.1)[:2], [0.001, 0.001])


@pytest.mark.parametrize(("servers", "share"), [(13, 0.79559), (14, 0.88835)])
def test_erlang_c_gives_the_service_level(servers, share):
    model = lambda mean: jq.Station(arrival=Poisson(rate=100 / 30), service=E(mean=mean), servers=servers)
    assert_close(steady(model, 3.0, {"x": lambda r: r.served & (r.wait <= 1 / 3)})["x"], [share], 0.002)


@pytest.mark.parametrize("rates", [[3.0], [1.0, 2.0]])
@pytest.mark.parametrize(("room", "share"), [(3, 0.085114), (0, 1.125 / 3.625)])
def test_a_waiting_room_blocks_its_share(rates, room, share):
    arrival = [Poisson(rate=rate) for rate in rates]
    model = lambda rate: jq.Station(arrival=arrival, service=E(rate=rate), servers=2, waiting_room=room)
    assert_close(steady(model, 2.0, {"x": "blocked"})["x"], [share], 0.001)


def test_priorities_share_out_the_time_in_system_with_any_service():
    def model(mean):
        return jq.Station(
            arrival=[Poisson(rate=0.2), Poisson(rate=0.6)], service=[E(mean=mean), jq.Gamma(mean=1.0, cv=1.0)]
        )

    own = lambda r: r.priority == jnp.arange(2)
    measure = jq.Ratio(jq.SteadyState(lambda r: r.sojourn * own(r)), jq.SteadyState(own))
    assert_close(jq.derivatives(model, 1.0, measure, order=0, paths=4000), [[2, 6]], 0.03)


def test_a_class_that_is_never_served_still_counts():
    arrival = [Poisson(rate=40.0), Poisson(rate=10.0)]
    model = lambda mean: jq.Station(arrival=arrival, service=E(mean=mean), servers=2, patience=E(mean=1.0))
    assert_close(steady(model, 1.0, {"x": "priority"}, paths=2000)["x"], [0.2], 0.001)


def test_a_plain_station_has_the_very_numbers_of_a_queue():
    queue = lambda mean: jq.Queue(arrival=E(rate=1.0), service=E(mean=mean))
    station = lambda mean: jq.Station(arrival=Poisson(rate=1.0), service=E(mean=mean))
    ours, theirs = (jq.derivatives(model, 0.5, jq.SteadyState("wait"), paths=4000) for model in (station, queue))
    assert ours.method == jq.Leibniz()
    assert ours.stderr == pytest.approx(theirs.stderr, rel=1e-3)
    assert_close(ours, [0.5, 3, 16], [0.002, 0.03, 0.5])
