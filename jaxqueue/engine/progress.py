"""A progress bar on standard error, only if that is a terminal and the run turns out to be long."""

import contextlib
import contextvars
import sys
import time
from collections.abc import Callable, Iterator

_PATIENCE = 1.5  # seconds before it appears
_BUSY = contextvars.ContextVar("busy", default=False)


@contextlib.contextmanager
def progress(total: int, unit: str) -> Iterator[Callable[[int], None]]:
    """Gives a function to call with how much is done. Of nested runs, only the outermost draws."""
    began, bars = time.monotonic(), []
    shown = sys.stderr is not None and sys.stderr.isatty() and not _BUSY.get()
    with contextlib.ExitStack() as stack:
        stack.callback(_BUSY.reset, _BUSY.set(True))

        def advance(done: int) -> None:
            if shown and not bars and done < total and time.monotonic() - began > _PATIENCE:
                from rich.console import Console
                from rich.progress import Progress

                bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
                bars.append((stack.enter_context(bar), bar.add_task(f"{total:,} {unit}", total=total)))
            for bar, task in bars:
                bar.update(task, completed=done)

        yield advance
