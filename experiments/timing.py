"""Time rivals in turn, so that a busy machine slows them all alike."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple


class Timing(NamedTuple):
    first: float  # seconds for the first call, which compiles
    best: float  # seconds for the best later call
    answer: Any


def interleave(
    rivals: dict[str, Callable[[], Any]],
    rounds: int,
    check: Callable[[str, Any], None] = lambda name, answer: None,
    clock: Callable[[], float] = time.perf_counter,
) -> dict[str, Timing]:
    """`check` sees every rival's answer before any is timed."""

    def timed(run: Callable[[], Any]) -> tuple[float, Any]:
        start = clock()
        answer = run()
        return clock() - start, answer

    firsts = {name: timed(run) for name, run in rivals.items()}
    for name, (_, answer) in firsts.items():
        check(name, answer)
    later = [{name: timed(run)[0] for name, run in rivals.items()} for _ in range(rounds)]
    return {name: Timing(first, min(r[name] for r in later), answer) for name, (first, answer) in firsts.items()}
