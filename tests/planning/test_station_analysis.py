"""`analyze` on stations that flags describe, against exact values."""

import numpy as np

import jaxqueue as jq
from tests.cli.running import assert_estimates, run, run_json
from tests.models.station.days import average, chain, orders

DAY = "--rates 2,5,3,1 --servers 2,5,2,1 --period 3 --patience exponential:mean=2 --within 0.5".split()  # noqa: SIM905


def test_a_day_of_shifts_with_patience_and_a_room_matches_the_chain():
    flags = [*DAY, "--service", "exponential:mean=0.7", "--waiting-room", 3, "--order", 0, "--paths", 20_000]
    answer, exact = run_json("analyze", *flags), chain(waiting_room=3)
    [faster, *_] = answer["what_if"]
    for name in ("abandoned", "blocked", "service_level"):
        assert_estimates(answer[name], average(name, exact), 0.002)
        assert_estimates(faster[name], average(name, chain(0.63, waiting_room=3)), 0.002)
        for period, value in zip(answer["periods"], getattr(exact, name), strict=True):
            assert_estimates(period[name], value, 0.006)
    text = run("analyze", *flags).stdout
    assert "find no room" in text
    assert "Period from" in text


def test_the_wait_is_that_of_those_served_and_has_an_unbiased_slope():
    def served_wait(mean):
        """With one server and one place, whoever waits is in a race between a service and their patience."""
        race = 1 / mean + 1 / 2
        wins = 1 / mean / race
        return mean * wins / race / (1 + mean * wins)

    flags = ["--rates", 1, "--service", "exponential:mean=0.7", "--patience", "exponential:mean=2", "--waiting-room", 1]
    answer = run_json("analyze", *flags, "--steady-state", "--order", 1, "--paths", 1000)
    value, slope, _ = orders(served_wait, 0.7)
    assert_estimates(answer["wait"], value, share=0.01)
    assert_estimates(answer["derivatives"]["service_mean"][0], slope, share=0.1)


def test_a_plain_queue_has_a_service_level_too():
    desk = {"arrival": "exponential:mean=2", "service": "exponential:mean=1.4", "customers": 2}
    answer = jq.planning.analyze(**desk, within=1.0, order=0, paths=50_000).to_dict()
    assert_estimates(answer["service_level"], 1 - 1.4 / 3.4 * np.exp(-1 / 1.4) / 2, 0.002)
