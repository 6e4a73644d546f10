"""The random streams under `dieharder`, alone and interleaved with their neighbours."""

import contextlib
import itertools
import shutil
import subprocess
from collections import Counter

import jax
import jax.numpy as jnp
import numpy as np

from experiments import pages
from jaxqueue.engine.streams import Purpose, Stream, scramble

# The Diehard tests that dieharder rates as good, but for the slow GCD test, then those of STS, RGB and DAB.
TESTS = [0, 1, 2, 3, 4, 8, 9, 10, 11, 12, 13, 15, 16, 100, 101, 102, 202, 203, 204, 205, 206, 207, 208, 209]
WORDS = 2**18  # at a time
# Seeds, paths and inputs. The words of one step come together, and then those of the next.
LAYOUTS = {
    "One stream": (1, 1, 1),
    "1,024 neighbouring paths, interleaved": (1, 1024, 1),
    "64 neighbouring seeds, interleaved": (64, 1, 1),
    "2 inputs of 2 neighbouring paths, interleaved": (1, 2, 2),
}


def verdicts(test: int, seeds: int, paths: int, inputs: int, times: int = 1) -> list[str]:
    keys = np.concatenate([Stream.from_seed(seed, Purpose.ESTIMATE, inputs).keys[:inputs] for seed in range(seeds)])
    steps = WORDS // (len(keys) * paths)

    @jax.jit
    def words(first: jax.Array) -> jax.Array:
        step, path = first + jnp.arange(steps, dtype=jnp.uint32), jnp.arange(paths, dtype=jnp.uint32)
        return scramble(keys.T, path[:, None], step[:, None, None])

    command = ["dieharder", "-g", "200", "-d", str(test), "-m", str(times)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as process:
        with contextlib.suppress(BrokenPipeError):
            for first in itertools.count(0, steps):
                process.stdin.write(np.asarray(words(np.uint32(first))).tobytes())
        lines = process.stdout.read().decode().splitlines()
    return [word for line in lines if (word := line.split("|")[-1].strip()) in ("PASSED", "WEAK", "FAILED")]


def main() -> None:
    if not shutil.which("dieharder"):
        raise SystemExit("This needs the program dieharder. Debian and Ubuntu have a package of that name.")
    rows = []
    for name, layout in LAYOUTS.items():
        first = {test: verdicts(test, *layout) for test in TESTS}
        found = Counter(itertools.chain(*first.values()))
        # A flaw grows with the sample, and chance does not.
        pairs = [zip(first[test], verdicts(test, *layout, 4), strict=True) for test in TESTS if "WEAK" in first[test]]
        again = sum(before == "WEAK" and after != "PASSED" for before, after in itertools.chain(*pairs))
        rows.append([name, *(found[verdict] for verdict in ("PASSED", "WEAK", "FAILED")), again])
        print(*rows[-1], flush=True)
    pages.publish(
        "measurements.md",
        "randomness",
        pages.table(["The words", "Passed", "Weak", "Failed", "Still weak on 4 times the sample"], rows),
    )
