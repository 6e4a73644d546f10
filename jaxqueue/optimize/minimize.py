"""The driver."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import PyTree

from jaxqueue import checks
from jaxqueue.caveats import Caveat, Kind, NotConvergedWarning
from jaxqueue.drivers.parameters import Parameters
from jaxqueue.drivers.run_setup import require_function
from jaxqueue.measures import Measure
from jaxqueue.models import Model
from jaxqueue.optimize import descent, newton
from jaxqueue.optimize.constraints import AtMost, Budget, sort_out
from jaxqueue.optimize.objective import Objective
from jaxqueue.optimize.optimum import Optimum

_VALUE_STEPS = 2**24  # simulated for the final value


def minimize(
    model: Callable[[Any], Model],
    theta0: PyTree,
    measure: Measure | None,
    *,
    cost: Callable[[Any], ArrayLike] | None = None,
    bounds: tuple[PyTree, PyTree] | None = None,
    constraints: Sequence[Budget | AtMost] = (),
    optimizer: Any = None,
    rtol: float = 0.003,
    seed: int = 0,
) -> Optimum:
    """Find a local minimum of the measure's mean plus `cost(theta)`, with a standard error for where it lies.

    The default is a stochastic Newton method. It has no learning rate, and adds paths as it closes in.

    Args:
        model: A function from θ to a model.
        theta0: Where to start: a number, an array, or a pytree of them. It is first moved onto any `Budget`.
        measure: What to minimise, or `None` for the cost alone.
        cost: A function of θ, in `jax.numpy`.
        bounds: `(low, high)`, where each is `None`, a number, or shaped like θ.
        constraints: A list of `Budget` and `AtMost`.
        optimizer: An optax optimiser to use instead, for 400 updates on 1,024 paths each.
        rtol: Stop when each entry's 95% half-width is within this share of its size.
        seed: One seed gives one answer.

    Returns:
        The minimiser with its standard error, the objective there, and the steps that led to it.

    Raises:
        TypeError: If the measure is not a mean, there is nothing to simulate, or the optimiser cannot be used.
        ValueError: If the problem is infeasible or unbounded, or the cost is not finite.

    Example:
        >>> import jaxqueue as jq
        >>> def desk(rate):
        ...     return jq.Queue(arrival=jq.Exponential(rate=1.5), service=jq.Exponential(rate=rate))
        >>> best = jq.minimize(desk, 5.0, jq.SteadyState("sojourn"), cost=lambda rate: 0.1 * rate**2)
        >>> print(f"{best.theta:.1f}", best.converged)
        2.8 True
    """
    require_function(model)
    if not (isinstance(measure, Measure) or (measure is None and cost is not None and constraints)):
        raise TypeError(
            f'measure must be a mean such as jq.Total("wait"), not {measure!r:.60}. For the most throughput, minimise '
            'jq.Last("departure") or jq.SteadyState("cycle_time"). It may be None only with a cost and an AtMost.'
        )
    if not (cost is None or callable(cost)):
        raise TypeError(f"cost must be a function of theta, not {cost!r:.60}.")
    if not (optimizer is None or (hasattr(optimizer, "init") and hasattr(optimizer, "update"))):
        raise TypeError(f"optimizer must be an optax optimiser, such as optax.adam(0.05), not {optimizer!r:.60}.")
    if optimizer is None and _is_network(theta0):
        raise ValueError(
            "theta0 holds a neural network, whose best weights are not one point, so Newton's method would never "
            "settle. Pass optimizer=optax.adam(0.01), or train it with jq.expectation."
        )
    parameters, rtol = Parameters(theta0, "theta0"), float(checks.positive("rtol", rtol, rank=0))
    objective = Objective(
        model, parameters, measure, cost, *sort_out(parameters, bounds, constraints), checks.seed(seed)
    )
    if not objective.oracles:
        raise TypeError("There is nothing to simulate. Give a measure, or an AtMost.")
    theta, stderr, trouble = (
        newton.search(objective, rtol) if optimizer is None else descent.search(objective, optimizer, rtol)
    )
    if trouble:
        warnings.warn(trouble, NotConvergedWarning, stacklevel=2)
    value, value_stderr, caveats = _assess(objective, theta)
    return Optimum(
        parameters.unflatten(theta),
        parameters.moving(stderr),
        value,
        value_stderr,
        not trouble,
        tuple(objective.history),
        tuple(dict.fromkeys([*[Caveat(Kind.NOT_CONVERGED, trouble)] * bool(trouble), *caveats])),
        _names=parameters.names,
    )


def _is_network(theta: PyTree) -> bool:
    """Whether it has a hidden layer. A single linear layer is an ordinary set of parameters."""

    def has_hidden_layer(node: Any) -> bool:
        return isinstance(node, eqx.nn.MLP) and node.depth > 0

    return any(map(has_hidden_layer, jax.tree.leaves(theta, is_leaf=has_hidden_layer)))


def _assess(objective: Objective, theta: np.ndarray) -> tuple[float, float, list[Caveat]]:
    """The objective on fresh paths, and the caveats that hold at this θ."""
    value, stderr, caveats = objective.cost(theta).value, 0.0, objective.build(theta)._caveats()
    if objective.main:
        group = objective.main.run(theta, 0, max(_VALUE_STEPS // objective.main.length, 2048))
        summary = group.run(group.tally.paths)[0]
        value, stderr = value + float(summary.mean[0][0]), float(summary.stderr[0][0])
        caveats += group.caveats(0)
    for oracle in objective.oracles:
        try:
            caveats += [*oracle.caveats, *oracle.choose(theta, 1).caveats]
        except ValueError:
            kink = f"{oracle.measure} has no unbiased gradient at this θ, which may lie on a kink."
            caveats.append(Caveat(Kind.NOT_SMOOTH, kink))
    return value, stderr, caveats
