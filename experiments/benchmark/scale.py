"""Many small settings in a sweep, and a large project."""

import functools
import subprocess
import sys

import numpy as np

import jaxqueue as jq
from experiments import pages, timing
from experiments.benchmark.rivals import MEAN, PLAIN, WAIT, queue

SETTINGS, PATHS, ACTIVITIES = 1000, 1024, 1000


def sweep_table() -> str:
    model, late = functools.partial(queue, customers=100), jq.Average(lambda step: step.wait > 2)
    cases = {
        "The wait to order 2, by default": (WAIT, {}),
        "The same, without control variates": (WAIT, {"method": PLAIN}),
        "`wait > 2` to order 1, by plain `Score`": (late, {"order": 1, "method": jq.Score(control_variates=False)}),
    }
    rows = []
    for name, (measure, options) in cases.items():
        runs = {
            "sweep": functools.partial(
                jq.sweep, model, np.linspace(0.5, 0.9, SETTINGS), measure, paths=PATHS, **options
            ),
            "one": functools.partial(jq.derivatives, model, MEAN, measure, paths=SETTINGS * PATHS, **options),
        }
        sweep, one = (t.best for t in timing.interleave(runs, 3).values())
        rows.append([name, f"{sweep:.2f}", f"{one:.2f}", f"{sweep / one:.2f}"])
    return pages.table(["M/M/1, 100 customers", "The sweep (s)", "One run (s)", "The sweep over that"], rows)


def project_gradient() -> None:
    """Each activity follows up to three of the 60 before it. A third of them are triangular, and the rest lognormal."""
    random = np.random.default_rng(0)
    after = {str(i): [str(j) for j in sorted(set(random.integers(max(0, i - 60), i, 3)))] for i in range(1, ACTIVITIES)}

    def law(number: int, size: float) -> jq.Distribution:
        return jq.LogNormal(mean=size, cv=0.4) if number % 3 else jq.Triangular(low=size / 2, mode=size, high=2 * size)

    def project(sizes: np.ndarray) -> jq.Project:
        return jq.Project(activities={str(i): law(i, sizes[i]) for i in range(ACTIVITIES)}, after=after)

    sizes = random.uniform(1, 5, ACTIVITIES)
    result = jq.derivatives(project, sizes, jq.Last("departure"), order=1)
    if not np.isclose(result.mean[1] @ sizes, result.mean[0], rtol=1e-4):  # Euler's identity, on every path
        raise SystemExit("The project's gradient does not add up to its length.")


def project_table() -> str:
    command = [sys.executable, "-c", "from experiments.benchmark import scale; scale.project_gradient()"]
    seconds = timing.interleave({"": functools.partial(subprocess.run, command, check=True)}, 1)[""].best
    return (
        f"A project of {ACTIVITIES:,} activities gives its gradient in all their times, on 100,000 paths, in "
        f"{seconds:.1f} s. That is a whole new process, with its imports and its compiling."
    )


TABLES = {"sweep": sweep_table, "project": project_table}
