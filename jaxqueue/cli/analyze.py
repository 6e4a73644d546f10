"""`jaxqueue analyze`: how the average wait responds to service and demand."""

import json
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from jaxqueue.cli import options, spec, terminal


def analyze(
    log: options.LogFile = None,
    arrival: Annotated[
        str | None, Option(metavar="SPEC", help="Gaps between arrivals, such as exponential:mean=1.")
    ] = None,
    service: options.Service = None,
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
    from jaxqueue.cli import scenario, study, summary
    from jaxqueue.cli.report import target

    if customers is not None and steady_state:
        raise ValueError("A steady state has no number of customers. Pass --customers or --steady-state.")
    if paths is not None and rtol is not None:
        raise ValueError("--paths fixes the work and --rtol the precision. Pass one of them.")
    if rtol is not None and not 0 < rtol < 1:
        raise ValueError(f"--rtol must be between 0 and 1, such as 0.01 for 1%, not {rtol}.")
    gaps, services = _spec(arrival, "arrival"), _spec(service, "service")
    if report is not None:
        target.check(report, log)
    record = options.read(log, column, where, unit=unit, dates=dates, decimal=decimal, encoding=encoding, sheet=sheet)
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
