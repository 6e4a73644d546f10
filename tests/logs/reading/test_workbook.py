import datetime
import zipfile

import numpy as np
import openpyxl
import pytest

from jaxqueue.logs import read
from jaxqueue.logs.reading.tables.opening import open_table
from jaxqueue.logs.reading.times import parse
from tests.logs.reading.eight import (
    ARRIVALS,
    SERVICES,
    WAITS,
    assert_is_the_queue,
    stamps,
    workbook,
)

HEADER = ["Arrival", "Start", "End"]


def day(number=0, header=HEADER):
    return [list(header), *stamps(f"2024-03-2{number} 09:00")]


def rewritten(path, *replacements):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in parts.items():
            for old, new in replacements:
                data = data.replace(old, new)
            archive.writestr(name, data)
    return path


@pytest.mark.parametrize("state", ["hidden", "veryHidden"])
def test_a_hidden_sheet_is_read_only_by_name(tmp_path, state):
    path = workbook(tmp_path / "log.xlsx", {"Old copy": day(1)[:5], "Now": day()})
    book = openpyxl.load_workbook(path)
    book["Old copy"].sheet_state = state
    book.save(path)
    log = read(path)
    assert_is_the_queue(log)
    assert "--sheet 'Old copy'" in str(log)
    assert read(path, sheet="Old copy").customers == 4
    book["Now"].delete_rows(4, 8)
    book.save(path)
    with pytest.raises(ValueError, match="hidden sheet"):
        read(path)


def beside(rows, cells):
    return [[*row, *cells.get(at, ())] for at, row in enumerate(rows)] + [[None] * 3 + cells.get(20, [])] * (
        20 in cells
    )


@pytest.mark.parametrize(
    "other",
    [
        day(1, ["ARRIVAL", "start ", "End:"]),
        day(1, ["Arrived", "Begin", "Departure"]),
        [row[::-1] for row in day(1)],
        beside(day(1), {1: [None, datetime.time(0, 3)], 2: [None, 5], 20: [None, 9]}),
        beside(day(1), {0: [None, "Mean wait", 17.4], 1: [None, "Total", 329]}),
        beside(day(1), {0: ["Remark"], 3: ["slow"]}),
        beside(day(1), {0: ["Wait"]} | {at + 1: [int(wait)] for at, wait in enumerate(WAITS)}),
    ],
)
def test_sheets_are_joined_despite_stray_cells_and_other_words(tmp_path, other):
    log = read(workbook(tmp_path / "log.xlsx", {"Mon": day(), "Tue": other}))
    np.testing.assert_array_equal(log.service_times, np.tile(SERVICES, 2))
    np.testing.assert_array_equal(log.waits, np.tile(WAITS, 2))
    assert (log.runs, log.skipped) == (2, {})


def test_sheets_in_different_units_are_not_joined(tmp_path):
    sheets = {unit: [["Arrival (s)", f"Service ({unit})"], [0, n], [9, n]] for n, unit in enumerate(["s", "min"], 1)}
    with pytest.raises(ValueError, match="different columns"):
        read(workbook(tmp_path / "log.xlsx", sheets))


@pytest.mark.parametrize("layout", ["h:mm:ss", "[h]:mm:ss"])
def test_a_length_in_a_cell_keeps_its_days(tmp_path, layout):
    book, hours = openpyxl.Workbook(), [3, 26, 5, 24 * 70]
    book.active.append(["Arrival", "Duration"])
    for at, length in enumerate(hours, 2):
        book.active.append([datetime.datetime(2024, 3, at, 9), length / 24])
        book.active.cell(at, 2).number_format = layout
    book.save(tmp_path / "log.xlsx")
    np.testing.assert_allclose(read(tmp_path / "log.xlsx").service_times / 3600, hours)


@pytest.mark.parametrize("result", [b"<v />", b"<v>0</v>"])
def test_formulas_that_were_never_calculated_are_named(tmp_path, result):
    rows = [["Arrival", "Service"], *([int(arrival), "=1+1"] for arrival in ARRIVALS)]
    path = rewritten(
        workbook(tmp_path / "log.xlsx", {"Mon": rows}), *((v, result) for v in (b"<v></v>", b"<v/>", b"<v />"))
    )
    with pytest.raises(ValueError, match="formulas in 'Service' were never calculated"):
        read(path)
    assert read(rewritten(path, (result, b"<v>2</v>"))).service_mean == 2


def test_formulas_that_the_log_does_not_need_are_only_noted(tmp_path):
    log = read(
        workbook(tmp_path / "log.xlsx", {"Mon": beside(day(), {0: ["Wait"]} | {n: ["=1"] for n in range(1, 9)})})
    )
    assert_is_the_queue(log)
    assert "never calculated" in str(log)


def test_strict_open_xml_is_read(tmp_path):
    usual, strict = b"http://schemas.openxmlformats.org/%s/2006/", b"http://purl.oclc.org/ooxml/%s/"
    spaces = [(usual % part, strict % part) for part in (b"spreadsheetml", b"officeDocument", b"drawingml")]
    path = workbook(tmp_path / "log.xlsx", {"Mon": day()})
    assert_is_the_queue(read(rewritten(path, *spaces, (b"<workbook ", b'<workbook conformance="strict" '))))


def test_a_table_can_be_read_whose_rows_are_no_customers(tmp_path):
    (path := tmp_path / "forecast.csv").write_bytes(
        "Période;Appels\n09:00;12,5\n09:30;1 020\nTotal;1 032,5".encode("cp1252")
    )
    opened = open_table(path)
    periods, calls = (parse(name, cells, opened.style).values.tolist() for name, cells in opened.table.columns.items())
    assert (periods, calls, opened.totals.tolist()) == ([32400, 34200], [12.5, 1020], [4])
