"""`jaxqueue sweep`: a grid of settings, saved block by block."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option


def sweep(
    file: Annotated[Path, Argument(metavar="EXPERIMENT.toml", help="A model, a measure and a grid of parameters.")],
    out: Annotated[Path, Option(metavar="DIR", help="The folder of results: new, empty, or this sweep's.")],
    coordinator: Annotated[
        str | None, Option(metavar="HOST:PORT", help="Where process 0 listens. Default: from Slurm.")
    ] = None,
    processes: Annotated[int | None, Option(metavar="N", help="How many processes share the run.")] = None,
    process_id: Annotated[int | None, Option(metavar="N", help="Which of them this is, from 0.")] = None,
) -> None:
    """Estimate a measure and its derivatives over a grid. If it is stopped, the same command resumes."""
    from jaxqueue.cli import cluster, experiment_file, interrupt, sweep_run

    with interrupt.ending_at_once("Stopped. Finished blocks are kept, and the same command resumes."):
        cluster.join(coordinator, processes, process_id)
        sweep_run.run(experiment_file.read(file), out)
