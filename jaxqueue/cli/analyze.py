"""`jaxqueue analyze`: how the average wait responds to service and demand."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import jaxqueue as jq
from jaxqueue.cli import spec, terminal


def analyze(
    log: Annotated[
        Path | None, Argument(metavar="[LOG]", help="A CSV, TSV or xlsx file with one row for each customer.")
    ] = None,
    arrival: Annotated[
        str | None, Option(metavar="SPEC", help="Gaps between arrivals, such as exponential:mean=1.")
    ] = None,
    service: Annotated[str | None, Option(metavar="SPEC", help="Service times, such as gamma:mean=0.7,cv=0.5.")] = None,
    servers: Annotated[int | None, Option(metavar="N", min=1, help="Default: the log's, or 1.")] = None,
    customers: Annotated[
        int | None, Option(metavar="N", min=1, help="Length of a run. Default: the log's, or 100.")
    ] = None,
    steady_state: Annotated[
        bool, Option("--steady-state", help="The long run, in place of a run that starts empty.")
    ] = False,
    order: Annotated[int, Option(metavar="K", min=0, help="The highest derivative.")] = 2,
    paths: Annotated[
        int | None, Option(metavar="N", min=2, help="Paths to simulate. Default: 100,000, fewer if long.")
    ] = None,
    rtol: Annotated[
        float | None, Option(metavar="R", help="Simulate until the highest derivative is this precise.")
    ] = None,
    seed: Annotated[int, Option(metavar="N", min=0, help="Seed of the random numbers.")] = 0,
    as_json: Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")] = False,
    report: Annotated[
        Path | None, Option(metavar="FILE.html", help="Also write a one-page report with charts.")
    ] = None,
    column: Annotated[
        list[str] | None,
        Option(metavar="ROLE=NAME", help="The log's column for arrival, start, end, service, wait, gap, ..."),
    ] = None,
    where: Annotated[list[str] | None, Option(metavar="NAME=VALUE", help="Keep only the rows with this value.")] = None,
    unit: Annotated[
        str | None,
        Option("--unit", metavar="UNIT", help="Of the log's bare numbers: ms, s, min, h, d, clock."),
    ] = None,
    dates: Annotated[str | None, Option(metavar="ORDER", help="day-first or month-first.")] = None,
    decimal: Annotated[str | None, Option(metavar="MARK", help="The log's decimal mark, . or ,")] = None,
    encoding: Annotated[str | None, Option(metavar="NAME", help="The log's encoding, such as cp1250.")] = None,
    sheet: Annotated[str | None, Option(metavar="NAME", help="The workbook's sheet.")] = None,
) -> None:
    """Tell how the average wait responds to faster service or more demand.

    Give a LOG, or --arrival and --service. A flag overrides what the log gives, and supplies what it lacks.
    """
    from jaxqueue.cli import scenario, study, summary
    from jaxqueue.cli.report import target

    if customers is not None and steady_state:
        raise ValueError("A steady state has no number of customers. Pass --customers or --steady-state.")
    if paths is not None and rtol is not None:
        raise ValueError("--paths fixes the work and --rtol the precision. Pass one of them.")
    if rtol is not None and not 0 < rtol < 1:
        raise ValueError(f"--rtol must be between 0 and 1, such as 0.01 for 1%, not {rtol}.")
    gaps, services = _spec(arrival, "arrival"), _spec(service, "service")
    reading: dict[str, Any] = {
        "columns": _columns(column or []) or None,
        "where": _filters(where or []) or None,
        "unit": unit,
        "dates": dates,
        "decimal": decimal,
        "encoding": encoding,
        "sheet": sheet,
    }
    if log is None and any(value is not None for value in reading.values()):
        raise ValueError("Flags such as --column and --unit describe a log. Give its file, or leave them out.")
    if report is not None:
        target.check(report, log)
    record = None if log is None else jq.logs.read(log, **reading)
    queue = scenario.build(record, gaps, services, servers, customers, steady_state)
    answer = study.run(queue, order=order, paths=paths, rtol=rtol, seed=seed)
    if as_json:
        typer.echo(json.dumps(answer, indent=2, allow_nan=False))
    else:
        summary.show(answer, record)
    for warning in answer["warnings"]:
        terminal.warn(warning)
    if report is not None:
        from jaxqueue.cli.report import page

        target.write(report, page.render(queue, answer, log))
        terminal.say(f"Wrote {report}.", stderr=True)


def _spec(text: str | None, role: str) -> spec.Spec | None:
    advice = f"To name a log's column, use --column {role}=NAME."
    return None if text is None else spec.parse(text, f"--{role}", advice)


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
