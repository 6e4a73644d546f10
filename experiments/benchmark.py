"""M/M/1's average wait and two derivatives, by jaxqueue and by its peers, in one run."""

import functools
from typing import Any

import jax
import numpy as np

import jaxqueue as jq
from experiments import pages, timing
from experiments.peers import mm1

MEAN, PATHS, CUSTOMERS = 0.7, 16_384, 1000


def queue(mean: Any) -> jq.Queue:
    return jq.Queue(arrival=jq.Exponential(mean=1.0), service=jq.Exponential(mean=mean), customers=CUSTOMERS)


def ours(x64: bool) -> jq.Result:
    with jax.enable_x64(x64):
        return jq.derivatives(queue, MEAN, jq.Average("wait"), method=jq.Leibniz(control_variates=False), paths=PATHS)


@functools.cache
def exact() -> list[float]:
    def wait(mean: Any) -> Any:
        return jq.exact.mm1_wait(arrival_rate=1.0, service_rate=1 / mean, customers=CUSTOMERS).mean()

    with jax.enable_x64(True):
        return [float(f(MEAN)) for f in (wait, jax.jacfwd(wait), jax.jacfwd(jax.jacfwd(wait)))]


def agree(name: str, answer: Any) -> None:
    if isinstance(answer, jq.Result):
        mean, stderr = np.array(answer.mean), np.array(answer.stderr)
    else:
        mean, stderr = answer.mean(0), answer.std(0, ddof=1) / np.sqrt(len(answer))
    if not np.all(np.abs(mean - exact()[: len(mean)]) < 4.5 * stderr):
        raise SystemExit(f"{name} gives {mean} ± {stderr}, and the exact answer is {exact()}.")


def main() -> None:
    peers = {
        "Numba, float64": (mm1.with_numba, PATHS),
        "`vmap` of `scan`, float32": (mm1.with_plain_jax, PATHS),
        "NumPy, float64": (mm1.with_numpy, PATHS),
        "SimPy (value only)": (mm1.with_simpy, 32),
        "Ciw (value only)": (mm1.with_ciw, 16),
    }
    rivals = {"jaxqueue, float32": lambda: ours(False), "jaxqueue, float64": lambda: ours(True)}
    rivals |= {name: functools.partial(run, MEAN, paths, CUSTOMERS) for name, (run, paths) in peers.items()}
    timings = timing.interleave(rivals, rounds=7, check=agree)
    cost = {name: t.best * 1e9 / CUSTOMERS / peers.get(name, (None, PATHS))[1] for name, t in timings.items()}
    rows = [
        (
            name,
            f"{cost[name]:,.1f}",
            f"{cost['Numba, float64'] / cost[name]:.2g}",
            f"{max(t.first - t.best, 0):.1f}",
        )
        for name, t in timings.items()
    ]
    pages.publish(
        "performance.md",
        "mm1",
        pages.table(["Code", "ns a customer", "Speed over Numba's", "Compile (s)"], rows),
    )


if __name__ == "__main__":
    main()
