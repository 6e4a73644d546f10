"""`jaxqueue network`: what a network delivers, and which station to speed up."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from jaxqueue import planning
from jaxqueue.cli import options, terminal


def network(
    file: Annotated[
        Path, Argument(metavar="MODEL.toml", help="A line, kanban line, fork-join, event graph or project.")
    ],
    jobs: Annotated[
        int | None, Option(metavar="N", min=1, help="Length of a run. Default: the file's, or else the long run.")
    ] = None,
    paths: options.Paths = None,
    seed: options.Seed = 0,
    as_json: options.Json = False,
) -> None:
    """Tell a network's makespan and throughput, and rank its stations by what speeding each up would gain."""
    terminal.deliver(planning.analyze_network(file, jobs=jobs, paths=paths, seed=seed), as_json)
