"""Feed blocks of paths to a kernel from one thread a core, in flat memory, with a progress bar."""

import contextlib
import functools
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor

from jaxqueue import backend
from jaxqueue.engine.kernel import Kernel
from jaxqueue.engine.moments import Tally, merge_folds

_CALL = 2**27  # numbers worked on in one call: some tens of milliseconds, so that Ctrl-C is heard
_PATIENCE = 1.5  # seconds before a progress bar appears


def run(kernel: Kernel, first: int, stop: int) -> list[Tally]:
    """The moments of the paths from `first` to before `stop`. They are merged in order, so a run repeats."""
    lanes, most, *_ = kernel.blocking
    threads = backend.threads()
    share = -(-(stop - first) // (lanes * threads))
    size = lanes * max(1, min(most, _CALL // (kernel.cost * lanes), share))
    starts = iter(range(first, stop, size))
    pending: deque[Future] = deque()
    folds: list[Tally] = []
    pool = _pool(threads)
    try:
        with _progress(stop - first) as advance:
            while True:
                while len(pending) < 2 * threads and (start := next(starts, None)) is not None:
                    pending.append(pool.submit(kernel, start, min(size, stop - start)))
                if not pending:
                    return folds
                folds = merge_folds(folds, pending.popleft().result()[0])
                advance(sum(fold.paths for fold in folds))
    finally:
        for future in pending:
            future.cancel()


@functools.cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, "jaxqueue")


@contextlib.contextmanager
def _progress(paths: int) -> Iterator[Callable[[int], None]]:
    """Draws on standard error, only if that is a terminal and the run turns out to be long."""
    began, bars = time.monotonic(), []
    terminal = sys.stderr is not None and sys.stderr.isatty()
    with contextlib.ExitStack() as stack:

        def advance(done: int) -> None:
            if terminal and not bars and done < paths and time.monotonic() - began > _PATIENCE:
                from rich.console import Console
                from rich.progress import Progress

                bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
                bars.append((stack.enter_context(bar), bar.add_task(f"{paths:,} paths", total=paths)))
            for bar, task in bars:
                bar.update(task, completed=done)

        yield advance
