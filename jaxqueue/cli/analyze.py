"""`jaxqueue analyze`: how the average wait responds to service and demand."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from jaxqueue import planning
from jaxqueue.cli import options, terminal
from jaxqueue.planning.answer import check_report


def analyze(
    log: options.LogFile = None,
    arrival: options.Arrival = None,
    service: options.Service = None,
    servers: Annotated[
        str | None, Option(metavar="N[,N...]", help="A number, or one a period. Default: the log's, or 1.")
    ] = None,
    customers: Annotated[
        int | None, Option(metavar="N", min=1, help="Length of a run. Default: the log's, or 100.")
    ] = None,
    steady_state: Annotated[
        bool, Option("--steady-state", help="The long run, in place of a run that starts empty.")
    ] = False,
    patience: Annotated[str | None, Option(metavar="SPEC", help="How long people wait before they give up.")] = None,
    waiting_room: Annotated[int | None, Option(metavar="N", min=0, help="Places for those who wait.")] = None,
    rates: Annotated[str | None, Option(metavar="R[,R...]", help="Arrivals in a unit of time, in each period.")] = None,
    period: Annotated[float | None, Option(metavar="T", help="The length of each period.")] = None,
    within: Annotated[float | None, Option(metavar="T", help="Tell the share whose service starts within T.")] = None,
    order: Annotated[int, Option(metavar="K", min=0, help="The highest derivative.")] = 2,
    paths: options.Paths = None,
    rtol: Annotated[
        float | None, Option(metavar="R", help="Simulate until the highest derivative is this precise.")
    ] = None,
    seed: options.Seed = 0,
    as_json: options.Json = False,
    report: Annotated[
        Path | None, Option(metavar="FILE.html", help="Also write a one-page report with charts.")
    ] = None,
    column: options.Column = None,
    where: options.Where = None,
    unit: options.Unit = None,
    dates: options.Dates = None,
    decimal: options.Decimal = None,
    encoding: options.Encoding = None,
    sheet: options.Sheet = None,
) -> None:
    """Tell how the average wait responds to faster service or more demand.

    Give a LOG, or --arrival and --service. A flag overrides what the log gives, and supplies what it lacks.
    """
    if report is not None:
        check_report(report, log)
    reading = options.reading(column, where, unit=unit, dates=dates, decimal=decimal, encoding=encoding, sheet=sheet)
    answer = planning.analyze(
        log,
        arrival=arrival,
        service=service,
        servers=_numbers(servers, "--servers", int),
        customers=customers,
        steady_state=steady_state,
        patience=patience,
        waiting_room=waiting_room,
        rates=_numbers(rates, "--rates", float),
        period=period,
        within=within,
        order=order,
        paths=paths,
        rtol=rtol,
        seed=seed,
        **reading,
    )
    terminal.deliver(answer, as_json)
    if report is not None:
        answer.report(report)
        terminal.say(f"Wrote {report}.", stderr=True)


def _numbers(text: str | None, flag: str, kind: type[int] | type[float]) -> Any:
    """One number, or a list of those that commas part."""
    if text is None:
        return None
    try:
        numbers = [kind(part) for part in text.split(",")]
    except ValueError:
        wanted = "whole numbers" if kind is int else "numbers, with a point for decimals,"
        raise ValueError(f"{flag} {text!r} must be {wanted} parted by commas, as in {flag} 2,5,3.") from None
    return numbers if len(numbers) > 1 else numbers[0]
