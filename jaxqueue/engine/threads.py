"""Feed blocks of paths to a kernel from one thread a core, in flat memory, with a progress bar."""

import functools
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor

import jax

from jaxqueue import backend
from jaxqueue.engine import processes
from jaxqueue.engine.kernel import Kernel
from jaxqueue.engine.moments import Tally, merge_folds
from jaxqueue.engine.progress import progress

_CALL = 2**27  # numbers worked on in one call: some tens of milliseconds, so that Ctrl-C is heard


def run(kernel: Kernel, first: int, stop: int) -> list[Tally]:
    """The moments of the paths from `first` to before `stop`. They are merged in order, so a run repeats."""
    if jax.process_count() == 1:
        return _run_here(kernel, first, stop)
    return processes.share(functools.partial(_run_here, kernel), first, stop, kernel.blocking.folds, kernel.digest())


def _run_here(kernel: Kernel, first: int, stop: int) -> list[Tally]:
    _ = kernel.compiled  # here, and not in each thread at once
    lanes, most, *_ = kernel.blocking
    threads, row = backend.threads(), lanes * len(kernel.devices)  # a block on each device
    share = -(-(stop - first) // (row * threads))
    size = row * max(1, min(most, _CALL // (kernel.cost * lanes), share))
    starts = iter(range(first, stop, size))
    pending: deque[Future] = deque()
    folds: list[Tally] = []
    pool = _pool(threads)
    try:
        with progress(stop - first, "paths") as advance:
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
