import re
import shlex
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from jaxqueue.cli import options
from jaxqueue.logs import read
from tests.logs.reading.eight import (
    ARRIVALS,
    MOMENTS,
    SERVICES,
    WAITS,
    assert_is_the_queue,
    frame,
    lines,
    stamps,
    workbook,
)

FLAG = r"""--(?:column|where|unit|dates|decimal|encoding|sheet) (?:'[^']*'|"[^"]*"|[^\s'"])+"""
AWKWARD = "end's $HOME `x` (a;b) = \x1b!"


def pasted(text):
    """The arguments of `read` for each hint in a message, as a shell would hand them to the command."""
    for hint in re.findall(rf"{FLAG}(?: {FLAG})*", re.sub(r"--\w+ \(\w+= in Python\)", "", text)):
        words = shlex.split(hint)
        assert shlex.join(words) == hint  # So nothing in it is left for a shell to expand.
        pairs = [(flag[2:], value) for flag, value in zip(words[::2], words[1::2], strict=True)]
        column, where = ([value for flag, value in pairs if flag == name] for name in ("column", "where"))
        yield options.reading(column, where, **{flag: v for flag, v in pairs if flag not in ("column", "where")})


@pytest.mark.parametrize(
    "rows",
    [
        [f"start,{AWKWARD},end B", "0,1,2", "5,6,9"],
        ["arrival time,service", "3,2", "1,4", "4,3", "2,3"],
        ["start,end", "0:10,0:50", "25:00,25:20", "41:30,42:00"],
        ["arrival;service", "1,250;2,500", "3,125;1,500"],
        ["arrival,service", "9:00,5", "9:10,7"],
        ["arrival,service", "9:00,1:30", "9:10,2:30"],
        ["start,end", "8.45,8.55", "8.55,9.07", "9.12,9.20", "9.31,9.43", "9.52,10.00"],
        ["start,Chair minutes", "9:00,5", "9:10,7"],
        ["start,end,servers", "0,1,0.5", "2,3,0.5"],
        ["Check in,Check out", "0,5", "1,9", "2,14", "3,16"],
        lines(header=("Arrival", "End time", "Start time")),
        lines("%d/%m/%Y %H:%M:%S", "2024-03-05 23:57"),
    ],
)
def test_the_hint_in_a_refusal_can_be_pasted_and_works(log_of, rows):
    with pytest.raises(ValueError, match="--") as refusal:
        log_of(rows)
    hints = list(pasted(str(refusal.value)))
    assert hints
    assert all(log_of(rows, **hint).customers == len(rows) - 1 for hint in hints)


@pytest.mark.parametrize(
    "table",
    [
        frame(**{"Paid session (0/1)": [0, 1] * 4}),
        frame(Session=[1] * 4 + [2] * 4),
        frame(Activity=["Pay & go", "Ask"] * 4),
        pd.DataFrame({"Time": ARRIVALS, "Talk time": SERVICES, "Call duration": SERVICES + WAITS}),
    ],
)
def test_the_hint_beside_a_guess_can_be_pasted_and_changes_the_log(table):
    log = read(table)
    hints = list(pasted(str(log)))
    assert hints
    for other in (read(table, **hint) for hint in hints):
        assert (other.columns, other.customers) != (log.columns, log.customers)


def test_the_hint_for_a_sheet_can_be_pasted(tmp_path):
    sheets = {"Día 1 (Ann's)": [["Arrival", "Start", "End"], *stamps()], "Other": [["Gap", "Service"], [1, 2], [3, 4]]}
    with pytest.raises(ValueError, match="--sheet") as refusal:
        read(path := workbook(tmp_path / "log.xlsx", sheets))
    assert_is_the_queue(read(path, **next(pasted(str(refusal.value)))))


def gives_a_log_or_a_message(path, data, **flags):
    """A message of ours is a sentence. One that NumPy or pandas raised on the way is not."""
    path.write_bytes(data)
    try:
        log = read(path, **flags)
    except ValueError as error:
        assert re.fullmatch(r"Cannot read '[^']*'\. [A-Z].* .*\.", str(error), re.DOTALL)
        return
    unserved = [log.unserved.arrival_times, log.unserved.waits] if log.unserved else []
    assert all(np.isfinite(one).all() for one in [log.arrival_times, log.run_starts, *unserved] if one is not None)
    assert all(((one >= 0) & (one < np.inf)).all() for one in (log.service_times, log.waits) if one is not None)
    assert not re.search(r"Average .*\b(nan|inf)\b", str(log))


NAMES = "Arrival|Start|End|Wait|Service (min)|Duration|Gap|Date|End date|Session|Agent|Servers|Status|Answered|Time"
CELLS = "|0|1|2|3|7|-1|0.5|1,5|1e308|1e-320|830|45376.5|1711357200|9:00|9:05|25:61|9:00:00|09:10:00|23:59:59|0:00:00"
CELLS += "|1-02:00:00|2024-03-25|2024-03-25 09:00|2024-03-25 09:30:00Z|9999-12-31 23:59|01/02/2024|05.03.24|5 min"
CELLS += "|Total|NULL|Y|N|hang|start|complete"
CELL = st.sampled_from(CELLS.split("|")) | st.text(max_size=4)
NAME = st.sampled_from([*NAMES.split("|"), "Abandon time", "Priority", "case", "event", "JobID", ""])
FLAGS = st.fixed_dictionaries({}, optional={"unit": st.sampled_from(["s", "clock"]), "decimal": st.just(",")})
FUZZ = settings(derandomize=True, max_examples=150, deadline=None, suppress_health_check=list(HealthCheck))


@st.composite
def tables(draw):
    """Each column draws on a few cells of its own, so that many tables get far into the reader."""
    rows, columns = draw(st.integers(1, 9)), []
    for name in draw(st.lists(NAME, min_size=1, max_size=6)):
        cells = st.sampled_from(draw(st.lists(CELL, min_size=1, max_size=4)))
        columns.append([name, *draw(st.lists(cells, min_size=rows, max_size=rows))])
    return "\n".join(";".join(row) for row in zip(*columns, strict=True))


@FUZZ
@given(st.sampled_from([b"", b"PK\x03\x04", b"\x1f\x8b", b"\xff\xfe", b"; ", b"a b\n-- --\n", b"sep="]), st.binary())
def test_any_bytes_give_a_log_or_a_message(tmp_path, start, data):
    gives_a_log_or_a_message(tmp_path / "log.csv", start + data)


@FUZZ
@given(tables(), FLAGS)
def test_any_table_gives_a_log_or_a_message(tmp_path, text, flags):
    gives_a_log_or_a_message(tmp_path / "log.csv", text.encode(), **flags)


@FUZZ
@given(
    st.sampled_from(
        [lines(), lines("%Y-%m-%d %H:%M:%S"), ["arrival,start,end", *(",".join(map(str, r)) for r in MOMENTS)]]
    ),
    st.lists(NAME, max_size=3),
    st.lists(st.tuples(st.integers(0, 8), st.integers(0, 5), CELL | NAME), max_size=12),
    FLAGS,
)
def test_a_log_with_any_cells_changed_gives_a_log_or_a_message(tmp_path, rows, more, changes, flags):
    cells = [row.split(",") + (["1"] * len(more) if at else more) for at, row in enumerate(rows)]
    for row, column, cell in changes:
        with suppress(IndexError):
            cells[row][column] = cell
    gives_a_log_or_a_message(tmp_path / "log.csv", "\n".join(map(";".join, cells)).encode(), **flags)


@settings(FUZZ, max_examples=40)
@given(st.lists(st.tuples(st.integers(0, 9999), st.integers(0, 255)), min_size=1, max_size=3))
def test_a_damaged_workbook_gives_a_log_or_a_message(tmp_path, changes):
    data = bytearray(workbook(tmp_path / "log.xlsx", {"Mon": [["Arrival", "Start", "End"], *stamps()]}).read_bytes())
    for at, byte in changes:
        data[at % len(data)] = byte
    gives_a_log_or_a_message(tmp_path / "log.xlsx", data)
