"""`jaxqueue network`: what a network delivers, and which station to speed up."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from jaxqueue import planning
from jaxqueue.cli import options, terminal
from jaxqueue.planning import routing


def network(
    file: Annotated[
        Path,
        Argument(
            metavar="MODEL.toml", help="A line, kanban line, fork-join, event graph, project or queueing network."
        ),
    ],
    jobs: Annotated[
        int | None, Option(metavar="N", min=1, help="Length of a run. Default: the file's, or else the long run.")
    ] = None,
    drawing: Annotated[Path | None, Option(metavar="FILE.svg", help="Draw a queueing network with its loads.")] = None,
    paths: options.Paths = None,
    seed: options.Seed = 0,
    as_json: options.Json = False,
) -> None:
    """Tell what a network delivers, and which station holds it back."""
    if drawing is not None:
        routing.check_drawing(drawing)
    answer = planning.analyze_network(file, jobs=jobs, paths=paths, seed=seed)
    terminal.deliver(answer, as_json)
    if drawing is not None and not isinstance(answer, planning.RoutingAnalysis):
        raise ValueError(f'--drawing is for the model "queueing-network", and this is a {answer.model}. Leave it out.')
    if drawing is not None and isinstance(answer, planning.RoutingAnalysis):
        answer.draw(drawing)
