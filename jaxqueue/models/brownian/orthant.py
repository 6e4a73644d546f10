"""Brownian motion in several dimensions, reflected in the orthant."""

from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxqueue import checks
from jaxqueue.caveats import Caveat, Kind
from jaxqueue.distributions import Distribution
from jaxqueue.distributions.base import namespace
from jaxqueue.distributions.families.normal import Normal
from jaxqueue.models.base import Model, Stability
from jaxqueue.models.brownian import complementarity
from jaxqueue.models.brownian.reflected import EULER_BIAS, BrownianRecord, time_grid
from jaxqueue.models.clock import Clock

_ROUNDING = 1e-6  # relative differences below this are lost in float32

State = tuple[list[Array], list[Clock]]
Numbers = ArrayLike | list[Any] | tuple[Any, ...]


class Noise(NamedTuple):
    """Independent motions along fixed directions, which add up to the free motion."""

    directions: Float[Array, "dimension motions"]
    drifts: Float[Array, " motions"]
    variances: Float[Array, " motions"]


class OrthantBrownian(Model):
    """Brownian motion reflected in the orthant, by Euler steps: the heavy-traffic limit of a network of queues.

    Each step adds a normal increment and then `reflection @ push`, where the push is at least 0, keeps every
    level at least 0, and acts only on levels that end at 0. Give any two of `horizon`, `steps` and `step_size`, or
    `step_size` alone for a steady state. The record's fields are the vectors `level` and `regulator` (the pushes so
    far), after each step.

    Derivatives in `drift`, `covariance` and the time are unbiased at any order. Those in `reflection` and `start`
    stop at the first.

    Args:
        drift: The mean change in a unit of time, with one entry for each of at most 4 dimensions.
        covariance: The covariance matrix of that change. It must be positive definite.
        reflection: Column `j` is the direction of the push when level `j` is 0. It must be a P-matrix.
        horizon: The length of time.
        steps: How many steps to take.
        step_size: The time that each takes.
        start: The levels at time 0, or one number for them all.

    Raises:
        ValueError: If shapes differ, the start is negative, the covariance is not positive definite, or
            `reflection` is not a P-matrix.

    Example:
        >>> import jaxqueue as jq
        >>> series = jq.OrthantBrownian(
        ...     drift=[-1.0, 0.2], covariance=[[2, -1], [-1, 2]], reflection=[[1, 0], [-1, 1]], horizon=5.0, steps=50
        ... )
        >>> import jax
        >>> jq.simulate(series, jax.random.key(0)).level.shape
        (50, 2)
    """

    drift: Float[Array, " dimension"]
    covariance: Float[Array, "dimension dimension"]
    reflection: Float[Array, "dimension dimension"]
    step_size: Float[Array, ""]
    start: Float[Array, " dimension"]
    steps: int | None = eqx.field(static=True)
    _noise: Noise = eqx.field(repr=False)
    _solvers: Float[Array, "sets dimension dimension"] = eqx.field(repr=False)

    _length_name: ClassVar[str] = "horizon or steps"
    _nonnegative: ClassVar[bool] = True
    _times_are_inputs: ClassVar[bool] = True
    _growing: ClassVar[tuple[str, ...]] = ("regulator",)

    def __init__(
        self,
        *,
        drift: Numbers,
        covariance: Numbers,
        reflection: Numbers,
        horizon: ArrayLike | None = None,
        steps: int | None = None,
        step_size: ArrayLike | None = None,
        start: Numbers = 0.0,
    ) -> None:
        self.drift = checks.array("drift", drift)
        dimension = _dimension(self.drift)
        self.covariance = _square("covariance", covariance, dimension)
        self.reflection = _square("reflection", reflection, dimension)
        levels = checks.nonnegative("start", start)
        if levels.ndim and len(levels) != dimension:
            raise ValueError(f"start has {len(levels)} entries. Give one number, or {dimension}, as drift has.")
        self.start = levels * np.ones(dimension)
        self.steps, self.step_size = time_grid(horizon, steps, step_size)
        if (known := checks.known(self.covariance)) is not None:
            _require_covariance(known.astype(float))
        if (known := checks.known(self.reflection)) is not None:
            complementarity.require_p_matrix(known.astype(float))
        self._noise, self._solvers = _split(self.drift, self.covariance), complementarity.solvers(self.reflection)

    @property
    def length(self) -> int | None:  # pyright: ignore[reportIncompatibleVariableOverride]
        return self.steps

    def inputs(self) -> list[Distribution]:
        means, deviations = self._noise.drifts * self.step_size, (self._noise.variances * self.step_size) ** 0.5
        return [Normal(means[i, ...], deviations[i, ...]) for i in range(len(means))]

    def init(self) -> State:
        return list(jnp.asarray(self.start)), [Clock.zero() for _ in range(len(self.start))]

    def step(self, state: State, draws: list[Array]) -> tuple[State, BrownianRecord]:
        increments = complementarity.apply(self._noise.directions, draws)
        levels, pushes = complementarity.solve(self._solvers, list(map(jnp.add, state[0], increments)))
        pushed = list(map(Clock.advance, state[1], pushes))
        return (levels, pushed), BrownianRecord(jnp.stack(levels), jnp.stack([total.time for total in pushed]))

    def _is_overloaded(self) -> Any:
        return jnp.any(jnp.linalg.solve(self.reflection, self.drift) >= 0)

    def _stability(self) -> Stability:
        inverse = np.linalg.inv(np.asarray(self.reflection, float))
        drift = np.asarray(self.drift)
        rates = -inverse @ drift  # at which the regulators must grow to cancel the drift
        if np.any(stuck := rates <= 1e-12 * (np.abs(inverse) @ np.abs(drift))):
            i = np.argmax(stuck)
            return Stability(
                refusal=f"There is no steady state: every entry of reflection⁻¹ · drift must be negative, but entry "
                f"{i} is {0.0 - rates[i]:.3g}. Lower the drift, or measure over a finite horizon."
            )
        if not self._is_network():
            return Stability()
        # Each entry of reflection⁻¹ · level is a station's workload, which moves much as one dimension does.
        variances, work = np.diag(inverse @ np.asarray(self.covariance) @ inverse.T), inverse @ np.asarray(self.start)
        return Stability(1 + np.max(2 * variances / rates**2 + work / rates / 4) / float(self.step_size))

    def _is_network(self) -> bool:
        """Whether no push raises another level, which makes a P-matrix an M-matrix."""
        return bool(np.all(np.asarray(self.reflection)[~np.eye(len(self.drift), dtype=bool)] <= 0))

    def _caveats(self) -> list[Caveat]:
        sizes = EULER_BIAS * np.sqrt(np.diag(np.asarray(self.covariance)) * float(self.step_size))
        euler = (
            f"Euler steps shift the levels from those of continuous time, by the order of "
            f"{', '.join(f'{size:.3g}' for size in sizes)} ({EULER_BIAS} · √(variance · step_size)) once they have "
            "met the boundary. Run several step sizes and extrapolate to 0 in √step_size."
        )
        unproved = "With this reflection matrix, reflection⁻¹ · drift < 0 does not prove that a steady state exists."
        doubtful = self.steps is None and len(self.drift) > 2 and not self._is_network()
        return [Caveat(Kind.APPROXIMATE_MODEL, euler), *[Caveat(Kind.NO_STEADY_STATE, unproved)] * doubtful]


def _split(drift: Float[Array, " dimension"], covariance: Float[Array, "dimension dimension"]) -> Noise:
    """Put all that moves with θ into the laws of independent scalars, where scores can reach it.

    A Cholesky factor would move with the covariance, and the step would read it. So the directions are held still,
    and there is one for each free entry of the covariance: the edges of a simplex, eᵢ and eᵢ - eⱼ, in a basis where
    unit variances give today's covariance. Any covariance nearby is then a change of those variances alone.
    """
    xp, axes = namespace(covariance), np.eye(len(drift))
    first, second = np.triu_indices(len(drift), 1)
    edges = np.hstack([axes, axes[:, first] - axes[:, second]])
    gram = edges @ edges.T
    covariance = (covariance + covariance.T) / 2
    held = covariance if xp is np else stop_gradient(covariance)
    basis = xp.linalg.cholesky(held) @ np.linalg.inv(np.linalg.cholesky(gram))
    inverse = xp.linalg.inv(basis)
    # A symmetric matrix weighs eᵢ eᵢᵀ by the sum of row i, and (eᵢ - eⱼ)(eᵢ - eⱼ)ᵀ by minus its entry (i, j).
    left, right = np.vstack([axes, -axes[first]]), np.vstack([np.ones_like(axes), axes[second]])
    change = ((left @ inverse @ (covariance - held)) * (right @ inverse)).sum(axis=1)
    # Of all the drifts that add up, the least in norm gives the quietest score.
    return Noise(basis @ edges, edges.T @ np.linalg.inv(gram) @ inverse @ drift, 1 + change)


def _dimension(drift: Float[Array, "..."]) -> int:
    if not drift.ndim or not drift.size:
        raise ValueError("drift must have one entry for each dimension. For a single number, use jq.ReflectedBrownian.")
    if len(drift) > complementarity.MOST_DIMENSIONS:
        raise ValueError(
            f"drift has {len(drift)} entries, but there may be at most {complementarity.MOST_DIMENSIONS} dimensions, "
            "since each step tries every set of boundaries. For more stations in series, use jq.Line."
        )
    return len(drift)


def _square(name: str, value: Any, dimension: int) -> Float[Array, "dimension dimension"]:
    matrix = checks.array(name, value, rank=2)
    if matrix.shape != (dimension, dimension):
        raise ValueError(f"{name} must have shape {(dimension, dimension)} to match drift, but has {matrix.shape}.")
    return matrix


def _require_covariance(covariance: Float[np.ndarray, "dimension dimension"]) -> None:
    if np.any((variances := np.diag(covariance)) <= 0):
        i = np.argmin(variances)
        raise ValueError(f"covariance must be positive definite, but the variance [{i}, {i}] is {variances[i]:g}.")
    correlation = covariance / np.sqrt(np.outer(variances, variances))
    if np.any(skew := np.abs(correlation - correlation.T) > _ROUNDING):
        i, j = np.argwhere(skew)[0]
        raise ValueError(
            f"covariance must be symmetric, but [{i}, {j}] is {covariance[i, j]:g} and [{j}, {i}] is "
            f"{covariance[j, i]:g}."
        )
    if (least := np.linalg.eigvalsh(correlation)[0]) <= _ROUNDING:
        raise ValueError(
            f"covariance must be positive definite, but its correlation matrix has an eigenvalue of {least:.3g}. "
            "Weaken the correlations, or raise the variances."
        )
