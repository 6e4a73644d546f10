"""Reads the sheets of an .xlsx workbook as rows of text."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

# Stands in a cell whose formula has no stored result.
UNCALCULATED = "(formula)"

_DAMAGED = "It is not a readable .xlsx workbook. Save it again as .xlsx or CSV."
# Strict Open XML differs from the usual kind, as far as cells go, only in its namespaces.
_STRICT = re.compile(rb"http://purl\.oclc\.org/ooxml/(spreadsheetml|officeDocument|drawingml)/")
_RESULT = re.compile(rb"(?:</(?:\w+:)?f>|<(?:\w+:)?f\b[^<>]*/>)\s*(?:<(?:\w+:)?v\b[^<>/]*>([^<]*))?")


@dataclass(frozen=True)
class Sheet:
    rows: list[list[str]]
    hidden: bool


def sheets(data: bytes, check_size: Callable[[int], None]) -> dict[str, Sheet]:
    """`check_size` is told the unpacked size before anything is unpacked."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except Exception as error:
        raise ValueError(_DAMAGED) from error
    check_size(sum(member.file_size for member in archive.infolist()))
    try:
        # The warnings concern styles, which we do not read.
        with archive, warnings.catch_warnings(action="ignore"):
            return dict(_read(_transitional(archive) or data, _formula_results(archive)))
    except Exception as error:  # openpyxl passes on whatever its XML and zip readers raise.
        raise ValueError(_DAMAGED) from error


def _transitional(archive: zipfile.ZipFile) -> bytes | None:
    """A workbook in Strict Open XML, in the namespaces that openpyxl knows. None if it is in those already."""
    if not any(_STRICT.search(archive.read(name)) for name in archive.namelist() if name.endswith(".rels")):
        return None
    with zipfile.ZipFile(data := io.BytesIO(), "w") as copy:
        for name in archive.namelist():
            copy.writestr(name, _STRICT.sub(rb"http://schemas.openxmlformats.org/\1/2006/", archive.read(name)))
    return data.getvalue()


def _formula_results(archive: zipfile.ZipFile) -> set[bytes]:
    """Which of b"" (none), b"0" and b"1" (any other) are stored as the results of formulas."""
    parts = (archive.read(name) for name in archive.namelist() if re.search(r"worksheets/[^/]*\.xml$", name))
    return {match[1] if match[1] == b"0" else b"1" * bool(match[1]) for xml in parts for match in _RESULT.finditer(xml)}


def _read(data: bytes, results: set[bytes]) -> Iterator[tuple[str, Sheet]]:
    import openpyxl  # Slow to import, and most logs are text.

    def load(data_only: bool) -> Any:
        book: Any = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=data_only)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # Some writers declare too small a range, which would cut rows off.
        return book

    # A program that writes formulas stores no result, or else 0 for every one of them.
    all_zero = results == {b"0"}
    book, formulas = load(True), load(False) if all_zero or b"" in results else None
    for sheet in book.worksheets:
        rows = sheet.iter_rows(values_only=True)
        if formulas:
            rows = _with_marks(sheet, formulas[sheet.title], all_zero)
        columns = [_texts(column, book.epoch) for column in zip_longest(*rows)]
        yield sheet.title, Sheet([list(row) for row in zip(*columns, strict=True)], sheet.sheet_state != "visible")


def _with_marks(sheet: Any, formulas: Any, all_zero: bool) -> Iterator[list[object]]:
    def value(cell: Any, source: Any) -> object:
        lacks_result = all_zero or (cell.value is None and cell.data_type != "str")
        return UNCALCULATED if source.data_type == "f" and lacks_result else cell.value

    for cells, sources in zip(sheet.iter_rows(), formulas.iter_rows(), strict=True):
        yield list(map(value, cells, sources))


def _texts(column: tuple[object, ...], epoch: datetime.datetime) -> list[str]:
    """A length of over a day, or a clock that ran past 24:00, lands on the first days of the workbook's calendar."""
    from openpyxl.utils.datetime import to_excel

    early = {one.date() for one in column if isinstance(one, datetime.datetime) and one.year <= 1904}
    # A program that parses a bare time gives each the same early date, which then counts for nothing.
    dummy = len(early) == 1 and not any(isinstance(one, datetime.time | datetime.timedelta) for one in column)

    def text(value: object) -> str:
        if isinstance(value, datetime.datetime) and value.year <= 1904:
            days = float(to_excel(value, epoch) or 0)
            value = value.time() if dummy or days < 1 else datetime.timedelta(seconds=round(days * 86400, 3))
        if isinstance(value, datetime.timedelta):
            minutes, seconds = divmod(value.total_seconds(), 60)
            days, hours = divmod(minutes // 60, 24) if value.days > 40 else (0, minutes // 60)
            return f"{days:.0f} days " * bool(days) + f"{hours:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
        return "" if value is None else str(value)

    return list(map(text, column))
