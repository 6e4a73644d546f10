import numpy as np
import pandas as pd
import pytest

from jaxqueue.logs import read
from tests.logs.reading.eight import (
    MOMENTS,
    assert_is_the_queue,
    frame,
    stamps,
)


def events(words=("arrive", "start", "complete"), header=("case", "event", "time"), moments=None):
    rows = [(case, *pair) for case, row in enumerate(moments or stamps()) for pair in zip(words, row, strict=True)]
    return pd.DataFrame(rows, columns=list(header)).sort_values(header[2], kind="stable")


@pytest.mark.parametrize(
    "table",
    [
        events(),
        events().iloc[::-1],
        events().assign(case=lambda rows: rows["case"].astype(str) + np.where(rows["event"] == "start", ".0", "")),
        events().sample(frac=1, random_state=0),
        events().assign(time=lambda rows: rows["time"].dt.time),
        events(moments=MOMENTS.tolist()),
        events(("ENTERQUEUE", "CONNECT", "COMPLETECALLER"), ("callid", "what", "created")),
        events(("Arrival", "Service start", "Departure"), ("Patient", "Activity", "Timestamp")),
        events(("SCHEDULE", "START", "COMPLETE"), ("case:concept:name", "lifecycle:transition", "time:timestamp")),
        events().assign(case=lambda rows: rows["case"] % 3),
    ],
)
def test_one_event_a_row_gives_the_same_log(table):
    assert_is_the_queue(read(table))


def test_events_tell_who_gave_up_and_who_served():
    table = events().assign(agent=lambda rows: np.where(rows["event"] == "start", "Ann", ""))
    at = stamps()[1][0]
    more = [(9, "arrive", at, ""), (9, "note", at, ""), (9, "abandon", at + pd.Timedelta(seconds=7), "")]
    log = read(pd.concat([table, pd.DataFrame(more, columns=table.columns)]))
    assert_is_the_queue(log)
    assert (log.unserved.waits.tolist(), set(log.agents)) == ([7], {"Ann"})
    assert "Ignored the events 'note'" in str(log)


def test_the_activities_of_a_case_are_separate_visits():
    table = pd.concat([events().assign(activity="Check"), events().assign(activity="Pay")])
    log = read(table)
    assert log.customers == 16
    assert "--where activity=Check " in str(log)
    assert_is_the_queue(read(table, where={"activity": "Check"}))


def test_events_without_a_case_are_refused():
    with pytest.raises(ValueError, match="whose event"):
        read(events().drop(columns="case"))


def test_a_status_beside_the_moments_is_no_event():
    assert_is_the_queue(read(frame(Stage=["started", "completed"] * 4)))
