import datetime
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxqueue.logs import read
from jaxqueue.logs.reading.tables import sources
from tests.logs.reading.eight import (
    ARRIVALS,
    MOMENTS,
    NOON,
    SERVICES,
    WAITS,
    assert_is_the_queue,
    lines,
    skipped,
    stamps,
    workbook,
)

SHARED = Path(__file__).parents[4] / "shared" / "logs"
needs_shared = pytest.mark.skipif(not SHARED.exists(), reason="the real logs are not beside the checkout")


def serial(stamp):
    return (stamp - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)


@pytest.mark.parametrize("opening", [NOON, "2024-03-25 23:57:00"])
@pytest.mark.parametrize(
    "spell",
    [
        "%H:%M:%S",
        "%H.%M.%S",
        "%I:%M:%S %p",
        "%I:%M:%S",
        "%H:%M:%S.000",
        "%Y-%m-%d %H:%M:%S",
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y-%m-%dT%H:%M:%S+05:30",
        "%d/%m/%Y %H:%M:%S",
        "%m/%d/%y %I:%M:%S %p",
        "%d.%m.%Y %H.%M.%S",
        "%d-%b-%Y %H:%M:%S",
        '"%a, %B %d, %Y %H:%M:%S"',
        "%Y%m%d%H%M%S",
        "%Y%m%dT%H%M%S",
        lambda stamp: f"{stamp.timestamp():.0f}",
        lambda stamp: f"{stamp.timestamp() * 1000:.0f}",
        lambda stamp: f"{serial(stamp):.8f}",
        lambda stamp: f"{serial(stamp) % 1:.9f}",
        lambda stamp: stamp.strftime("%H:%M:%S").translate(str.maketrans("0123:", "０１２３：")),
    ],
)
def test_every_spelling_of_a_time_gives_the_same_log_past_midnight_too(log_of, spell, opening):
    log = log_of(lines(spell, opening))
    assert_is_the_queue(log)
    assert log.unit == "s"


def test_a_change_to_summer_time_is_no_gap(log_of):
    def spell(stamp):
        return stamp.tz_localize("UTC").tz_convert("Europe/Paris").isoformat()

    assert_is_the_queue(log_of(lines(spell, "2024-03-31 00:57:00")))


@pytest.mark.parametrize("saved_as", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252", "mac_roman"])
@pytest.mark.parametrize(("separator", "newline"), [(";", "\r\n"), ("\t", "\r"), ("|", "\n"), (" ", "\n")])
def test_encodings_separators_and_line_ends_do_not_matter(log_of, saved_as, separator, newline):
    rows = lines(separator=separator, header=("Arrivée", "Début", "Fin"))
    assert_is_the_queue(log_of(rows, saved_as, newline))


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 1, 0), (1, 2, 0)])
def test_cryptic_columns_are_found_by_their_order_in_time(log_of, order):
    rows = [row.split(",") for row in lines(header=("wk", "wmd", "wsd"))]
    log = log_of([",".join([str(n or "k"), *(row[at] for at in order)]) for n, row in enumerate(rows)])
    assert_is_the_queue(log)
    assert log.columns == {"arrival": "wk", "start": "wmd", "end": "wsd"}


def test_a_file_without_a_header_keeps_its_first_row(log_of):
    assert_is_the_queue(log_of(lines()[1:]))


def test_titles_empty_rows_and_totals_are_no_customers(log_of):
    header, *rows = lines()
    top = ["Canteen survey", "Exported,2024-03-26", "", "Queue,Counter,", header]
    log = log_of([*top, *rows[:3], ",,", "  ", *rows[3:], "Total,,0:05:29"])
    assert_is_the_queue(log)
    assert skipped(log) == {"a total": [16]}


def test_a_last_row_of_sums_is_a_total_without_its_label(log_of):
    table = np.array([np.diff(ARRIVALS, prepend=0), WAITS, SERVICES]).T
    log = log_of(["gap,wait,service", *(",".join(map(str, row)) for row in [*table, table.sum(0)])])
    assert_is_the_queue(log)
    assert skipped(log) == {"a total": [10]}


def test_a_customer_called_max_is_no_total(log_of):
    names = ["name", "Ann", "Max", *"CDEFGH"]
    assert_is_the_queue(log_of([f"{name},{row}" for name, row in zip(names, lines(), strict=True)]))


def test_unusable_rows_are_listed_by_their_line_in_the_file(log_of):
    rows = [row + "," for row in lines()]
    rows[0] += "note"
    rows[1] += '"two\nlines"'
    bad = ["13:05:00,,", ",13:05:00,13:06:00", "13:05:00,#N/A,13:06:00", "13:05:00,13:04:00,13:06:00"]
    bad += ["13:05:00,13:06:00,13:05:30", "13:05:00,0:00:00,0:00:00", "13:05:00,13:06:00,13:07:00,a,b"]
    log = log_of(rows + bad)
    assert_is_the_queue(log)
    assert skipped(log) == {
        "abandoned before service": [11, 16],
        "no arrival time": [12],
        "the start time is unreadable": [13],
        "service starts before the arrival": [14],
        "service ends before it starts": [15],
        "more cells than the header": [17],
    }
    assert "lines 11, 16" in str(log)


@pytest.mark.parametrize(
    "columns",
    [
        {"Arrival": ARRIVALS, "Wait": WAITS, "Service": SERVICES},
        {"interarrival_time": np.diff(ARRIVALS, prepend=-7), "waiting_time": WAITS, "service_time": SERVICES},
        {"Time to next arrival": np.diff(ARRIVALS, append=999), "Delay": WAITS, "Duration": SERVICES},
        {"ArrivalTime": ARRIVALS, "ServiceTime": SERVICES, "DepartureTime": MOMENTS[:, 2]},
        {"WAIT": WAITS, "SERVICE START": MOMENTS[:, 1], "SERVICE END": MOMENTS[:, 2]},
        {"arrived": ARRIVALS, "time in queue": WAITS, "left": MOMENTS[:, 2], "time in system": WAITS + 1},
        {"x": MOMENTS[:, 2], "n": np.arange(8), "y": ARRIVALS, "z": MOMENTS[:, 1]},
    ],
)
def test_any_sufficient_set_of_columns_gives_the_same_log(columns):
    log = read(pd.DataFrame(columns))
    assert_is_the_queue(log)
    assert log.unit is None


@pytest.mark.parametrize(
    ("header", "spell"),
    [
        ("service (min)", lambda seconds: repr(seconds / 60).replace(".", ",")),
        ("service_ms", lambda seconds: f"{seconds * 1000}"),
        ("Service [mm:ss]", lambda seconds: f"{seconds // 60}:{seconds % 60:02}"),
        ("service", lambda seconds: f"0:{seconds // 60:02}:{seconds % 60:02}"),
        ("service", lambda seconds: f"{seconds} sec"),
        ("service", lambda seconds: f"{seconds // 60}m {seconds % 60}s"),
        ("service", str),
    ],
)
def test_a_length_takes_its_unit_from_the_header_the_cell_or_the_next_start(log_of, header, spell):
    cells = [header, *(spell(int(seconds)) for seconds in SERVICES)]
    rows = [row.rsplit(";", 1)[0] for row in lines(separator=";")]
    assert_is_the_queue(log_of([f"{row};{cell}" for row, cell in zip(rows, cells, strict=True)]))


def test_plain_numbers_keep_the_unit_in_a_row_of_units(log_of):
    log = log_of(["arrival;start;end", "min;min;min", *(";".join(map(str, row / 4)) for row in MOMENTS)])
    assert_is_the_queue(log, scale=0.25)
    assert log.unit == "min"


@pytest.mark.parametrize("mark", [",", ".", "\u00a0", "'"])
def test_thousands_marks_are_not_decimal_marks(log_of, mark):
    rows = [";".join(f"{t * 7:,}".replace(",", mark) for t in row) for row in MOMENTS]
    assert_is_the_queue(log_of(["arrival;start;end", *rows]), scale=7)


def test_clock_times_without_colons_are_not_decimals():
    minutes = 8 * 60 + 7 * np.arange(30)
    for scale in (1, 0.01):
        clock = {"start": minutes, "end": minutes + 5}
        log = read(pd.DataFrame({name: (t // 60 * 100 + t % 60) * scale for name, t in clock.items()}).round(2))
        np.testing.assert_array_equal(log.service_times, 300)


AMBIGUOUS = [
    (["arrival,service", "3,2", "1,4", "4,3", "2,3"], "--column gap=", {"columns": {"gap": "arrival"}}, 3),
    (["start,end", "0:10,0:50", "25:00,25:20", "41:30,42:00"], "--unit", {"unit": "min"}, 30),
    (lines("%d/%m/%Y %H:%M:%S", "2024-03-05 23:57"), "--dates", {"dates": "day-first"}, 41.125),
    (["arrival;service", "1,250;2,500", "3,125;1,500"], "--decimal", {"decimal": ","}, 2),
    (["arrival,service", "9:00,5", "9:10,7"], "--unit", {"unit": "minutes"}, 360),
    (["arrival,service", "9:00,1:30", "9:10,2:30"], "--unit", {"unit": "min"}, 120),
    (["arrival,service (min)", "0,1", "100,3"], "--unit", {"unit": "s"}, 120),
    (
        ["start,end", "8.45,8.55", "8.55,9.07", "9.12,9.20", "9.31,9.43", "9.52,10.00"],
        "--unit",
        {"unit": "clock"},
        600,
    ),
    (["start,end A,end B", "0,1,2", "5,6,9"], "--column 'end=end A'", {"columns": {"end": "END B"}}, 3),
    (
        ["a,b,c,d", "9:00,9:01,9:02,9:05", "9:10,9:12,9:14,9:15"],
        "--column",
        {"columns": {"arrival": "a", "start": "b", "end": "c"}},
        90,
    ),
]


@pytest.mark.parametrize(("rows", "flag", "options", "service_mean"), AMBIGUOUS)
def test_an_ambiguous_file_is_refused_with_the_flag_that_settles_it(log_of, rows, flag, options, service_mean):
    with pytest.raises(ValueError, match=flag):
        log_of(rows)
    assert log_of(rows, **options).service_mean == pytest.approx(service_mean)


def test_the_order_of_day_and_month_is_not_asked_for_when_it_changes_nothing(log_of):
    assert_is_the_queue(log_of(lines("%d/%m/%Y %H:%M:%S", "2024-03-05 10:00")))


def two_days(first, second):
    rows = lines()
    return [f"{first[0]},{rows[0]}", *(f"{day},{row}" for day in (first[1], second) for row in rows[1:])]


@pytest.mark.parametrize(
    "rows",
    [
        lines() + lines()[1:],
        lines("%Y-%m-%d %H:%M:%S") + lines("%Y-%m-%d %H:%M:%S", "2024-03-26 08:00")[1:],
        two_days(("Date", "05/03/2024"), "06/03/2024"),
        two_days(("Datum", "05.03.24"), "06.03.24"),
        two_days(("tgl", "05.03.2024"), "06.03.2024"),
        two_days(("date", "45356"), "45357"),
        two_days(("Day", "Monday"), "Tuesday"),
        two_days(("Shift", "A"), "B"),
        ["arrival,start,end"] + [",".join(map(str, row)) for row in MOMENTS] * 2,
    ],
)
def test_separate_days_are_separate_runs_and_a_night_is_no_gap(log_of, rows):
    log = log_of(rows)
    assert (log.runs, log.servers) == (2, 1)
    np.testing.assert_array_equal(log.gaps, np.tile(np.diff(ARRIVALS), 2))


def test_a_shift_keeps_its_date_past_midnight_and_a_date_holds_for_the_rows_below(log_of):
    header, first, *rest = lines(opening="2024-03-25 23:57")
    assert_is_the_queue(log_of([f"date,{header}", f"2024-03-25,{first}", *(f",{row}" for row in rest)]))


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.permutations(range(8)))
def test_the_order_of_dated_rows_does_not_matter(order):
    assert_is_the_queue(read(pd.DataFrame(stamps(), columns=["arrival", "start", "end"]).iloc[list(order)]))


@pytest.mark.parametrize("opening", [NOON, "2024-03-25 23:57"])
@pytest.mark.parametrize("order", [(7, 6, 5, 4, 3, 2, 1, 0), (3, 0, 6, 1, 7, 2, 5, 4), (1, 2, 3, 4, 5, 6, 7, 0)])
def test_clock_times_may_be_reversed_shuffled_or_have_a_stray_row(log_of, order, opening):
    header, *rows = lines(opening=opening)
    assert_is_the_queue(log_of([header, *(rows[at] for at in order)]))


@pytest.mark.parametrize("servers", [1, 2, 5])
def test_servers_are_counted_from_overlapping_services(servers):
    random = np.random.default_rng(0)
    arrivals, services = random.exponential(1, 500).cumsum(), random.exponential(0.8 * servers, 500)
    free, starts = np.zeros(servers), []
    for arrival, service in zip(arrivals, services, strict=True):
        starts.append(max(arrival, free.min()))
        free[free.argmin()] = starts[-1] + service
    ends = starts + services
    ends[100] += 1  # One slip is no extra server.
    assert read(pd.DataFrame({"arrival": arrivals, "start": starts, "end": ends})).servers == servers


def busy(servers, random, kitchen=0.0, wrap_up=0.0):
    arrivals, services = random.exponential(1, 200).cumsum(), random.gamma(4, 0.24 * servers, 200)
    free, starts = np.zeros(servers), []
    for arrival, service in zip(arrivals, services, strict=True):
        starts.append(max(arrival, free.min()))
        free[free.argmin()] = starts[-1] + service
    ends = starts + services * (1 - wrap_up * random.random(200)) + kitchen * random.gamma(4, 0.25, 200)
    return read(pd.DataFrame({"arrival": arrivals, "start": starts, "end": ends}))


@pytest.mark.parametrize("seed", range(4))
def test_a_till_before_a_kitchen_is_one_server_and_servers_who_pause_are_not(seed):
    random = np.random.default_rng(seed)
    assert busy(1, random, kitchen=3).servers == 1
    assert [busy(servers, random, wrap_up=0.5).servers for servers in (2, 3, 5)] == [2, 3, 5]


def test_where_keeps_rows_and_an_outcome_marks_abandonment():
    frame = pd.DataFrame({"arrival": range(4), "service": [1, 2, 0, 4], "Desk": list("ABAA")})
    log = read(frame.assign(status=["ok", "ok", "Abandoned", "ok"]), where={"desk": "a"})
    assert log.service_times.tolist() == [1, 4]
    assert skipped(log) == {"abandoned before service": [2]}


def test_a_phantom_call_is_neither_served_nor_abandoned():
    log = read(pd.DataFrame({"service": [5, 1, 7, 0], "outcome": ["AGENT", "PHANTOM", "AGENT", "HANG"]}))
    assert log.service_mean == 6
    assert (log.skipped["a phantom call"].tolist(), log.skipped["abandoned before service"].tolist()) == ([1], [3])


def test_a_frame_may_hold_zoned_times_and_timedeltas_and_use_its_index():
    arrivals = pd.DatetimeIndex([row[0] for row in stamps()], name="arrival", tz="Asia/Tokyo")
    lengths = {"wait": pd.to_timedelta(WAITS, unit="s"), "service": pd.to_timedelta(SERVICES, unit="s")}
    assert_is_the_queue(read(pd.DataFrame(lengths, index=arrivals)))


def test_a_workbook_is_read_from_the_sheet_that_holds_the_log(tmp_path):
    rows = [
        [arrival.time(), start.time(), datetime.timedelta(seconds=int(service))]
        for (arrival, start, _), service in zip(stamps(), SERVICES, strict=True)
    ]
    rows.insert(0, ["Arrival", "Start", "Duration"])
    log = read(workbook(tmp_path / "one.xlsx", {"Monday": rows}))
    assert_is_the_queue(log)
    assert log.lines[0] == 4
    two = workbook(tmp_path / "two.xlsx", {"Monday": rows[:4], "Tuesday": rows})
    with pytest.raises(ValueError, match="--sheet"):
        read(two)
    assert_is_the_queue(read(two, sheet="tuesday"))


def test_sheets_with_the_same_columns_are_separate_runs(tmp_path):
    header = ["Arrival", "Start", "End"]
    days = {
        "Monday": [header, [0, 0, 4], [1, 4, 6], [7, 7, 9], ["Total", None, 19]],
        "Tuesday": [header, [2, 2, 3], [5, 4, 8], [6, 6, 11]],
    }
    log = read(workbook(tmp_path / "week.xlsx", days))
    assert (log.run.tolist(), log.gaps.tolist()) == ([0, 0, 0, 1, 1], [1, 6, 4])
    assert {reason: lines.tolist() for reason, lines in log.skipped.items()} == {
        "service starts before the arrival": [2005],
        "a total": [1007],
    }
    days["Tuesday"][0] = ["Arrival", "Wait", "Service"]
    with pytest.raises(ValueError, match=r"different columns.*--sheet"):
        read(workbook(tmp_path / "mixed.xlsx", days))


def test_a_file_past_the_size_limit_is_refused_unread(tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "SIZE_LIMIT", 10)
    monkeypatch.setattr(sources, "_bounded", lambda file: pytest.fail("It was read."))
    (tmp_path / "big.csv").write_text("service\n1\n2\n3\n")
    with pytest.raises(ValueError, match="limit"):
        read(tmp_path / "big.csv")


def test_the_size_limit_counts_a_workbook_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "SIZE_LIMIT", 10_000)
    with zipfile.ZipFile(tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", "0" * 20_000)
    with pytest.raises(ValueError, match="limit"):
        read(tmp_path / "big.xlsx")


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ([], {}, "empty"),
        (["arrival,start,end"], {}, "no rows"),
        (["arrival,start", "0,1", "2,3"], {}, "start and end of each service"),
        (["arrival,start,end", '0,1,"2', "3,4,5", "6,7,8"], {}, "Line 2 opens a quote"),
        (["PK\x03\x04 broken"], {}, "not a readable .xlsx"),
        (lines(), {"columns": {"start": "End", "end": "Start"}}, "Most rows cannot be used"),
        (lines(), {"columns": {"start": "Begin"}}, "no column 'Begin'"),
        (lines(), {"columns": {"middle": "Start"}}, "roles are"),
        (lines(), {"where": {"Start": "x"}}, "No row has"),
        (lines(), {"unit": "weeks"}, "unit must be"),
        (lines(), {"encoding": "klingon"}, "--encoding"),
    ],
)
def test_bad_input_is_refused_with_its_cause(log_of, rows, options, message):
    with pytest.raises(ValueError, match=message):
        log_of(rows, **options)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(ValueError, match=r"absent\.csv"):
        read(tmp_path / "absent.csv")


@needs_shared
def test_the_real_logs_give_their_known_facts():
    canteen = read(SHARED / "canteen.csv")
    facts = (canteen.customers, canteen.service_mean, canteen.arrival_mean, canteen.observed_wait)
    assert facts == pytest.approx((81, 31.395, 44.588, 120.27), abs=0.005)
    booths = read(SHARED / "ticket-booths.csv")
    assert (booths.customers, booths.run_servers.tolist()) == (401, [4, 3, 3, 3])
    assert skipped(booths) == {"service starts before the arrival": [25, 83]}
    clinic = read(SHARED / "clinic.csv")
    assert (clinic.customers, clinic.runs, clinic.arrival_times) == (6637, 381, None)
    assert clinic.service_mean == pytest.approx(801.91, abs=0.005)
    columns = {"arrival": "vru_exit", "wait": "q_time", "service": "ser_time"}
    calls = read(SHARED / "call-centre.txt", columns=columns, unit="s")
    assert (calls.customers, calls.service_mean) == pytest.approx((27162, 176.35), abs=0.005)
    assert len(calls.skipped["abandoned before service"]) == len(calls.unserved.waits) == 3932
    assert len(calls.skipped["left before the queue"]) == 1972
    assert calls.abandoned == pytest.approx(0.126, abs=0.001)
    assert (calls.run_starts[0], str(calls.run_dates[0])) == (6 * 3600 + 59 * 60 + 54, "1999-02-01")
    assert (np.sum(calls.agents == ""), set(calls.classes)) == (491, set("012"))
    columns = {"arrival": "vru_exit", "start": "ser_start", "end": "ser_exit"}
    by_clocks = read(SHARED / "call-centre.txt", columns=columns, unit="s")
    unaided = read(SHARED / "call-centre.txt")
    assert (unaided.observed_wait, unaided.abandoned) == pytest.approx((calls.observed_wait, calls.abandoned), rel=0.03)
    assert by_clocks.customers > 27100
    assert by_clocks.abandoned == pytest.approx(0.126, abs=0.001)
