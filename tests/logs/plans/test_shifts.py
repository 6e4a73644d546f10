import datetime
import re
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

from jaxqueue.logs.plans.shifts import Shift, read_shifts

EXAMPLE = Path(__file__).parents[3] / "examples" / "shifts.csv"
DAY = Shift("08:00-16:30", 28800, 30600, ((14400, 1800),), 8)


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "shifts.csv").write_text(text, "utf-8")
        return read_shifts(tmp_path / "shifts.csv")[0]

    return read


def test_the_example_has_somebody_on_duty_in_every_period():
    shifts, notes = read_shifts(EXAMPLE)
    assert not notes
    for time in range(32400, 41400, 900):
        offsets = [(time - shift.start, shift) for shift in shifts]
        assert any(0 <= at < one.length and not any(0 <= at - a < b for a, b in one.breaks) for at, one in offsets)


@pytest.mark.parametrize(
    "text",
    [
        "start,end,breaks\n08:00,16:30,12:00-12:30",
        "Start time,Finish,Lunch\n8:00 AM,4:30 PM,12:00 - 12:30 pm",
        "start,length,break\n8,8.5,12:00 (30 min)",
        "start,length,break start,break length\n08:00,8:30,12:00,30",
        "start,length (min),break start,break length (h)\n800,510,1200,0.5",
        "start,hours,break_start,break_minutes\n8am,8h 30m,12pm,0:30",
        "start,end,hours,break start,break end\n08:00:00,16:30:00,8,12:00:00,12:30:00",
        "start,end,break after (h),break length\n08:00,16:30,4,30 min",
        "start,end,break start,break length\n0.333333,0.6875,0.5,0.020833",
        "Beginn;Dauer;Pause;Kosten\n08:00;8,5;12:00-12:30;8,00 €",
        "Shift,Break\n08:00-16:30,12:00-12:30",
        "Hours,Break\n8:00 – 16:30,12:00 – 12:30",
        "Allowed shifts\n\nstart,end,breaks,cost,days,most\n08:00,16:30,12:00-12:30,,,\n",
        "start,end,breaks,hourly rate\n08:00,16:30,12:00-12:30,$1",
    ],
)
def test_a_shift_written_in_another_way_is_the_same(read, text):
    assert read(text) == (DAY,)


def test_a_workbook_may_hold_the_forecast_too(tmp_path):
    header = ["Start", "Length", "Break start", "Break length"]
    row = [datetime.time(8), datetime.timedelta(hours=8.5), datetime.time(12), datetime.time(0, 30)]
    book = openpyxl.Workbook()
    for line in (["Time", "Calls"], ["9:00", 1], ["9:30", 2]):
        book.worksheets[0].append(line)
    sheet = book.create_sheet("Shifts")
    sheet.append(header)
    sheet.append(row)
    book.save(tmp_path / "plan.xlsx")
    assert read_shifts(tmp_path / "plan.xlsx")[0] == read_shifts(pd.DataFrame([row], columns=header))[0] == (DAY,)


def test_every_column_is_read(read):
    assert read(
        "name,start,end,breaks,cost,days,max\n"
        "Night,22:00,06:00,04:00-04:15; 01:00-01:30,150.5,Fri-Mon,3\n"
        '=Short,10:00,14:00,none,60,"weekend, 2026-03-02",\n'
    ) == (
        Shift("Night", 79200, 28800, ((10800, 1800), (21600, 900)), 150.5, ("mon", "fri", "sat", "sun"), 3),
        Shift("=Short", 36000, 14400, (), 60, ("sat", "sun", "2026-03-02")),
    )


def test_breaks_may_have_a_column_each(read):
    (shift,) = read("start,end,break 1,lunch start,lunch length,break 2\n8:00,16:00,10:00-10:15,12:00,60,14:00-14:15")
    assert (shift.breaks, shift.cost) == (((7200, 900), (14400, 3600), (21600, 900)), 6.5)


def test_a_name_has_no_control_characters(read):
    assert read('name,start,length\n"Early\n\x1bbird",8:00,4')[0].name == "Early bird"


def test_names_are_distinct(read):
    shifts = read("name,start,length,days\nA,8:00,4,\nA,9:00,4,Mon\nA,9:00,4,Tue")
    assert [one.name for one in shifts] == ["A 08:00-12:00", "A 09:00-13:00 (line 3)", "A 09:00-13:00 (line 4)"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("start,cost\n08:00,5", "line 2, column 'start' holds '08:00', which has no end"),
        ("end,cost\n08:00,5", "no name says start"),
        ("start,end\n08:00,16:00\nsoon,17:00", "line 3, column 'start' holds 'soon'"),
        ("start,end\n9:00,5:00", "clock of 24 hours"),
        ("start,length\n9:00,-4", "is no length of time"),
        ("start,length\n9:00,0", "has no end"),
        ("start,length\n9:00,8\n10:00,240", "could be hours or minutes"),
        ("start,length (h)\n9:00,480", "longer than a day"),
        ("start,length (ticks)\n9:00,8", "The unit of 'length (ticks)' is unknown"),
        ("start,end,length\n9:00,17:00,6", "is not the time from start to end"),
        ("start,end,break\n9:00,17:00,30", "does not tell when each break starts and ends"),
        ("start,end,break\n9:00,17:00,08:00-08:30", "is no break within the shift 09:00-17:00"),
        ("start,end,break\n9:00,17:00,12:00-13:00; 12:30-13:30", "overlap"),
        ("start,end,break\n9:00,17:00,9:00-17:00", "takes the whole shift"),
        ("start,end,break start,break length\n9:00,17:00,,30", "column 'break start' is empty"),
        ("start,end,cost\n9:00,17:00,-1", "is no cost"),
        ("start,end,cost\n9:00,17:00,80\n10:00,18:00,", "line 3, column 'cost' is empty"),
        ("start,end,days\n9:00,17:00,Funday", "is no list of days"),
        ("start,end,most\n9:00,17:00,2.5", "is no number of people"),
        ("start,end\n9:00,17:00\n9:00,17:00", "repeated, on lines 2, 3"),
        ("start,end\n", "Each shift needs"),
    ],
)
def test_bad_input_is_named_with_its_cure(read, text, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        read(text)
