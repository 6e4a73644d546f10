"""How many customers each optimiser simulates before its cost stays within 0.1% of the best, judged exactly."""

import contextlib
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from scipy import linalg, optimize

import jaxqueue as jq
from experiments import pages
from jaxqueue.drivers.parameters import Parameters
from jaxqueue.optimize import newton
from jaxqueue.optimize.constraints import sort_out
from jaxqueue.optimize.objective import Objective
from tests.optimize import problems

SEEDS, TOLERANCE, LOWEST = 15, 1e-3, 0.05
HORIZON = 2**15  # paths
RATES, BATCHES, SAMPLES = (0.01, 0.03, 0.1, 0.3, 1.0), (4, 16, 64), (256, 512, 1024, 2048, 4096)

Trace = tuple[Any, Any]  # the paths simulated by each iterate, and the iterates


class Problem(NamedTuple):
    name: str
    model: Callable[[Any], jq.Model]
    start: np.ndarray
    measure: jq.Measure
    of_record: Callable[[Any], Any]  # the same measure, for `simulate`
    exact: Callable[[Any], Any]
    cost: Callable[[Any], Any] = lambda theta: 0.0
    total: float | None = None

    @property
    def constraints(self) -> list[jq.Budget]:
        return [jq.Budget(self.total)] if self.total else []

    def loss(self, theta: jax.Array, keys: jax.Array) -> jax.Array:
        paths = jax.vmap(lambda key: self.of_record(jq.simulate(self.model(theta), key, order=1)))(keys)
        return paths.mean() + self.cost(theta)

    def along(self, change: jax.Array) -> jax.Array:
        return change - change.mean() if self.total else change

    def allowed(self, theta: jax.Array) -> jax.Array:
        if not self.total:
            return jnp.maximum(theta, LOWEST)
        return LOWEST + optax.projections.projection_simplex(theta - LOWEST, self.total - LOWEST * len(theta))


PROBLEMS = [
    Problem(
        "Six appointments",
        problems.book,
        np.ones(5),
        problems.WAIT_AND_IDLE,
        lambda record: jnp.sum(record.wait + record.idle),
        problems.book_cost,
    ),
    Problem(
        "Service rate",
        lambda rate: problems.desk(rate[0], 20),
        np.array([5.0]),
        jq.Average("sojourn"),
        lambda record: record.sojourn.mean(),
        lambda rate: problems.desk_sojourn(rate[..., 0], 20) + 0.1 * rate[..., 0] ** 2,
        lambda rate: 0.1 * rate[0] ** 2,
    ),
    Problem(
        "Line balance",
        problems.line,
        np.ones(3),
        jq.Last("departure"),
        lambda record: record.departure[-1],
        problems.line_makespan,
        total=3.0,
    ),
]


def needed(problem: Problem, traces: Sequence[Trace]) -> float:
    """The median over seeds of the customers simulated by the iterate after the last one that misses."""
    counts = []
    for paths, thetas in traces:
        near = problem.exact(np.asarray(thetas, float)) <= best(problem.name) * (1 + TOLERANCE)
        stays = np.logical_and.accumulate(near[::-1])[::-1]
        counts.append(np.min(np.asarray(paths, float)[stays], initial=np.inf))
    return float(np.median(counts)) * problem.model(problem.start).length


@functools.cache
def best(name: str) -> float:
    (problem,) = (problem for problem in PROBLEMS if problem.name == name)
    return problem.exact(problems.solve(problem.exact, problem.start, problem.total))


def from_history(problem: Problem, history: Sequence[Any]) -> Trace:
    length = problem.model(problem.start).length
    return [step.simulated / length for step in history], [step.theta for step in history]


def default(problem: Problem) -> tuple[float, str]:
    options = {"cost": problem.cost, "bounds": (LOWEST, None), "constraints": problem.constraints, "rtol": 0.01}
    runs = [jq.minimize(problem.model, problem.start, problem.measure, seed=seed, **options) for seed in range(SEEDS)]
    return needed(problem, [from_history(problem, run.history) for run in runs]), ""


def arguments(problem: Problem) -> tuple:
    parameters = Parameters(problem.start, "theta0")
    where = sort_out(parameters, (LOWEST, None), problem.constraints)
    return problem.model, parameters, problem.measure, problem.cost, *where


class Plain(Objective):
    """With autodiff's Hessian the stopping test may never pass, so this stops at the horizon."""

    def sample(self, theta: np.ndarray, paths: int, *, curvature: bool = True) -> Any:
        if self.steps > HORIZON * self.main.length:
            raise StopIteration
        self.main.choices[2] = self.main.choices[1]._replace(method=jq.IPA())
        return super().sample(theta, paths)


def autodiff_newton(problem: Problem) -> tuple[float, str]:
    traces = []
    for seed in range(SEEDS):
        objective = Plain(*arguments(problem), seed)
        with contextlib.suppress(StopIteration):
            newton.search(objective, 0.01)
        traces.append(from_history(problem, objective.history))
    return needed(problem, traces), ""


def independent(problem: Problem) -> tuple[float, str]:
    traces = []
    for seed in range(SEEDS):
        objective = Objective(*arguments(problem), seed)
        objective.main.on_net = False
        newton.search(objective, 0.01)
        traces.append(from_history(problem, objective.history))
    return needed(problem, traces), ""


def tuned(problem: Problem, optimizer: Callable[[Any], Any], gradient: Callable, runs: int) -> tuple[float, str]:
    """The best of all rates and batches. The answer at each update is the mean of the latter half so far."""

    def descend(batch: int, rate: jax.Array, key: jax.Array) -> jax.Array:
        method, start = optimizer(lambda count: rate / jnp.sqrt(1 + count / 10)), jnp.asarray(problem.start)

        def update(carry: Any, count: jax.Array) -> Any:
            (theta, state), keys = carry, jax.random.split(jax.random.fold_in(key, count), batch + 1)
            change, state = method.update(problem.along(gradient(theta, keys, count)), state)
            theta = problem.allowed(theta + change)
            return (theta, state), theta

        return jax.lax.scan(update, (start, method.init(start)), jnp.arange(HORIZON // batch // runs))[1]

    results = []
    for batch in BATCHES:
        every = jax.vmap(jax.vmap(functools.partial(descend, batch), (None, 0)), (0, None))
        iterates = np.asarray(jax.jit(every)(jnp.array(RATES), jax.random.split(jax.random.key(batch), SEEDS)), float)
        sums = np.insert(iterates.cumsum(2), 0, 0, axis=2)
        ends = np.unique(np.geomspace(1, iterates.shape[2], 60).round().astype(int))
        averages = (sums[:, :, ends] - sums[:, :, ends // 2]) / (ends - ends // 2)[:, None]
        for rate, seeds in zip(RATES, averages, strict=True):
            count = needed(problem, [(ends * batch * runs, thetas) for thetas in seeds])
            results.append((count, f"rate {rate}, batch {batch}"))
    return min(results)


def adam(problem: Problem) -> tuple[float, str]:
    return tuned(problem, optax.adam, lambda theta, keys, _: jax.grad(problem.loss)(theta, keys[1:]), runs=1)


def spsa(problem: Problem) -> tuple[float, str]:
    def gradient(theta: jax.Array, keys: jax.Array, count: jax.Array) -> jax.Array:
        """Each path has its own perturbation, and both of its runs share their random numbers."""
        reach = 0.1 / (1 + count) ** 0.101

        def one(signs: jax.Array, key: jax.Array) -> jax.Array:
            ends = jnp.maximum(theta + jnp.array([[reach], [-reach]]) * problem.along(signs), LOWEST / 2)
            up, down = jax.vmap(problem.loss, (0, None))(ends, key[None])
            return (up - down) / (2 * reach) * signs

        return jax.vmap(one)(jax.random.rademacher(keys[0], (len(keys) - 1, len(theta)), float), keys[1:]).mean(0)

    return tuned(problem, optax.sgd, gradient, runs=2)


def quasi_newton(problem: Problem) -> tuple[float, str]:
    """SLSQP, which is BFGS with bounds and a budget, on the best of five sample sizes. Every evaluation counts."""
    evaluate = jax.jit(jax.value_and_grad(problem.loss))
    budget = [optimize.LinearConstraint(np.ones(3), problem.total, problem.total)] if problem.total else []

    def trace(paths: int, seed: int) -> Trace:
        blocks, spent, steps = list(jax.random.split(jax.random.key(seed), (paths // 256, 256))), [0], []

        def function(theta: np.ndarray) -> tuple[float, np.ndarray]:
            values, gradients = zip(*(evaluate(theta, keys) for keys in blocks), strict=True)
            spent[0] += paths
            return np.mean(values, dtype=float), np.mean(gradients, 0, dtype=float)

        options = {"bounds": [(LOWEST, None)] * len(problem.start), "constraints": budget, "tol": 1e-5}
        note = lambda theta: steps.append((spent[0], theta.copy()))  # noqa: E731
        optimize.minimize(function, problem.start, jac=True, method="SLSQP", callback=note, **options)
        return tuple(zip(*steps, strict=True))

    return min((needed(problem, [trace(n, seed) for seed in range(SEEDS)]), f"{n:,} paths") for n in SAMPLES)


def floor(problem: Problem) -> tuple[float, str]:
    """The median for one Newton step from the optimum itself: what the gradient's noise alone costs."""
    theta = problems.solve(problem.exact, problem.start, problem.total)
    objective = Objective(*arguments(problem), 0)
    (local,) = objective.sample(theta, 2**18)
    free = linalg.null_space(np.ones((1, len(theta)))) if problem.total else np.eye(len(theta))
    noise = np.random.default_rng(0).multivariate_normal(0 * theta, local.covariance[1:, 1:] * 2**18, 10**5) @ free
    excess = np.sum(noise @ np.linalg.inv(free.T @ local.hessian @ free) * noise, axis=1) / 2
    return np.median(excess) / (TOLERANCE * best(problem.name)) * problem.model(theta).length, ""


METHODS = {
    "Default": default,
    "The default, on independent paths": independent,
    "Tuned Adam": adam,
    "Tuned SPSA": spsa,
    "Newton with autodiff's Hessian": autodiff_newton,
    "Quasi-Newton on a fixed sample": quasi_newton,
    "Noise floor of independent paths": floor,
}


def cell(count: float, setting: str) -> str:
    return "not reached" if count == np.inf else f"{float(f'{count:.2g}'):,.0f}" + f" ({setting})" * bool(setting)


def main() -> None:
    counts = {name: [method(problem) for problem in PROBLEMS] for name, method in METHODS.items()}
    rows = [[name, *(cell(*result) for result in results)] for name, results in counts.items()]
    ratios = [ours[0] / theirs[0] for ours, theirs in zip(counts["Default"], counts["Tuned Adam"], strict=True)]
    rows.append(["Default ÷ tuned Adam", *(f"{ratio:.2f}" for ratio in ratios)])
    pages.publish("measurements.md", "race", pages.table(["Method", *(one.name for one in PROBLEMS)], rows))
