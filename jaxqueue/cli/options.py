"""The flags that several commands share."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

LogFile = Annotated[
    Path | None, Argument(metavar="[LOG]", help="A CSV, TSV, xlsx, sacct or SWF file of customers or of their events.")
]
Arrival = Annotated[str | None, Option(metavar="SPEC", help="Gaps between arrivals, such as exponential:mean=1.")]
Service = Annotated[str | None, Option(metavar="SPEC", help="Service times, such as gamma:mean=0.7,cv=0.5.")]
Paths = Annotated[int | None, Option(metavar="N", min=2, help="Paths to simulate. Default: 100,000, fewer if long.")]
Seed = Annotated[int, Option(metavar="N", min=0, max=2**64 - 1, help="Seed of the random numbers.")]
Share = Annotated[float | None, Option(metavar="P", help="The share for --within, such as 0.8.")]
MaxWait = Annotated[float | None, Option(metavar="T", help="The average wait must be at most T.")]
Force = Annotated[bool, Option("--force", help="Let --csv replace a file.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]
Column = Annotated[
    list[str] | None,
    Option(metavar="ROLE=NAME", help="The column for arrival, start, end, service, ...; ROLE= for none."),
]
Where = Annotated[list[str] | None, Option(metavar="NAME=VALUE", help="Keep only the rows with this value.")]
Unit = Annotated[str | None, Option("--unit", metavar="UNIT", help="Of bare numbers: ms, s, min, h, d, clock.")]
Dates = Annotated[str | None, Option(metavar="ORDER", help="day-first or month-first.")]
Decimal = Annotated[str | None, Option(metavar="MARK", help="The log's decimal mark, . or ,")]
Encoding = Annotated[str | None, Option(metavar="NAME", help="The log's encoding, such as cp1250.")]
Sheet = Annotated[str | None, Option(metavar="NAME", help="The workbook's sheet.")]


def reading(column: list[str] | None, where: list[str] | None, **others: str | None) -> dict[str, Any]:
    """The flags that describe a log, as the arguments of `jq.logs.read`."""
    return {"columns": _columns(column or []) or None, "where": _filters(where or []) or None, **others}


def _pairs(items: list[str], flag: str, example: str) -> list[tuple[str, str]]:
    if bad := [item for item in items if "=" not in item]:
        raise ValueError(f"{flag} {bad[0]!r} lacks an equals sign. Write it as in {flag} {example}.")
    return [(name.strip(), value) for name, _, value in (item.partition("=") for item in items)]


def _columns(items: list[str]) -> dict[str, str | None]:
    columns = {role.lower(): name or None for role, name in _pairs(items, "--column", "start=Begin")}
    if len(columns) < len(items):
        raise ValueError("--column names one role twice. Give each role one column.")
    return columns


def _filters(items: list[str]) -> dict[str, list[str]]:
    filters: dict[str, list[str]] = {}
    for name, value in _pairs(items, "--where", "Day=Monday"):
        filters.setdefault(name, []).append(value)
    return filters
