"""Ctrl-C that is heard at once, even while XLA compiles."""

import contextlib
import os
import signal
import socket
import sys
import threading
from collections.abc import Iterator

from jaxqueue.cli.terminal import say

_SHOW_CURSOR = "\x1b[?25h"  # a progress bar hides it


@contextlib.contextmanager
def ending_at_once(message: str) -> Iterator[None]:
    """Within it, Ctrl-C ends the process with no clean-up. That suits only work that is safe against a crash.

    Python runs a signal's handler only when the main thread is back from XLA, which can take many seconds. But it
    writes the signal's number to a socket straight away, and another thread can wait for that.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    listener, bell = socket.socketpair()
    bell.setblocking(False)

    def watch() -> None:
        with listener:
            while signals := listener.recv(64):
                if signal.SIGINT in signals:
                    try:
                        sys.stderr.write(f"{_SHOW_CURSOR}\n" * os.isatty(2))
                        say(message, stderr=True)
                    finally:
                        os._exit(128 + signal.SIGINT)

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    wakeup, handler = signal.set_wakeup_fd(bell.fileno()), signal.signal(signal.SIGINT, lambda *_: None)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        signal.set_wakeup_fd(wakeup)
        bell.close()
        watcher.join()
