"""`jaxqueue optimize`: the best service speed and number of servers."""

from typing import Annotated

from typer import Option

from jaxqueue import planning
from jaxqueue.cli import options, terminal


def optimize(
    log: options.LogFile = None,
    arrival: options.Arrival = None,
    service: options.Service = None,
    wait_cost: Annotated[float | None, Option(metavar="C", help="Of one customer waiting for a unit of time.")] = None,
    server_cost: Annotated[
        float | None, Option(metavar="C", help="Of one server for a unit of time. Chooses their number.")
    ] = None,
    speed_cost: Annotated[
        float | None, Option(metavar="C", help="Each server also costs C × speed, where today's is 1. Chooses it.")
    ] = None,
    speed_power: Annotated[float | None, Option(metavar="K", help="Makes that C × speed to the power K.")] = None,
    max_wait: options.MaxWait = None,
    within: Annotated[float | None, Option(metavar="T", help="A --share of customers must wait at most T.")] = None,
    share: options.Share = None,
    servers: Annotated[int | None, Option(metavar="N", min=1, help="Today's. Default: the log's, or 1.")] = None,
    customers: Annotated[
        int | None, Option(metavar="N", min=2, help="Length of a run. Default: the log's, or the long run.")
    ] = None,
    steady_state: Annotated[bool, Option("--steady-state", help="The long run, in place of the log's runs.")] = False,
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
    """Find the best service speed and number of servers, for costs or a service level.

    Give a LOG, or --arrival and --service. What has a price is chosen: the speed with --speed-cost, the number of
    servers with --server-cost. With neither, it finds the slowest service that meets the service level.
    """
    reading = options.reading(column, where, unit=unit, dates=dates, decimal=decimal, encoding=encoding, sheet=sheet)
    answer = planning.choose_capacity(
        log,
        arrival=arrival,
        service=service,
        wait_cost=wait_cost,
        server_cost=server_cost,
        speed_cost=speed_cost,
        speed_power=speed_power,
        max_wait=max_wait,
        within=within,
        share=share,
        servers=servers,
        customers=customers,
        steady_state=steady_state,
        seed=seed,
        **reading,
    )
    terminal.deliver(answer, as_json)
