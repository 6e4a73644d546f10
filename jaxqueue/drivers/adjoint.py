"""The basic adjoint relationship, as a check on a simulated steady state."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxqueue import checks
from jaxqueue.calculus import smoothness
from jaxqueue.calculus.intervals import Interval
from jaxqueue.caveats import Caveat, Kind
from jaxqueue.drivers.derivatives import derivatives
from jaxqueue.drivers.result import Result
from jaxqueue.engine.stopping import DEFAULT_PATHS
from jaxqueue.measures import SteadyState
from jaxqueue.models import ReflectedBrownian

Function = Callable[[Float[Array, ""]], Float[Array, ""]]


def adjoint_residual(
    model: ReflectedBrownian,
    test_function: Function,
    *,
    drift: ArrayLike | None = None,
    paths: int = DEFAULT_PATHS,
    seed: int = 0,
) -> Result:
    """Estimate how far a model's steady state is from satisfying the basic adjoint relationship.

        residual = E[volatility² · f''(level) / 2 + drift · f'(level)] - drift · f'(0)

    By Itô's formula this is 0 in the steady state of reflected Brownian motion, and under no other law is it 0
    for every `f`. A linear `f` gives 0 under any law, and so checks nothing.

    Args:
        model: The motion to simulate. Its length is not used. Euler steps leave a residual, and the bridge none.
        test_function: `f`, from one level to one number, written with `jax.numpy`. Its slope must be continuous.
        drift: A drift to claim in the formula, in place of the model's own. The simulation does not change.
        paths: How many paths to simulate.
        seed: One seed gives one answer.

    Returns:
        A result of order 0: the residual is `mean[0]`, and its standard error `stderr[0]`.

    Raises:
        TypeError: If the model is not a `ReflectedBrownian`.
        ValueError: If its drift is not negative, so that it has no steady state.

    Example:
        >>> import jaxqueue as jq
        >>> motion = jq.ReflectedBrownian(drift=-0.5, volatility=1.0, step_size=2.0, scheme="bridge")
        >>> result = jq.adjoint_residual(motion, lambda level: level**2)
        >>> print(abs(result.mean[0]) < 4 * result.stderr[0] < 0.01)
        True
    """
    if not isinstance(model, ReflectedBrownian):
        raise TypeError(f"model must be a jq.ReflectedBrownian, not a {type(model).__name__}.")
    own = checks.array("A steady state's drift", model.drift, rank=0)
    claimed = float(own if drift is None else checks.array("drift", drift, rank=0))
    variance = float(checks.array("A steady state's volatility", model.volatility, rank=0)) ** 2
    slope, at_zero = _slope(test_function)

    def residual(step: Any) -> Float[Array, ""]:
        first, second = jax.jvp(slope, (step.level,), (jnp.ones_like(step.level),))
        return variance * second / 2 + claimed * (first - at_zero)

    result = derivatives(lambda _: model, 0.0, SteadyState(residual), order=0, paths=paths, seed=seed)
    caveats = (*_rough(test_function), *result.caveats)
    return replace(result, caveats=caveats, _title=f"Adjoint residual at drift {claimed:g}")


def _rough(function: Function) -> list[Caveat]:
    """A caveat and not a refusal, since a function such as `maximum(level - 1, 0) ** 2` looks rough and is sound."""
    level = smoothness.Facts(moves=True, range=Interval(0.0, np.inf), random=True, degree=1.0)
    (facts,) = smoothness.read(jax.make_jaxpr(function)(0.0), [level], poles=False)
    caveat = Caveat(
        Kind.NOT_SMOOTH,
        f"The test function may have a kink or a jump, from `{facts.cause}`. Autodiff misses their terms, so the "
        "residual is 0 in the right steady state only if the function and its slope are continuous.",
    )
    return [caveat] * (facts.roughness > smoothness.Roughness.SMOOTH)


def _slope(function: Function) -> tuple[Function, float]:
    """The function's derivative, and its value at 0."""
    if not callable(function):
        raise TypeError(f"test_function must be a function such as `lambda level: level**2`, not {function!r:.60}.")
    if getattr(jax.eval_shape(function, 0.0), "shape", None) != ():
        raise TypeError("test_function must return one number. Call adjoint_residual once for each function.")

    def slope(level: Float[Array, ""]) -> Float[Array, ""]:
        return jax.jvp(lambda x: jnp.asarray(function(x), float), (level,), (jnp.ones_like(level),))[1]

    at_zero = float(slope(jnp.zeros(())))
    if not np.isfinite(at_zero):
        raise ValueError(f"test_function needs a finite slope at 0, but it is {at_zero:g}. Choose a smoother one.")
    return slope, at_zero
