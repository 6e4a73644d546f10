"""Turns a text file, a workbook or a DataFrame into numbered rows of text."""

import csv
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import IO

import pandas as pd

from jaxqueue.files import decoding
from jaxqueue.logs.reading.spellings import is_time
from jaxqueue.logs.reading.tables import workbook, workloads
from jaxqueue.logs.reading.tables.table import Row
from jaxqueue.logs.wording import option, quoted

SIZE_LIMIT = 4 * 2**30
# The dashes under each name of a header, in what `sacct` and database shells print.
_RULE = re.compile(r"^( *-{2,}(?: +-{2,})+) *\r?$", re.MULTILINE)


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
    if data.startswith(b"\x1f\x8b"):
        data, path = _unzipped(data), Path(path.stem)
    if data.startswith(b"PK\x03\x04"):
        return _from_workbook(data, sheet)
    if data.startswith((b"\xd0\xcf\x11\xe0", b"%PDF", b"\x1f\x8b", b"PAR1", b"\x89PNG")):
        raise ValueError("It is not a text table or an .xlsx workbook. Save it as CSV or .xlsx.")
    if sheet is not None:
        raise ValueError("It is a text file and has no sheets. Leave out --sheet (sheet= in Python).")
    text, notes = _decode(data, encoding)
    if not text.strip():
        raise ValueError("The file is empty. Export it again.")
    if workloads.is_swf(text, path.suffix.lower()):
        return Source({"": workloads.swf_rows(text)}, True, (*notes, "Read it in the Standard Workload Format."))
    if re.match(r"\s*<(\?xml|!doctype|html|log\b|table)", text[:200], re.IGNORECASE):
        raise ValueError("It is XML or a web page, such as XES, and not a table. Export it as CSV or .xlsx.")
    if rule := _RULE.search(text[:5000]):
        return Source({"": _aligned_rows(text, rule[1])}, False, notes)
    separator = _separator(text[:50_000])
    return Source({"": _text_rows(text, separator)}, separator == ",", notes)


def _load(path: Path) -> bytes:
    try:
        _check_size(path.stat().st_size)
        with path.open("rb") as file:
            return _bounded(file)
    except OSError as error:
        raise ValueError(f"{error.strerror}. Give the path of a CSV, TSV or .xlsx file.") from None


def _unzipped(data: bytes) -> bytes:
    try:
        return _bounded(gzip.GzipFile(fileobj=io.BytesIO(data)))
    except (OSError, EOFError, zlib.error):
        raise ValueError("It is a damaged .gz file. Download or compress it again.") from None


def _bounded(file: IO[bytes] | gzip.GzipFile) -> bytes:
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
            raise ValueError(f"It is not {encoding!r} text. Leave out --encoding (encoding= in Python).") from None
    text, page = decoding.guess(data)
    other = option("encoding", "cp1252" if page == "cp1250" else "cp1250")
    return text, (f"The file is not UTF-8 and was read as {page}. If names look wrong, try another, as with {other}.",)


def _separator(sample: str) -> str:
    """The separator that yields the most times, which tells `1,5;2,5;3,5` from `1,5,2`."""
    if declared := re.match(r'"?sep=(.)', sample, re.IGNORECASE):
        return declared[1]
    lines = sample.splitlines()[:200]

    def times(separator: str) -> int:
        return sum(is_time(cell.strip(' "')) for line in lines for cell in line.split(separator))

    present = [mark for mark in "\t;|," if sum(mark in line for line in lines) > len(lines) / 4]
    return max(present or ", ", key=times)


def _lines(text: str) -> Iterator[str]:
    # StringIO would hold four bytes a character.
    return io.TextIOWrapper(io.BytesIO(text.encode(errors="replace")), encoding="utf-8", newline=None)


def _aligned_rows(text: str, rule: str) -> Iterator[Row]:
    starts = [0, *(dashes.start() for dashes in re.finditer("-+", rule))]
    del starts[1]
    for number, line in enumerate(_lines(text), 1):
        if line.rstrip() != rule:
            yield number, [line[start:stop] for start, stop in zip(starts, [*starts[1:], None], strict=True)]


def _text_rows(text: str, separator: str) -> Iterator[Row]:
    lines = _lines(text)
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
    sheets = workbook.sheets(data, _check_size)
    if not sheets:
        raise ValueError("The workbook has no sheet of cells. Save it again as .xlsx or CSV.")
    notes = []
    if sheet is not None:
        chosen = [name for name in sheets if name.casefold() == sheet.casefold()]
        if not chosen:
            raise ValueError(f"It has no sheet {sheet!r}. Its sheets are {quoted(sheets)}.")
    else:
        full = [name for name, one in sheets.items() if _holds_times(one.rows)]
        shown = [name for name, one in sheets.items() if not one.hidden and any(map(any, one.rows))]
        chosen = [name for name in full if name in shown] or shown[:1] or list(sheets)[:1]
        if hidden := [name for name in full if name not in shown]:
            cure = f"To read it, pass {option('sheet', hidden[0])}."
            if hidden == full:
                raise ValueError(f"Its only times are on a hidden sheet, {hidden[0]!r}. {cure}")
            notes.append(f"Left out what is hidden: {quoted(hidden)}. {cure}")
    if len(sheets) > len(chosen):
        notes.insert(0, f"Read {quoted(chosen)}, of the sheets {quoted(sheets)}.")
    return Source({name: enumerate(sheets[name].rows, 1) for name in chosen}, True, tuple(notes))


def _holds_times(rows: list[list[str]]) -> bool:
    return (
        sum(sum(is_time(cell) or cell == workbook.UNCALCULATED for cell in row) >= 2 for row in islice(rows, 200)) >= 2
    )
