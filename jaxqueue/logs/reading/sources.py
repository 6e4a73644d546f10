"""Turns a text file, a workbook or a DataFrame into numbered rows of text."""

import csv
import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import BinaryIO

import pandas as pd

from jaxqueue.files import decoding
from jaxqueue.logs.reading.spellings import is_time
from jaxqueue.logs.wording import option, quoted

Row = tuple[int, list[str]]

SIZE_LIMIT = 4 * 2**30


@dataclass(frozen=True)
class Source:
    # The rows of each sheet to read. A text file or a DataFrame is one sheet.
    sheets: dict[str, Iterator[Row]]
    # Whether 1.234 is known not to mean 1234: true of typed cells, and where commas separate the cells.
    point_is_decimal: bool
    notes: tuple[str, ...] = ()


def from_frame(frame: pd.DataFrame) -> tuple[Source, list[str]]:
    """The rows, numbered by position from 0, and the header."""
    if isinstance(frame.index, pd.DatetimeIndex) or any(frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    texts = frame.astype(str).astype(object).where(frame.notna(), "")
    rows = ([cell.replace("\0", "") for cell in row] for row in texts.itertuples(index=False, name=None))
    return Source({"": enumerate(rows)}, point_is_decimal=True), [str(name) for name in frame.columns]


def from_file(path: Path, encoding: str | None, sheet: str | None) -> Source:
    data = _load(path)
    if data.startswith(b"PK\x03\x04"):
        return _from_workbook(data, sheet)
    if data.startswith((b"\xd0\xcf\x11\xe0", b"%PDF", b"\x1f\x8b", b"PAR1", b"\x89PNG")):
        raise ValueError("It is not a text table or an .xlsx workbook. Save it as CSV or .xlsx.")
    if sheet is not None:
        raise ValueError("It is a text file and has no sheets. Leave out --sheet (sheet= in Python).")
    text, notes = _decode(data, encoding)
    if not text.strip():
        raise ValueError("The file is empty. Export the log again, with one row for each customer.")
    separator = _separator(text[:50_000])
    return Source({"": _text_rows(text, separator)}, separator == ",", notes)


def _load(path: Path) -> bytes:
    try:
        _check_size(path.stat().st_size)
        with path.open("rb") as file:
            return _bounded(file)
    except OSError as error:
        raise ValueError(f"{error.strerror}. Give the path of a CSV, TSV or .xlsx file.") from None


def _bounded(file: BinaryIO) -> bytes:
    """Counts while it reads, since a pipe does not tell its size."""
    data = io.BytesIO()
    while block := file.read(2**24):
        data.write(block)
        _check_size(data.tell())
    return data.getvalue()


def _check_size(size: int) -> None:
    if size > SIZE_LIMIT:
        raise ValueError(f"It holds more than the limit of {SIZE_LIMIT / 2**30:g} GiB. Split it by period.")


def _decode(data: bytes, encoding: str | None) -> tuple[str, tuple[str, ...]]:
    try:
        return decoding.decode(data, encoding), ()
    except (UnicodeError, LookupError):
        if encoding:
            raise ValueError(f"It is not {encoding!r} text. Try {option('encoding', 'cp1252')}.") from None
    text, page = decoding.guess(data)
    return text, (f"The file is not UTF-8 and was read as {page}. If names look wrong, pass --encoding.",)


def _separator(sample: str) -> str:
    """The separator that yields the most times, which tells `1,5;2,5;3,5` from `1,5,2`."""
    if declared := re.match(r'"?sep=(.)', sample, re.IGNORECASE):
        return declared[1]
    lines = sample.splitlines()[:200]

    def times(separator: str) -> int:
        return sum(is_time(cell.strip(' "')) for line in lines for cell in line.split(separator))

    present = [mark for mark in "\t;|," if sum(mark in line for line in lines) > len(lines) / 4]
    return max(present or ", ", key=times)


def _text_rows(text: str, separator: str) -> Iterator[Row]:
    # StringIO would hold four bytes a character.
    lines = io.TextIOWrapper(io.BytesIO(text.encode(errors="replace")), encoding="utf-8", newline=None)
    del text
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line and _swallows_rows(cells, separator):
                raise csv.Error
            yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise ValueError(f'Line {line} opens a quote (") that it does not close. Remove it.') from None


def _swallows_rows(cells: list[str], separator: str) -> bool:
    """Whether the lines inside a quoted cell are rows of the table, and not a remark."""
    inner = [line for cell in cells for line in cell.split("\n")[1:]]
    return any(sum(map(is_time, line.split(separator))) >= 2 for line in inner)


def _from_workbook(data: bytes, sheet: str | None) -> Source:
    sheets = _sheets(data)
    if sheet is not None:
        chosen = [name for name in sheets if name.casefold() == sheet.casefold()]
        if not chosen:
            raise ValueError(f"It has no sheet {sheet!r}. Its sheets are {quoted(sheets)}.")
    else:
        chosen = [name for name, rows in sheets.items() if _holds_a_log(rows)] or list(sheets)[:1]
    notes = (f"Read {quoted(chosen)}, of the sheets {quoted(sheets)}.",) if len(sheets) > len(chosen) else ()
    return Source({name: enumerate(sheets[name], 1) for name in chosen}, point_is_decimal=True, notes=notes)


def _holds_a_log(rows: list[list[str]]) -> bool:
    return sum(sum(map(is_time, row)) >= 2 for row in islice(rows, 200)) >= 2


def _sheets(data: bytes) -> dict[str, list[list[str]]]:
    import openpyxl  # Slow to import, and most logs are text.

    damaged = "It is not a readable .xlsx workbook. Save it again as .xlsx or CSV."
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            _check_size(sum(member.file_size for member in archive.infolist()))
    except zipfile.BadZipFile:
        raise ValueError(damaged) from None
    try:
        with warnings.catch_warnings(action="ignore"):  # They concern styles, which we do not read.
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheets = {}
            for sheet in book.worksheets:
                # Some writers declare too small a range, which would cut rows off.
                sheet.reset_dimensions()  # pyright: ignore[reportAttributeAccessIssue]
                sheets[sheet.title] = [list(map(_cell, row)) for row in sheet.iter_rows(values_only=True)]
            return sheets
    except Exception as error:  # openpyxl passes on whatever its XML and zip readers raise.
        raise ValueError(damaged) from error


def _cell(value: object) -> str:
    if isinstance(value, datetime.datetime) and value.year <= 1904:
        # A clock time that ran past 24:00 lands on the first days of the workbook's calendar.
        value = value.time()
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return "" if value is None else str(value)
