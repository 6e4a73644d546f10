"""`jaxqueue staff`: the fewest people who meet a target in every period."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from jaxqueue import planning
from jaxqueue.cli import options, terminal
from jaxqueue.planning.answer import check_report
from jaxqueue.planning.arguments import require_csv


def staff(
    file: Annotated[Path | None, Argument(metavar="[FILE]", help="A forecast with a row a period, or a log.")] = None,
    within: Annotated[float | None, Option(metavar="T", help="A --share of calls must be answered within T.")] = None,
    share: options.Share = None,
    max_wait: options.MaxWait = None,
    max_abandoned: Annotated[float | None, Option(metavar="P", help="At most this share may give up.")] = None,
    max_occupancy: Annotated[float | None, Option(metavar="P", help="The most that servers may be busy.")] = None,
    whole_day: Annotated[bool, Option("--whole-day", help="The targets are for each day, not each period.")] = False,
    patience: Annotated[str | None, Option(metavar="SPEC", help="Such as exponential:mean=240.")] = None,
    service: Annotated[
        str | None, Option(metavar="SPEC", help="The shape of handling times: gamma:mean=1,cv=0.8.")
    ] = None,
    shrinkage: Annotated[float, Option(metavar="P", help="The share of those on duty who are away.")] = 0.0,
    forecast_error: Annotated[float, Option(metavar="P", help="The deviation of a day's calls, such as 0.1.")] = 0.0,
    shifts: Annotated[
        Path | None, Option(metavar="FILE", help="The shifts allowed. Gives the cheapest roster.")
    ] = None,
    calls: Annotated[float | None, Option(metavar="N", help="Without a FILE, the calls in each --period.")] = None,
    period: Annotated[float | None, Option(metavar="T", help="The length of a period. For a log: 1800.")] = None,
    handling: Annotated[float | None, Option(metavar="T", help="The mean handling time.")] = None,
    csv: Annotated[Path | None, Option(metavar="FILE", help="Also write the periods to this file.")] = None,
    force: options.Force = False,
    report: Annotated[Path | None, Option(metavar="FILE.html", help="Also write a report with charts.")] = None,
    seed: options.Seed = 0,
    as_json: options.Json = False,
    column: Annotated[list[str] | None, Option(metavar="ROLE=NAME", help="The column for start, calls, ...")] = None,
    where: options.Where = None,
    unit: options.Unit = None,
    dates: options.Dates = None,
    decimal: options.Decimal = None,
    encoding: options.Encoding = None,
    sheet: options.Sheet = None,
) -> None:
    """Find the fewest people who meet a service level in every period.

    Give a FILE, or --calls, --period and --handling for one steady period. Times in flags are seconds.
    """
    for source in (file, shifts):
        if csv is not None:
            require_csv(csv, force, source)
        if report is not None:
            check_report(report, source)
    if csv is not None and report is not None and csv.resolve() == report.resolve():
        raise ValueError("--csv and --report name the same file. Give each its own.")
    reading = options.reading(column, where, unit=unit, dates=dates, decimal=decimal, encoding=encoding, sheet=sheet)
    plan = planning.staff(
        file,
        within=within,
        share=share,
        max_wait=max_wait,
        max_abandoned=max_abandoned,
        max_occupancy=max_occupancy,
        whole_day=whole_day,
        patience=patience,
        service=service,
        shrinkage=shrinkage,
        forecast_error=forecast_error,
        shifts=shifts,
        calls=calls,
        period=period,
        handling=handling,
        seed=seed,
        **reading,
    )
    terminal.deliver(plan, as_json)
    if csv is not None:
        plan.to_csv(csv, overwrite=force)
        terminal.say(f"Wrote {csv}.", stderr=True)
    if report is not None:
        plan.report(report)
        terminal.say(f"Wrote {report}.", stderr=True)
