"""Feed blocks of paths to a kernel from one thread a core, in flat memory, with a progress bar."""

import functools
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import jax

from jaxqueue import backend
from jaxqueue.engine import processes
from jaxqueue.engine.kernel import Kernel
from jaxqueue.engine.moments import Tally, merge_folds
from jaxqueue.engine.progress import progress

Value = TypeVar("Value")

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
    folds: list[Tally] = []
    with progress(stop - first, "paths") as advance:
        for more, _ in in_order(lambda start: kernel(start, min(size, stop - start)), range(first, stop, size)):
            folds = merge_folds(folds, more)
            advance(sum(fold.paths for fold in folds))
    return folds


def in_order(call: Callable[[int], Value], numbers: Iterable[int]) -> Iterator[Value]:
    """The results of calls that the threads make a few at a time."""
    threads, remaining = backend.threads(), iter(numbers)
    pending: deque[Future] = deque()
    try:
        while True:
            while len(pending) < 2 * threads and (number := next(remaining, None)) is not None:
                pending.append(_pool(threads).submit(call, number))
            if not pending:
                return
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


@functools.cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, "jaxqueue")
