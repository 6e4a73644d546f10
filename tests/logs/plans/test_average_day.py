import jax
import numpy as np
import pandas as pd
import pytest

import jaxqueue as jq
from jaxqueue.logs.plans.forecast import read_forecast


def calls(counts, opening=9):
    """A log with so many arrivals in each hour of each day. Every fifth gives up."""
    random = np.random.default_rng(0)
    seconds = np.concatenate(
        [
            86400 * day + 3600 * (opening + hour) + np.sort(random.integers(0, 3600, number))
            for day, hours in enumerate(counts)
            for hour, number in enumerate(hours)
        ]
    )
    arrivals = pd.Timestamp("2026-03-02") + pd.to_timedelta(seconds, unit="s")
    gone = np.arange(len(seconds)) % 5 == 2
    return pd.DataFrame(
        {
            "Arrival": arrivals,
            "Wait (min)": random.uniform(0.1, 1, len(seconds)).round(2),
            "Service (min)": np.where(gone, 0, random.gamma(4, 1.5, len(seconds)).round(2)),
            "Outcome": np.where(gone, "abandoned", "answered"),
            "Weekday": arrivals.day_name(),
        }
    )


def test_the_average_day_counts_those_who_gave_up():
    frame = calls([[60, 120, 40], [80, 100, 50]])
    found = read_forecast(frame, period=3600)
    assert (found.labels, found.days) == (("09:00", "10:00", "11:00"), ("",))
    assert found.calls.tolist() == [70, 110, 45]
    served = frame["Service (min)"][frame["Outcome"] == "answered"]
    assert np.average(found.handling, weights=found.calls) == pytest.approx(60 * served.mean(), rel=0.01)
    assert any("90 who gave up" in note and "2 days" in note and "--where" in note for note in found.notes)
    assert read_forecast(jq.logs.read(frame)).calls.sum() == 225


def test_the_laws_are_in_seconds_and_service_is_differentiable():
    found = read_forecast(calls([[200, 200]]))
    assert found.service is not None
    assert found.patience is not None
    # A fifth of the waits, which are uniform from 6 to 60 s, end in giving up, so patience has mean 6 + 54 / 1.2.
    assert found.patience.moments()[0] == pytest.approx(51, rel=0.15)
    law = found.service
    assert jax.grad(lambda mean: law(mean).moments()[0])(360.0) == pytest.approx(1, rel=1e-4)


def test_days_can_be_chosen():
    found = read_forecast(calls([[60, 120], [80, 100]]), period=3600, where={"Weekday": "Tuesday"})
    assert (found.calls.tolist(), found.days, found.first_weekday) == ([80, 100], ("2026-03-03",), 1)


def test_a_closed_period_does_not_count_and_a_quiet_one_does():
    assert read_forecast(calls([[2, 60, 120], [0, 80, 0]]), period=3600).calls.tolist() == [1, 70, 120]


def test_a_night_is_one_day():
    found = read_forecast(calls([[60, 40], [80, 50]], opening=23), period=3600)
    assert (found.labels, found.calls.tolist()) == (("23:00", "00:00"), [70, 45])


def test_a_log_without_a_unit_is_refused_with_the_cure():
    frame = pd.DataFrame({"Arrival": [0, 7, 31, 44], "Service": [2, 4, 6, 3]})
    with pytest.raises(ValueError, match=r"no unit.*--unit min"):
        read_forecast(frame)
    assert read_forecast(frame, unit="min").calls.tolist() == [2, 2]
    with pytest.raises(ValueError, match="divide a day"):
        read_forecast(frame, unit="min", period=1000)
