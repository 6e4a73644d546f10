"""Run what a sweep's folder lacks. All processes simulate every block together, and the first alone writes."""

import contextlib
import errno
import functools
import logging
import sys
import time
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxqueue import checks
from jaxqueue.drivers.run_setup import HIGHEST_ORDER
from jaxqueue.drivers.sweep import table
from jaxqueue.drivers.sweep.batches import Question
from jaxqueue.drivers.sweep.folder import Folder
from jaxqueue.drivers.sweep.settings import check_settings
from jaxqueue.engine import processes, streams
from jaxqueue.engine.progress import progress
from jaxqueue.files import experiment_file
from jaxqueue.files.experiment_file import Experiment

_BLOCK_STEPS = 2**28  # some seconds of work, which is what a crash can cost
_LOG_EVERY = 10  # seconds between lines of progress, where there is no terminal for a bar
TABLE = "results.csv"


def run(file: Path, out: Path) -> None:
    experiment = read(file)
    options = {key: experiment.specification[key] for key in ("order", "paths", "seed")}
    question = Question(experiment.model, experiment.measure, method=None, **options)
    try:
        with contextlib.ExitStack() as stack:
            writer = _Writer(experiment, out, stack)
            blocks = [range(*ends) for ends in _on_first(writer.begin, out)]
            stack.enter_context(streams.as_of(*_on_first(lambda: [writer.folder.manifest["stream"]], out)))
            with progress(sum(map(len, blocks)), "settings") as advance:
                done = 0
                for block in blocks:
                    points = list(map(experiment.theta, block))
                    results = question.results(points, lambda more, done=done: advance(done + more), block.start)
                    done += len(block)
                    _on_first(functools.partial(writer.save, block, results), out)
            if jax.process_index() == 0:
                _explained(writer.finish, out)
    except ConnectionError as error:
        raise ValueError(f"{error} Finished blocks are kept in {out}.") from None


def read(file: Path) -> Experiment:
    """The experiment, once all its settings are known to be sound."""
    experiment = experiment_file.read(file)
    try:
        checks.count("order", experiment.specification["order"], least=0, most=HIGHEST_ORDER)
        check_settings(experiment.model, enumerate(map(experiment.theta, range(len(experiment)))), experiment.measure)
    except (ValueError, TypeError, OverflowError) as error:
        raise ValueError(f"{file}: {error}") from None
    return experiment


def _block_size(experiment: Experiment) -> int:
    """Settings in a block: at most 50, and a sweep has at least 20 blocks if it can."""
    steps = experiment.specification["paths"] * (experiment.model(experiment.theta(0)).length or 1000)
    return max(1, min(_BLOCK_STEPS // steps, len(experiment) // 20, 50))


class _Writer:
    """The first process's part. `stack` holds the lock."""

    def __init__(self, experiment: Experiment, out: Path, stack: contextlib.ExitStack) -> None:
        self.experiment, self.out, self.stack = experiment, out, stack
        self.logged, self.table = time.monotonic(), out / TABLE

    def begin(self) -> list[tuple[int, int]]:
        """The first setting of each block that is left, and the one after its last."""
        claim = Folder.claim(self.out, self.experiment.specification, _block_size(self.experiment))
        self.folder = self.stack.enter_context(claim)
        blocks = self.folder.unfinished()
        for block in blocks:
            if (file := self.folder.file(block)).exists():
                warnings.warn(f"{file} is damaged, and will be computed again.", stacklevel=1)
        self.done = len(self.experiment) - sum(map(len, blocks))
        self._log()
        return [(block.start, block.stop) for block in blocks]

    def save(self, block: range, results: Sequence[Any]) -> None:
        self.folder.write(block, results)
        self.done += len(block)
        if not sys.stderr.isatty() and time.monotonic() - self.logged > _LOG_EVERY:
            self._log()

    def finish(self) -> None:
        # The table is written last, so one that exists is whole. It may hold a user's edits.
        if not self.table.exists():
            table.write_csv(self.table, self.folder.results())

    def _log(self) -> None:
        logging.getLogger(__name__).info(f"{self.done:,} of {len(self.experiment):,} settings are saved.")
        self.logged = time.monotonic()


def _on_first(action: Callable[[], Any], out: Path) -> Any:
    """Act on the first process, and give all of them its answer or its error, so that none is left waiting."""
    if jax.process_count() == 1:
        return _explained(action, out)
    answer, failure = [], ""
    try:
        if jax.process_index() == 0:
            answer = _explained(action, out) or []
    except ValueError as error:
        failure = str(error)
    answer, failure = processes.gather([np.array(answer, int), np.array(failure)])[0]
    if failure.item():
        raise ValueError(failure.item())
    return answer.tolist()


def _explained(action: Callable[[], Any], out: Path) -> Any:
    try:
        return action()
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        cure = "Make room, and the same command resumes" if full else "It must be a folder that you can write to"
        raise ValueError(f"Cannot write to {out}: {error.strerror}. {cure}. Finished blocks are kept.") from None
