import io

import numpy as np
import pytest

import jaxqueue as jq
from jaxqueue import backend
from jaxqueue.engine import progress
from tests.queues import mm1


def run(paths=10_001):
    return jq.derivatives(mm1, 0.7, jq.Last("wait"), order=3, paths=paths)


@pytest.mark.parametrize(("setting", "value"), [("threads", 1), ("threads", 5), ("lanes", 128)])
def test_threads_and_block_size_change_only_the_rounding(monkeypatch, setting, value):
    usual = run()
    monkeypatch.setattr(backend, setting, lambda *_: value)
    other = run()
    np.testing.assert_allclose([other.mean, other.stderr], [usual.mean, usual.stderr], rtol=1e-4)


@pytest.mark.parametrize("terminal", [False, True])
def test_a_long_run_shows_progress_on_a_terminal_only(monkeypatch, terminal):
    stream = io.StringIO()
    monkeypatch.setattr(stream, "isatty", lambda: terminal)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr("sys.stderr", stream)
    monkeypatch.setattr(progress, "_PATIENCE", 0)
    run(1_000_000)
    assert ("1,000,000 paths" in stream.getvalue()) == terminal
