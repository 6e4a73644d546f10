"""jaxqueue beside hand-written code, in one run. Each rival's answer is checked before any is timed."""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

import jaxqueue as jq
from experiments import pages, timing
from experiments.peers import mm1, others, vector_c

MEAN, PATHS, CUSTOMERS = 0.7, 16_384, 1000
MANY = 131_072  # paths, for the fastest rivals
PLAIN, WAIT = jq.Leibniz(control_variates=False), jq.Average("wait")


def queue(mean: Any, customers: int = CUSTOMERS) -> jq.Queue:
    return jq.Queue(arrival=jq.Exponential(mean=1.0), service=jq.Exponential(mean=mean), customers=customers)


@functools.cache
def exact() -> np.ndarray:
    def wait(mean: Any) -> Any:
        return jq.exact.mm1_wait(arrival_rate=1.0, service_rate=1 / mean, customers=CUSTOMERS).mean()

    with jax.enable_x64(True):
        return np.array([f(MEAN) for f in (wait, jax.jacfwd(wait), jax.jacfwd(jax.jacfwd(wait)))])


def summary(answer: Any) -> np.ndarray:
    """The means and their standard errors."""
    if isinstance(answer, jq.Result):
        return answer.to_frame()[["mean", "stderr"]].to_numpy().T
    return np.array([answer.mean(0), answer.std(0, ddof=1) / np.sqrt(len(answer))])


def require_agreement(name: str, answer: Any, truth: np.ndarray, error: Any = 0.0) -> None:
    mean, stderr = summary(answer)
    if not np.all(np.abs(mean - truth[: len(mean)]) < 4.5 * np.hypot(stderr, error)):
        raise SystemExit(f"{name} gives {mean} ± {stderr}, which is not {truth}.")


def queue_costs(only: Sequence[str] = (), rounds: int = 7) -> tuple[dict[str, float], dict[str, float]]:
    """Each rival's nanoseconds a customer, and its seconds of compiling."""

    def ours(x64: bool, order: int = 2) -> jq.Result:
        with jax.enable_x64(x64):
            return jq.derivatives(queue, MEAN, WAIT, order=order, method=PLAIN, paths=MANY)

    peers = {
        **({"C, vectorised by hand, float32": (vector_c.with_c, MANY)} if vector_c.is_at_hand() else {}),
        "Numba, float64": (mm1.with_numba, MANY),
        "Numba across paths, float32": (mm1.with_numba_across_paths, PATHS),
        "NumPy, float64": (mm1.with_numpy, PATHS),
        "`vmap` of `scan`, float32": (mm1.with_plain_jax, PATHS // 4),
        "SimPy (value only)": (mm1.with_simpy, 24),
        "Ciw (value only)": (mm1.with_ciw, 16),
    }
    rivals = {
        "jaxqueue, float32": lambda: ours(False),
        "jaxqueue, float64": lambda: ours(True),
        "jaxqueue, float32 (value only)": lambda: ours(False, 0),
        **{name: functools.partial(run, MEAN, paths, CUSTOMERS) for name, (run, paths) in peers.items()},
    }
    rivals = {name: rivals[name] for name in only or rivals}
    timings = timing.interleave(rivals, rounds, check=lambda name, answer: require_agreement(name, answer, exact()))
    cost = {name: t.best * 1e9 / CUSTOMERS / peers.get(name, (None, MANY))[1] for name, t in timings.items()}
    return cost, {name: max(t.first - t.best, 0) for name, t in timings.items()}


def queue_table() -> str:
    cost, compiling = queue_costs()
    rows = [
        (
            name,
            f"{cost[name]:,.{2 if cost[name] < 10 else 0}f}",
            f"{cost['Numba, float64'] / cost[name]:.2g}",
            f"{compiling[name]:.1f}",
        )
        for name in cost
    ]
    return pages.table(["Code", "ns a customer", "Speed over Numba's", "Compile (s)"], rows)


def models_table() -> str:
    def line(means: Any) -> jq.Line:
        return jq.Line(services=[jq.Exponential(mean=mean) for mean in means], jobs=200)

    def motion(theta: Any) -> jq.ReflectedBrownian:
        return jq.ReflectedBrownian(drift=theta[0], volatility=theta[1], step_size=0.1, steps=1000)

    means, theta = np.linspace(0.9, 1.1, 10), np.array([-0.5, 1.0])
    cases = {
        "Ten stations, 200 jobs: makespan and gradient": (
            lambda: jq.derivatives(line, means, jq.Last("departure"), order=1, paths=PATHS),
            lambda: others.line(means, PATHS, 200),
        ),
        "1,000 Euler steps: last level and Hessian": (
            lambda: jq.derivatives(motion, theta, jq.Last("level"), paths=PATHS),
            lambda: others.euler(*theta, PATHS, 0.1, 1000),
        ),
    }
    rows = []
    for name, (ours, theirs) in cases.items():
        truth = summary(theirs())
        timings = timing.interleave(
            {"jaxqueue": ours, "Numba": theirs}, 7, lambda name, answer, t=truth: require_agreement(name, answer, *t)
        )
        ours, theirs = (t.best for t in timings.values())
        rows.append([name, f"{ours * 1e3:.0f}", f"{theirs * 1e3:.0f}", f"{theirs / ours:.2g}"])
    return pages.table(["16,384 paths", "jaxqueue, float32 (ms)", "Numba (ms)", "Speed over Numba's"], rows)
