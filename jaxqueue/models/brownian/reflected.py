"""Brownian motion reflected at zero."""

from typing import Any, ClassVar, Literal, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxqueue import checks
from jaxqueue.caveats import Caveat, Kind
from jaxqueue.distributions import Distribution, Exponential
from jaxqueue.distributions.base import Branch, namespace
from jaxqueue.distributions.drawing import Draw
from jaxqueue.distributions.families.normal import Normal
from jaxqueue.models.base import Stability
from jaxqueue.models.brownian.bridge import Dip, dip_and_rise
from jaxqueue.models.clock import Clock
from jaxqueue.models.walk import Pivot, Walk, lift

EULER_BIAS = 0.5826  # -ζ(1/2) / √(2π), in deviations of one step


class BrownianRecord(NamedTuple):
    """The path after a step.

    Attributes:
        level: Where it is.
        regulator: How far the reflection has pushed it up so far.
    """

    level: Float[Array, "..."]
    regulator: Float[Array, "..."]


class ReflectedBrownian(Walk):
    """Brownian motion with drift, reflected at zero: the heavy-traffic limit of a queue's work.

    Give any two of `horizon`, `steps` and `step_size`, or `step_size` alone for a steady state. The record's
    fields are `level` and `regulator`, after each step.

    Args:
        drift: The mean change in a unit of time.
        volatility: The standard deviation of that change.
        horizon: The length of time.
        steps: How many steps to take.
        step_size: The time that each takes.
        start: The level at time 0.
        scheme: `"euler"` reflects at the end of each step, which is a Lindley step, and leaves the level low by
            about `0.5826 · volatility · √step_size`. `"bridge"` also draws the lowest point within each step,
            and is exact at any step size.

    Raises:
        ValueError: If the volatility is not positive, the start is negative, or the scheme is unknown.

    Example:
        >>> import jaxqueue as jq
        >>> def motion(drift):
        ...     return jq.ReflectedBrownian(drift=drift, volatility=1.0, horizon=5.0, steps=2, scheme="bridge")
        >>> result = jq.derivatives(motion, -0.5, jq.Last("level"))
        >>> print(abs(result.mean[2] - 2.0717) < 4 * result.stderr[2] < 0.1)
        True
    """

    drift: Float[Array, "..."]
    volatility: Float[Array, "..."]
    step_size: Float[Array, ""]
    start: Float[Array, ""]
    steps: int | None = eqx.field(static=True)
    scheme: Literal["euler", "bridge"] = eqx.field(static=True)

    _length_name: ClassVar[str] = "horizon or steps"
    _nonnegative: ClassVar[bool] = True
    _growing: ClassVar[tuple[str, ...]] = ("regulator",)
    _level_fields: ClassVar[tuple[str, ...]] = ("level",)

    def __init__(
        self,
        *,
        drift: ArrayLike,
        volatility: ArrayLike,
        horizon: ArrayLike | None = None,
        steps: int | None = None,
        step_size: ArrayLike | None = None,
        start: ArrayLike = 0.0,
        scheme: Literal["euler", "bridge"] = "euler",
    ) -> None:
        self.drift, self.volatility = checks.array("drift", drift), checks.positive("volatility", volatility)
        self.start = checks.nonnegative("start", start, rank=0)
        self.steps, self.step_size = time_grid(horizon, steps, step_size)
        checks.one_of("scheme", scheme, ["euler", "bridge"])
        self.scheme = scheme
        for name, value in {"drift": self.drift, "volatility": self.volatility}.items():
            if value.ndim and len(value) != self.steps:
                raise ValueError(f"{name} has {len(value)} entries. Give one number, or one for each of the steps.")

    @property
    def length(self) -> int | None:  # pyright: ignore[reportIncompatibleVariableOverride]
        return self.steps

    def inputs(self) -> dict[str, Distribution]:
        increment = Normal(self.drift * self.step_size, self.volatility * self.step_size**0.5)
        if self.scheme == "euler":
            return {"increment": increment}
        return {"increment": increment, "depth": Exponential(mean=2 * increment.deviation**2)}

    def init(self) -> tuple[Array, Clock]:
        return jnp.asarray(self.start), Clock.zero()

    def _free(self, state: tuple[Array, Clock], draws: dict[str, Array]) -> Array:
        return state[0] + draws["increment"] if self.scheme == "euler" else state[0] - dip_and_rise(*_pair(draws))[0]

    def _settle(self, state: tuple[Array, Clock], draws: dict[str, Array], level: Array) -> tuple[Any, BrownianRecord]:
        pushed = state[1].advance(lift(level, self._free(state, draws)))
        level = level if self.scheme == "euler" else level + dip_and_rise(*_pair(draws))[1]
        return (level, pushed), BrownianRecord(level, pushed.time)

    def _pivots(self) -> tuple[Pivot, ...]:
        return (
            (Pivot("increment", +1),)
            if self.scheme == "euler"
            else (Pivot("depth", -1, highest_order=2, from_uniform=False),)
        )

    def _threshold(self, pivot: Pivot, state: tuple[Array, Clock], draws: dict[str, Array]) -> Array:
        return -pivot.sign * state[0]

    def _pasts(self, state: tuple[Array, Clock], level: Array) -> dict[str, Array]:
        return dict.fromkeys(("increment", "depth"), state[0])

    def _pivot_laws(self, pivot: Pivot, draws: dict[str, Draw]) -> list[Branch]:
        if self.scheme == "euler":
            return super()._pivot_laws(pivot, draws)
        increment: Any = draws["increment"].branches[0].law
        rise = dip_and_rise(*(stop_gradient(draw.value()) for draw in _pair(draws)))[1]
        return [Branch(Dip(increment, rise))]

    def _is_overloaded(self) -> Any:
        return self.drift >= 0

    def _stability(self) -> Stability:
        if (drift := float(self.drift)) >= 0:
            return Stability(
                refusal=f"The drift is {drift:g}. At 0 or more the level wanders off, so it has no steady state. "
                "Make the drift negative, or measure over a finite horizon."
            )
        return Stability(float(self._relaxation()))

    def _relaxation(self) -> Any:
        xp = namespace(self)
        fall = xp.where(self.drift < 0, -self.drift, 1.0)
        time = 2 * self.volatility**2 / fall**2 + self.start / fall / 4
        return xp.where(self.drift < 0, 1 + time / self.step_size, xp.inf)

    def _caveats(self) -> list[Caveat]:
        bias = EULER_BIAS * float(np.max(self.volatility)) * float(self.step_size) ** 0.5
        euler = (
            f"Euler steps leave the level below that of continuous time, by about {bias:.3g} "
            f'({EULER_BIAS} · volatility · √step_size) once it has met the boundary. scheme="bridge" has no such bias.'
        )
        return [Caveat(Kind.APPROXIMATE_MODEL, euler)] * (self.scheme == "euler")


def _pair(draws: dict[str, Any]) -> tuple[Any, Any]:
    return draws["increment"], draws["depth"]


def time_grid(horizon: Any, steps: Any, step_size: Any) -> tuple[int | None, Float[Array, ""]]:
    """The number of steps and their size."""
    given = sum(value is not None for value in (horizon, steps, step_size))
    if given != 2 and not (given == 1 and step_size is not None):
        raise TypeError("Give any two of horizon=, steps= and step_size=, or step_size= alone for a steady state.")
    steps = None if steps is None else checks.count("steps", steps)
    if horizon is None:
        return steps, checks.positive("step_size", step_size, rank=0)
    horizon = checks.positive("horizon", horizon, rank=0)
    if steps is None:
        ratio = checks.known(horizon / checks.positive("step_size", step_size, rank=0))
        if ratio is None or checks.is_traced((horizon, step_size)):
            raise TypeError("The number of steps cannot depend on theta. Give steps= with horizon= or step_size=.")
        if abs(ratio - (steps := round(float(ratio)))) > 1e-6 * ratio:
            raise ValueError(f"horizon / step_size is {ratio:g}, and must be a whole number. Give steps= instead.")
    return checks.count("steps", steps), horizon / steps
