import datetime
import re
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from jaxqueue.logs.plans.forecast import read_forecast

EXAMPLE = Path(__file__).parents[3] / "examples" / "forecast.csv"
# From 11:00 to 13:30, so that the day passes noon, with a count that needs a thousands mark.
MINUTES = np.arange(660, 810, 30)
CALLS = [870, 1020, 66.5, 0, 84]
SECONDS = [360, 330, 390, 360, 420]
LABELS = ("11:00", "11:30", "12:00", "12:30", "13:00")


def hhmm(minutes):
    return f"{minutes // 60 % 24:02}:{minutes % 60:02}"


def twelve(minutes, suffix=True):
    return f"{(minutes // 60 - 1) % 12 + 1}:{minutes % 60:02}" + (" PM" if minutes >= 720 else " AM") * suffix


def text(header="Start,Calls,AHT (s)", time=hhmm, calls=str, aht=str, separator=","):
    rows = zip(MINUTES.tolist(), CALLS, SECONDS, strict=True)
    return "\n".join([header, *(separator.join([time(m), calls(c), aht(s)]) for m, c, s in rows)]) + "\n"


def grid(days, minutes, header="Date,Time,Calls,AHT (s)"):
    rows = [f"{day},{hhmm(minute)}" for day in days for minute in minutes]
    return "\n".join([header, *(f"{row},{at + 1},300" for at, row in enumerate(rows))]) + "\n"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "forecast.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_forecast(path, **options)

    return read


def assert_is_the_day(found):
    assert (found.labels, found.period) == (LABELS, 1800)
    assert found.starts.tolist() == (60 * MINUTES).tolist()
    assert found.calls.tolist() == CALLS
    assert found.handling.tolist() == SECONDS


def test_the_example_is_read_without_a_note():
    found = read_forecast(EXAMPLE)
    assert found.calls.tolist() == [12, 30, 66, 96, 84, 54, 42, 72, 60, 27]
    assert found.starts.tolist() == list(range(32400, 41400, 900))
    assert (found.period, set(found.handling), found.days, found.notes) == (900, {360}, ("",), ())


HEADER, *ROWS = text().splitlines()
TIMES = {
    "seconds": lambda m: f"{hhmm(m)}:00",
    "am and pm": twelve,
    "12 hours, bare": lambda m: twelve(m, False),
    "range": lambda m: f"{hhmm(m)}-{hhmm(m + 30)}",
    "range with a dash": lambda m: f"{hhmm(m)} – {hhmm(m + 30)}",
    "range to the last minute": lambda m: f"{hhmm(m)} - {hhmm(m + 29)}",
    "range to the last second": lambda m: f"{hhmm(m)}:00 to {hhmm(m + 29)}:59",
    "range with one pm": lambda m: f"{twelve(m, False)}-{twelve(m + 30)}",
    "range without colons": lambda m: f"{hhmm(m)}-{hhmm(m + 30)}".replace(":", ""),
    "no colon": lambda m: hhmm(m).replace(":", ""),
    "no colon, seconds": lambda m: hhmm(m).replace(":", "") + "00",
    "dot": lambda m: hhmm(m).replace(":", "."),
    "French": lambda m: hhmm(m).replace(":", "h"),
    "German": lambda m: f"{hhmm(m)} Uhr",
    "decimal hours": lambda m: str(m / 60),
    "minutes": str,
    "seconds from midnight": lambda m: str(60 * m),
    "day fraction": lambda m: f"{m / 1440:.6f}",
    "serial date": lambda m: f"{46083 + m / 1440:.6f}",
    "epoch": lambda m: str(1772409600 + 60 * m),
    "ISO": lambda m: f"2026-03-02T{hhmm(m)}:00Z",
    "western zone": lambda m: f"2026-03-02 {hhmm(m)}:00-05:00",
    "date and range": lambda m: f"2026-03-02 {hhmm(m)}-{hhmm(m + 30)}",
    "American": lambda m: f"3/2/2026 {twelve(m)}",
    "named month": lambda m: f'"Monday, March 2, 2026 {twelve(m)}"',
    "weekday": lambda m: f"Mon {hhmm(m)}",
}
WAYS = {name: text("Interval,Calls,AHT (s)", time) for name, time in TIMES.items()} | {
    "bare seconds": text("Interval Start,Offered,AHT"),
    "minutes of handling": text("Time,Volume,AHT (min)", aht=lambda s: str(s / 60)),
    "minutes in the cells": text("Time,Contacts,Handle time", aht=lambda s: f"{s / 60} min"),
    "mm:ss": text("Period,Forecast calls,Avg Handle Time", aht=hhmm),
    "hh:mm:ss": text("Period,NCO,AHT", aht=lambda s: f"00:{hhmm(s)}"),
    "handling as a day fraction": text("Time,Calls,AHT", aht=lambda s: repr(s / 86400)),
    "mm:ss that lost its format": text("Time,Calls,AHT (mm:ss)", aht=lambda s: repr(s / 86400)),
    "mm:ss without its hours": text("Time,Calls,AHT (hh:mm:ss)", aht=hhmm),
    "AM and PM apart": text("Time,AM/PM,Calls,AHT", lambda m: twelve(m).replace(" ", ",")),
    "parts": text("Time,Calls,Avg Talk,Avg Hold,ACW", aht=lambda s: f"{s - 50},20,30"),
    "parts as clocks": text("Time,Calls,Talk time,Wrap-up", aht=lambda s: f"{hhmm(s - 30)},0:30"),
    "parts and their sum": text("Time,Calls,Talk,ACW,AHT", aht=lambda s: f"1,2,{s}"),
    "start and end": text("From,To,Calls,AHT", lambda m: f"{hhmm(m)},{hhmm(m + 30)}"),
    "ends alone": text("Interval ending,Calls,AHT", lambda m: hhmm(m + 30)),
    "numbered": text("Interval,Time,Calls,AHT", lambda m: f"{m // 30},{hhmm(m)}"),
    "date apart": text("Date,Day,Time,Calls,AHT", lambda m: f"02/03/2026,Mon,{hhmm(m)}"),
    "other figures": text(
        "Queue,Time,Calls Answered,Calls Offered,Abandoned Calls,SL %,AHT,ASA,Agents",
        lambda m: f"Sales,{hhmm(m)}",
        lambda c: f"1,{c},2,80%",
        lambda s: f"{s},12,9",
    ),
    "a rate": text("Time,Calls per hour,AHT", calls=lambda c: str(2 * c)),
    "thousands": text(calls=lambda c: f'"{c:,}"'),
    "German marks": text(
        "Uhrzeit;Anrufe;Bearbeitungszeit (min)",
        calls=lambda c: f"{c:,}".translate(str.maketrans(",.", ".,")),
        aht=lambda s: str(s / 60).replace(".", ","),
        separator=";",
    ),
    "French names": text("Créneau;Appels reçus;DMT", separator=";").encode("cp1252"),
    "Spanish names": text("Intervalo\tLlamadas\tTMO", separator="\t").encode("utf-16"),
    "Windows": text().replace("\n", "\r\n").encode("utf-8-sig"),
    "preamble": "Forecast export\nQueue,Sales\nDate,2026-03-02\n\n" + text(),
    "total": text() + "Total,2040.5,355\n",
    "total without a label": text() + ",2040.5,355\n",
    "total of a day": text() + "Monday total,2040.5,355\n",
    "footer": text() + "\nExported on 2026-03-01 at 08:15\n",
    "header again": "\n".join([HEADER, *ROWS[:3], HEADER, *ROWS[3:]]),
    "reversed": "\n".join([HEADER, *ROWS[::-1]]),
    "rotated": "\n".join([HEADER, *ROWS[2:], *ROWS[:2]]),
    "shuffled": "\n".join([HEADER, *(ROWS[at] for at in (3, 0, 4, 2, 1))]),
}


@pytest.mark.parametrize("way", WAYS)
def test_a_day_saved_in_another_way_is_the_same(read, way):
    assert_is_the_day(read(WAYS[way]))


@pytest.mark.parametrize(
    "time",
    [
        lambda m: datetime.time(m // 60, m % 60),
        lambda m: datetime.timedelta(minutes=m),
        lambda m: datetime.datetime(2026, 3, 2, m // 60, m % 60) - datetime.timedelta(milliseconds=1),
        lambda m: m / 1440,
    ],
)
def test_a_workbook_and_a_frame_are_the_same(tmp_path, time):
    rows = zip(MINUTES.tolist(), CALLS, SECONDS, strict=True)
    rows = [[time(m), calls, datetime.timedelta(seconds=seconds)] for m, calls, seconds in rows]
    book = openpyxl.Workbook()
    for row in [["Forecast"], [], ["Interval", "Calls", "AHT"], *rows, ["Total", "=SUM(B4:B8)"]]:
        book.worksheets[0].append(row)
    book.save(tmp_path / "forecast.xlsx")
    assert_is_the_day(read_forecast(tmp_path / "forecast.xlsx"))
    assert_is_the_day(read_forecast(pd.DataFrame(rows, columns=["Interval", "Calls", "AHT"])))


def test_an_assumed_unit_is_noted_and_can_be_given(read):
    assert "Read 'AHT' as seconds" in read(WAYS["bare seconds"]).notes[0]
    assert_is_the_day(read(text("Time,Calls,AHT", aht=lambda s: str(s / 60)), unit="minutes"))
    assert_is_the_day(read(text("Time,Calls,AHT", aht=lambda s: f"{hhmm(s)}:00"), unit="min"))
    assert_is_the_day(read(text("a,b,c"), columns={"start": "a", "calls": "b", "handling": "c"}))


def test_a_period_without_calls_gets_the_weighted_mean(read):
    for blank in ("", "0", "#DIV/0!"):
        found = read(f"Time,Calls,AHT\n9:00,10,100\n9:30,0,{blank}\n10:00,30,200\n")
        assert found.handling.tolist() == [100, 175, 200]


def test_handling_and_period_can_be_given(read):
    found = read("Time,Calls\n9:00,100\n", period=1800, handling=180)
    assert (found.labels, found.period, found.calls[0], found.handling[0]) == (("09:00",), 1800, 100, 180)
    assert read("Time,Calls,AHT\n9:00-9:15,100,180\n").period == 900
    found = read(text(aht=lambda s: "?"), handling=200)
    assert set(found.handling) == {200}
    assert "in place of 'AHT (s)'" in found.notes[0]


@pytest.mark.parametrize(
    ("content", "days", "weekday"),
    [
        (grid(["2026-03-02", "2026-03-03"], [540, 570]), ("2026-03-02", "2026-03-03"), 0),
        (grid(["02/03/2026", "03/03/2026"], [540, 570]), ("2026-03-02", "2026-03-03"), 0),
        (grid(["3/2/26", "3/3/26"], [540, 570]), ("2026-03-02", "2026-03-03"), 0),
        (grid(["46083", "46084"], [540, 570]), ("2026-03-02", "2026-03-03"), 0),
        (grid(["Sunday", "Monday"], [540, 570]), ("Sun", "Mon"), 6),
        (grid(["Di", "Mi"], [540, 570]), ("Tue", "Wed"), 1),
        (grid(["1", "2"], [540, 570]), ("Day 1", "Day 2"), None),
        ("Day,Time,Calls,AHT\nMon,9:00,1,300\n,9:30,2,300\nTue,9:00,3,300\n,9:30,4,300", ("Mon", "Tue"), 0),
        ("Time,Calls,AHT\nMon\n9:00,1,300\n9:30,2,300\nTue\n9:00,3,300\n9:30,4,300", ("Mon", "Tue"), 0),
        (re.sub(",(?=09)", ",1899-12-30 ", grid(["Mon", "Tue"], [540, 570])), ("Mon", "Tue"), 0),
        ("Time,2026-03-02,2026-03-03,AHT\n9:00,1,3,300\n9:30,2,4,300", ("2026-03-02", "2026-03-03"), 0),
        ("Time,Mon,Tue,AHT\n9:00,1,3,300\n9:30,2,4,300", ("Mon", "Tue"), 0),
    ],
)
def test_days_have_closed_nights_between_them(read, content, days, weekday):
    found = read(content)
    assert found.starts.tolist() == [32400, 34200, 118800, 120600]
    assert found.calls.tolist() == [1, 2, 3, 4]
    assert (found.days, found.first_weekday, found.labels[2]) == (days, weekday, f"{days[1]} 09:00")


def test_a_day_without_rows_is_noted(read):
    found = read(grid(["Mon", "Wed"], [540, 570]))
    assert found.days == ("Mon", "Tue", "Wed")
    assert "no rows for Tue" in found.notes[0]


@pytest.mark.parametrize(
    "times",
    [
        "23:00,23:30,0:00,0:30",
        "23:00,23:30,24:00,24:30",
        "2026-03-02 23:00,2026-03-02 23:30,2026-03-03,2026-03-03 00:30",
        "Sun 23:00,Sun 23:30,Mon 0:00,Mon 0:30",
        "Mon 23:00,Mon 23:30,Mon 0:00,Mon 0:30",
    ],
)
def test_a_day_runs_past_midnight(read, times):
    found = read("Time,Calls,AHT\n" + "".join(f"{time},{at},300\n" for at, time in enumerate(times.split(","))))
    assert (found.labels, found.calls.tolist()) == (("23:00", "23:30", "00:00", "00:30"), [0, 1, 2, 3])
    assert (found.starts[-1], len(found.days)) == (88200, 2)


def test_nights_have_closed_days_between_them(read):
    found = read(grid(["Mon", "Tue"], [1380, 1440, 1500]))
    assert (found.starts / 3600).tolist() == [23, 24, 25, 47, 48, 49]


@pytest.mark.parametrize("zone", ["Europe/Berlin", None])
@pytest.mark.parametrize(("date", "calls"), [("2026-03-29", [0, 1, 1, 2, 3]), ("2026-10-25", [0, 1, 3, 4, 5])])
def test_a_clock_change_keeps_to_the_clock_on_the_wall(date, calls, zone):
    times = pd.date_range(date, f"{date} 04:00", freq="h", tz="Europe/Berlin")
    frame = pd.DataFrame({"Calls": range(len(times)), "AHT": 300}, index=times if zone else times.tz_localize(None))
    found = read_forecast(frame)
    assert (found.labels, found.calls.tolist()) == (("00:00", "01:00", "02:00", "03:00", "04:00"), calls)
    assert any("The clocks" in note and "02:00" in note for note in found.notes)


QUEUES = "Skill,Time,Calls,AHT\n" + "".join(f"{q},{row}\n" for q in ("Sales", "Tech help") for row in ROWS)
WHOLE_DAYS = grid(["2026-03-02", "2026-03-03"], range(0, 1440, 30))


def test_one_of_several_queues_can_be_picked(read):
    assert_is_the_day(read(QUEUES, where={"Skill": "Tech help"}))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (text().replace(ROWS[2], ""), {}, "12:00 is missing, between 11:30 on line 3 and 12:30 on line 5. Add a row"),
        (re.sub(".*03,00:00.*\n", "", WHOLE_DAYS), {}, "2026-03-03 00:00 is missing"),
        (re.sub(".*03,(09|1[0-3]):.*\n", "", WHOLE_DAYS), {}, "10 periods from 2026-03-03 09:00 are missing"),
        (re.sub(".*,12:00.*\n", "", grid(["Mon"], range(0, 1440, 30))), {}, "Mon 12:00 is missing"),
        (text() + ROWS[1], {}, "11:30 is repeated, on lines 3, 7. Keep one row"),
        (text() + "\n".join(ROWS), {}, "add a column of dates"),
        (QUEUES, {}, "--where Skill=Sales (where={'Skill': 'Sales'} in Python)"),
        (text().replace("13:00", "13:10"), {}, "uneven: 13:10 on line 6 comes 40 min after 12:30 on line 5"),
        (WAYS["range"].replace("-13:30", "-14:00"), {}, "uneven: that on line 6 lasts 60 min"),
        (text().replace("870", "-870"), {}, "line 2, column 'Calls' holds '-870', which is negative"),
        (text().replace("870", "many"), {}, "line 2, column 'Calls' holds 'many', which is no number"),
        (text().replace("870", ""), {}, "line 2, column 'Calls' is empty. Write the number of calls, or 0"),
        (text().replace("870,360", ","), {}, "line 2, column 'Calls' is empty"),
        (text().replace("66.5", "66,5"), {}, "more cells than the header has names on line 4"),
        (text().replace("330", "0"), {}, "line 3, column 'AHT (s)' holds '0'"),
        (text().replace("330", "inf"), {}, "line 3, column 'AHT (s)' holds 'inf'"),
        (text().replace("330", "-5"), {}, "is negative"),
        (text().replace("11:30", "11:75"), {}, "line 3, column 'Start' holds '11:75', which is no time of day"),
        (text().replace("13:00", ""), {}, "line 6, column 'Start' is empty"),
        (text("Time,Calls,AHT", aht=lambda s: "6"), {}, "would take 6 s. If it is in minutes, pass --unit min"),
        (text("Time,Calls,AHT", aht=lambda s: f"{s}000"), {}, "--unit ms"),
        (text("Time,Calls,AHT", aht=lambda s: "06:00:00"), {}, "made hours of minutes"),
        (text("Time,Calls,AHT (ticks)"), {}, "The unit 'ticks'"),
        (text("Time,Calls,Total handle time"), {}, "--handling 360"),
        (text("Time,Stuff,AHT"), {}, "--column calls=Stuff"),
        (text("Time,Sales calls,Support calls"), {"handling": 60}, "could each be the calls"),
        (text(calls=lambda c: "0"), {}, "nothing to staff"),
        (text(), {"unit": "weeks"}, "unit must be one of"),
        (text(), {"period": 900}, "last 1800 s, and not the 900 s"),
        (text(), {"handling": float("nan")}, "handling must be a positive number"),
        ("Time,Calls,AHT\n9:00,100,180\n", {}, "--period 1800"),
        ("Period,Calls,AHT\n1,100,180\n2,90,180\n", {}, "numbers the periods"),
        ("Period,Calls,AHT\n29,100,180\n30,90,180\n", {}, "numbers the periods"),
        ("Day,09:00,09:30,10:00\nMon,1,2,3\nTue,3,4,5\n", {}, "Transpose it"),
        (text("Time,Calls (000s),AHT"), {}, "count thousands"),
        ("Time,Calls,Handle time\n9:00,10,3600\n9:30,20,7100\n10:00,5,1700\n10:30,8,2900", {}, "their total time"),
        ("Date,Calls,AHT\n2026-03-02,100,180\n2026-03-03,90,180\n", {}, "none holds times of day"),
        (grid(["2026-03-02", "2026-02-30"], [540, 570]), {}, "line 4, column 'Date' holds '2026-02-30'"),
        (grid(["2026-03-02", "2062-03-03"], [540, 570]), {}, "Check the dates on lines 3, 4"),
        (grid(["Mon", "Tuseday"], [540, 570]), {}, "line 4, column 'Date' holds 'Tuseday'"),
    ],
    ids=lambda value: "" if isinstance(value, dict) or "\n" in value else value[:30],
)
def test_bad_input_is_named_with_its_cure(read, content, options, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        read(content, **options)
