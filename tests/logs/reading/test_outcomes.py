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
    skipped,
)

SERVED = [",".join(map(str, row)) for row in MOMENTS]
BY_LENGTHS = [",".join(map(str, row)) for row in zip(ARRIVALS, WAITS, SERVICES, strict=True)]


@pytest.mark.parametrize(
    ("header", "mark", "others"),
    [
        ("arrival,start,end,status", ",seen", ["25,,37,Abandoned", "220,,229,LWBS"]),
        ("arrival,start,end,status", ",seen", ["25,37,37,DID NOT WAIT", "220,229,229,Left without being seen"]),
        ("arrival,start,end,status", ",bedient", ["25,37,37,aufgelegt", "220,,229,aufgelegt"]),
        ("arrival,start,end,Abandoned", ",FALSE", ["25,,37,TRUE", "220,,229,TRUE"]),
        ("arrival,start,end,Served?", ",1", ["25,,37,0", "220,,229,0"]),
        ("arrival,start,end,abandon time", ",", ["25,,,37", "220,,,229"]),
        ("arrival,start,end,time to abandon", ",0", ["25,,,12", "220,,,9"]),
        ("arrival,start,end,wait", ",0", ["25,0,0,12", "220,0,0,9"]),
        ("arrival,start,end", "", ["25,,37", "220,NULL,229"]),
        ("arrival,start,end", "", ["25,37,37", "220,229,229"]),
        ("arrival,wait,service,Answered (Y/N)", ",Y", ["25,12,,N", "220,9,0,N"]),
        ("arrival,wait,service,Not answered", ",", ["25,12,,x", "220,9,0,x"]),
        ("arrival,wait,service", "", ["25,12,", "220,9,-"]),
    ],
)
def test_those_who_gave_up_are_kept_apart_however_they_are_marked(log_of, header, mark, others):
    served = SERVED if "start" in header else BY_LENGTHS
    rows = sorted([*(row + mark for row in served), *others], key=lambda row: int(row.split(",")[0]))
    log = log_of([header, *rows])
    assert_is_the_queue(log)
    assert (log.unserved.arrival_times.tolist(), log.unserved.waits.tolist()) == ([25, 220], [12, 9])
    assert log.abandoned == 0.2


def test_who_never_queued_or_is_still_waiting_did_not_give_up(log_of):
    others = ["25,12,,hang", "26,0,,hang", "27,,,balked", "28,,,No-show", "480,,,Waiting"]
    log = log_of(["arrival,wait,service,outcome", *(f"{row},ok" for row in BY_LENGTHS), *others])
    assert log.abandoned == 1 / 9
    assert skipped(log)["left before the queue"] == [11, 12]
    assert log.unserved.waits.tolist() == [12]


def test_waits_that_are_all_zero_were_not_recorded(log_of):
    log = log_of(["arrival,wait,service,outcome", *(f"{row},ok" for row in BY_LENGTHS), "475,0,0,abandoned"])
    assert (log.abandoned, log.unserved.waits) == (1 / 9, None)


def test_a_zero_for_the_time_of_joining_the_queue_means_that_there_was_none(log_of):
    served = zip((row.split(",") for row in lines()[1:]), WAITS, strict=True)
    rows = [f"{a if wait else '0:00:00'},{s if wait else '0:00:00'},{s},{e},{wait}" for (a, s, e), wait in served]
    gone = ["13:04:00,13:04:07,0:00:00,0:00:00,7", "0:00:00,0:00:00,0:00:00,0:00:00,0"]
    log = log_of(["q_start,q_exit,ser_start,ser_exit,q_time", *rows, *gone])
    assert_is_the_queue(log)
    assert (log.unserved.waits.tolist(), skipped(log)["left before the queue"]) == ([7], [11])


def test_a_stray_line_is_nobody_who_gave_up(log_of):
    assert (
        log_of(["arrival,wait,service,answered", *(f"{row},Y" for row in BY_LENGTHS), "End of report"]).abandoned == 0
    )


def test_a_log_in_which_nobody_left_says_so():
    log = read(frame(Status="Customer hung up"))
    assert_is_the_queue(log)
    assert (log.abandoned, log.unserved, log.agents, log.classes) == (0, None, None, None)


def test_services_rounded_down_to_zero_are_services():
    services = np.tile([0, 1, 2, 1, 3], 4)
    log = read(pd.DataFrame({"arrival": 2 * np.arange(20), "wait": 1, "service": services}))
    assert (log.customers, log.abandoned) == (20, 0)


def test_a_guess_that_someone_left_is_stated_and_can_be_undone(log_of):
    rows = ["arrival,start,end", *SERVED, "475,,480"]
    assert "--column outcome= " in str(log_of(rows))
    assert skipped(log_of(rows, columns={"outcome": None})) == {"no start time": [10]}


def test_the_unserved_are_on_the_clock_of_their_run(log_of):
    days = [*lines("%Y-%m-%d %H:%M:%S")[1:], *lines("%Y-%m-%d %H:%M:%S", "2024-03-27 08:00")[1:]]
    rows = [f"{row},{'AB'[at % 2]},{'Ann' if at else 'NO_SERVER'}" for at, row in enumerate(days)]
    gone = ["2024-03-27 07:59:30,,2024-03-27 07:59:50,b,", "2024-03-25 12:57:00,,2024-03-25 12:57:05,A,"]
    log = log_of(["Arrival,Start,End,Priority,Agent", *rows, *gone])
    unserved = log.unserved
    assert (unserved.arrival_times.tolist(), unserved.waits.tolist()) == ([60, -30], [5, 20])
    assert (unserved.run.tolist(), unserved.classes.tolist()) == ([0, 1], ["A", "B"])
    assert log.run_starts.tolist() == [12 * 3600 + 56 * 60, 8 * 3600]
    assert log.run_dates.astype(str).tolist() == ["2024-03-25", "2024-03-27"]
    assert (log.classes[:2].tolist(), log.agents[:2].tolist()) == (["A", "B"], ["", "Ann"])


def test_a_run_starts_at_its_local_time(log_of):
    log = log_of(lines("%Y-%m-%dT%H:%M:%S+09:00", "2024-03-25 07:00"))
    assert (log.run_starts.tolist(), str(log.run_dates[0])) == ([7 * 3600], "2024-03-25")
    assert log_of(lines()).run_dates is None
    assert log_of(["arrival,start,end", *SERVED]).run_starts is None


@pytest.mark.parametrize(("early", "customers"), [(1, 8), (2, 8), (60, 7)])
def test_clocks_that_disagree_by_a_second_cost_no_row(early, customers):
    visits = frame()
    visits.loc[3, "Start"] -= pd.Timedelta(seconds=early)
    log = read(visits)
    assert (log.customers, log.waits.min()) == (customers, 0)


def test_a_second_is_no_slack_where_services_take_milliseconds():
    visits = pd.DataFrame(MOMENTS, columns=["arrival (ms)", "start (ms)", "end (ms)"])
    visits.loc[3, "start (ms)"] -= 100
    assert read(visits).customers == 7
