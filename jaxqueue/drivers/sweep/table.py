"""A sweep as one long table."""

import csv
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from jaxqueue.drivers.result import Result
from jaxqueue.files import atomic
from jaxqueue.files.csv_file import inert


def rows(results: Iterable[Result]) -> Iterator[dict[str, Any]]:
    for setting, result in enumerate(results):
        for row in result._rows():
            columns = {"setting": setting}
            for name, value in zip(result._parameters.names, result._parameters.flat.tolist(), strict=True):
                while name in columns or name in row:
                    name = f"theta.{name}"
                columns[name] = value
            yield columns | row


def write_csv(path: Path, results: Iterable[Result]) -> None:
    with atomic.replacing(path) as file:
        writer = csv.writer(file)
        for number, row in enumerate(rows(results)):
            if number == 0:
                writer.writerow(map(inert, row))
            writer.writerow(map(inert, row.values()))
