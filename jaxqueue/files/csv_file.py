"""Tables for a spreadsheet, in which a user's text stays text."""

import csv
import io
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from jaxqueue.files import output_file


def write(label: str, path: Path, rows: Iterable[Iterable[Any]], overwrite: bool) -> None:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(inert, row) for row in rows)
    output_file.write(label, path, text.getvalue(), replace=overwrite)


def inert(cell: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell
