"""`jaxqueue sweep`: a grid of settings, saved block by block."""

from pathlib import Path
from typing import Annotated

import jax
from typer import Argument, Option

from jaxqueue.cli import cluster, interrupt
from jaxqueue.cli.terminal import say
from jaxqueue.drivers.sweep import resumable
from jaxqueue.drivers.sweep.folder import Folder

_MOST_NOTES = 5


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
    with interrupt.ending_at_once("Stopped. Finished blocks are kept, and the same command resumes."):
        cluster.join(coordinator, processes, process_id)
        resumable.run(file, out)
        if jax.process_index() == 0:
            _summarise(out)


def _summarise(out: Path) -> None:
    """Reads block by block, since `Sweep.load` would hold every result at once."""
    folder = Folder.open(out)
    say(f"{folder.blocks[-1].stop:,} settings are in {out / resumable.TABLE}", bold=True)
    notes = list(dict.fromkeys(caveat for result in folder.results() for caveat in result.caveats))
    for note in notes[:_MOST_NOTES]:
        say(f"Note, at some or all settings: {note}")
    if len(notes) > _MOST_NOTES:
        say(f"... and {len(notes) - _MOST_NOTES:,} more notes, which jq.Sweep.load gives for each setting.")
