import numpy as np
import pandas as pd
import pytest

from jaxqueue.logs import read
from tests.logs.reading.eight import (
    ARRIVALS,
    MOMENTS,
    SERVICES,
    WAITS,
    assert_is_the_queue,
    frame,
    lines,
)

ARRIVED, STARTED, ENDED = (frame()[name] for name in ("Arrival", "Start", "End"))


@pytest.mark.parametrize(
    "columns",
    [
        {"Arrival": ARRIVED, "Start": STARTED, "Departure": ENDED, "Battery at departure": SERVICES},
        {"Arrival": ARRIVED, "Start": STARTED, "Depart Actual Date": ENDED, "Arrival to Depart (mins)": SERVICES},
        {"Submit": ARRIVED, "Eligible": ARRIVED, "Start": STARTED, "End": ENDED, "ExitCode": "0:0"},
        {"enabled_time": ARRIVED, "start_timestamp": STARTED, "time:timestamp": ENDED, "@@duration": SERVICES / 60},
        {"start": ARRIVED, "answer": STARTED, "end": ENDED, "duration": WAITS + SERVICES, "billsec": SERVICES},
        {"Call Start": ARRIVED, "Queue Time (s)": WAITS, "Talk Time (s)": SERVICES, "Duration (s)": WAITS + SERVICES},
        {"Timestamp": ARRIVED, "Speed of answer in seconds": WAITS, "AvgTalkDuration (s)": SERVICES},
        {"Offered": ARRIVED, "Wait (s)": WAITS, "Talk (s)": SERVICES - 5, "Hold (s)": 5, "Handle time (s)": SERVICES},
        {"Created": ARRIVED, "Session start": STARTED, "Session end": ENDED},
        {"Arrival": ARRIVED, "Door to doctor (s)": WAITS, "Run time (s)": SERVICES},
        {
            "Initiation timestamp": ARRIVED - pd.Timedelta(seconds=9) * np.arange(8),
            "Enqueue timestamp": ARRIVED,
            "Connected to agent timestamp": STARTED,
            "Disconnect timestamp": ENDED,
            "ACW start timestamp": ENDED,
            "Disconnect reason": "CUSTOMER_DISCONNECT",
        },
    ],
)
def test_the_names_of_exports_are_known_and_their_lookalikes_are_passed_over(columns):
    assert_is_the_queue(read(pd.DataFrame(columns)))


def test_a_report_of_averages_by_period_is_no_log():
    periods = pd.date_range("2024-03-25 09:00", periods=8, freq="30min")
    with pytest.raises(ValueError, match="a row for each period"):
        read(pd.DataFrame({"Time": periods, "Calls": WAITS, "Avg talk time (s)": SERVICES}))


@pytest.mark.parametrize(
    "flag",
    [{"Paid session (0/1)": [0, 1] * 4}, {"Free run": ["no"] * 4 + ["yes"] * 4}, {"Shift": ["early", "late"] * 4}],
)
def test_a_label_whose_customers_queued_together_is_no_run(flag):
    log = read(frame(**flag))
    assert_is_the_queue(log)
    assert read(frame(**flag), columns={"run": next(iter(flag))}).runs == 2


def test_replications_are_runs_though_they_overlap():
    assert read(pd.concat([frame(replication=1), frame(replication=2)]).sort_values("Arrival")).runs == 2


@pytest.mark.parametrize("clock", [ARRIVALS, ARRIVED])
def test_gaps_within_each_class_give_way_to_a_column_of_times(clock):
    kinds = pd.Series(list("ABAABBAB"))
    gaps = pd.Series(ARRIVALS).groupby(kinds).diff().fillna(0)
    log = read(pd.DataFrame({"Time (s)": clock, "Class": kinds, "Interarrival (s)": gaps, "Service (s)": SERVICES}))
    np.testing.assert_array_equal(log.arrival_times, ARRIVALS)


@pytest.mark.parametrize(
    "header",
    [
        "Arrival date,Arrival time,Start date,Start time,End date,End time",
        "Date,Arrival,Date,Start,Date,End",
        "ARRIVALDATE,ARRIVALHOUR,BEGINDATE,BEGINHOUR,ENDDATE,ENDHOUR",
        "Date in,Time in,Day,Begin,Date out,Time out",
    ],
)
def test_each_clock_takes_its_own_date(log_of, header):
    opening = pd.Timestamp("2024-03-25 09:00")
    rows = [",".join(f"{opening + pd.Timedelta(hours=int(t)):%d/%m/%Y,%H:%M}" for t in row) for row in MOMENTS]
    log = log_of([header, *rows])
    np.testing.assert_array_equal(log.service_times, SERVICES * 3600)
    np.testing.assert_array_equal(log.waits, WAITS * 3600)


@pytest.mark.parametrize("days", [("03.11.24", "03.12.24", "03/13/2024"), ("13.03.24", "03/14/2024", "2024-03-15")])
def test_one_column_may_write_its_dates_in_several_ways(log_of, days):
    header, *rows = lines()
    log = log_of([f"Date,{header}", *(f"{day},{row}" for day in days for row in rows)])
    assert log.customers == 24
    assert np.diff(log.run_dates).astype(int).tolist() == [1, 1]


@pytest.mark.parametrize(
    "long", ["26:00:00", '"1 day, 2:00:00"', "1 days 02:00:00", "1-02:00:00", "1.02:00:00", "1d 2h", "P1DT2H"]
)
@pytest.mark.parametrize("many", [1, 5])
def test_a_length_may_be_over_a_day(log_of, long, many):
    lengths = ["6:30:00"] * 3 + [long] * many
    log = log_of(["Arrival,Duration", *(f"2024-03-1{day} 09:00,{cell}" for day, cell in enumerate(lengths))])
    assert log.service_times.tolist() == [6.5 * 3600] * 3 + [26 * 3600] * many


def serials(moments):
    return ((moments - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)).round(8)


def test_dates_may_have_lost_their_format():
    assert_is_the_queue(read(frame(Arrival=[*ARRIVED[:3], *serials(ARRIVED)[3:]])))
    sparse = ARRIVED + pd.to_timedelta(3 * np.arange(8), unit="h")
    log = read(pd.DataFrame({"Arrival": serials(sparse), "Service (s)": SERVICES}))
    np.testing.assert_allclose(log.gaps, np.diff(ARRIVALS) + 3 * 3600)
    days = 45376 + np.arange(8)
    overnight = pd.DataFrame({"Begin date": days, "Begin": "09:00", "End date": days + 1, "End": "08:00"})
    assert read(overnight).service_mean == 23 * 3600


def stays(servers):
    random = np.random.default_rng(0)
    arrivals, services = random.exponential(1, 400).cumsum(), random.exponential(0.85 * min(servers, 3), 400)
    free, ends = np.zeros(servers), []
    for arrival, service in zip(arrivals, services, strict=True):
        ends.append(max(arrival, free.min()) + service)
        free[free.argmin()] = ends[-1]
    return pd.DataFrame({"Arrival": arrivals, "Departure": ends}), services


def test_a_stay_is_a_service_where_nobody_waits():
    visits, services = stays(servers=50)
    log = read(visits)
    np.testing.assert_allclose(log.service_times, services)
    assert log.waits is None


@pytest.mark.parametrize("servers", [1, 3])
def test_a_stay_that_includes_a_wait_is_not_taken_for_a_service(servers):
    with pytest.raises(ValueError, match="seems to include a wait"):
        read(stays(servers)[0])


def test_stays_that_overlap_only_at_different_plugs_are_services():
    arrivals = 10 * np.arange(12)
    log = read(pd.DataFrame({"Plug": ["A", "B"] * 6, "Arrival": arrivals, "Departure": arrivals + 15}))
    assert (log.service_mean, log.servers) == (15, 2)
