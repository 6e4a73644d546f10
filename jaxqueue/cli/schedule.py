"""`jaxqueue schedule`: the appointment times with the least wait and idle time."""

from pathlib import Path
from typing import Annotated

from typer import Option

from jaxqueue import planning
from jaxqueue.cli import options, terminal
from jaxqueue.planning.arguments import require_csv


def schedule(
    log: options.LogFile = None,
    *,
    service: options.Service = None,
    customers: Annotated[int, Option(metavar="N", min=2, max=100, help="How many appointments to book.")],
    idle_cost: Annotated[float, Option(metavar="C", help="Of the server's idle time, where a wait costs 1.")] = 1.0,
    close: Annotated[
        str | None, Option(metavar="TIME", help="When overtime begins: 12:30, or a length from the start.")
    ] = None,
    overtime_cost: Annotated[float | None, Option(metavar="C", help="Of work after --close. Default: 1.")] = None,
    no_show: Annotated[float, Option(metavar="P", help="The share who do not come, such as 0.1.")] = 0.0,
    start: Annotated[str | None, Option(metavar="HH:MM", help="The first appointment, on the clock.")] = None,
    minutes: Annotated[
        int | None, Option("--round", metavar="MINUTES", min=1, max=1440, help="Book in multiples of this.")
    ] = None,
    csv: Annotated[Path | None, Option(metavar="FILE", help="Also write the book to this file.")] = None,
    force: options.Force = False,
    seed: options.Seed = 0,
    as_json: options.Json = False,
    column: options.Column = None,
    where: options.Where = None,
    unit: options.Unit = None,
    dates: options.Dates = None,
    decimal: options.Decimal = None,
    encoding: options.Encoding = None,
    sheet: options.Sheet = None,
) -> None:
    """Find the appointment times with the least wait and idle time.

    Give a LOG of service times, or --service. The cost is the total wait, plus --idle-cost times the idle time.
    """
    if csv is not None:
        require_csv(csv, force, log)
    reading = options.reading(column, where, unit=unit, dates=dates, decimal=decimal, encoding=encoding, sheet=sheet)
    book = planning.book_appointments(
        log,
        customers=customers,
        service=service,
        idle_cost=idle_cost,
        close=close,
        overtime_cost=overtime_cost,
        no_show=no_show,
        start=start,
        round_to=minutes,
        seed=seed,
        **reading,
    )
    if csv is not None:
        book.to_csv(csv, overwrite=force)
    terminal.deliver(book, as_json)
