"""Local quadratic models of the objective and the constraints, from fresh paths."""

import contextlib
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxqueue.calculus import monomials
from jaxqueue.caveats import Caveat, Kind, Refusal
from jaxqueue.distributions.drawing import count_uniforms
from jaxqueue.drivers.measuring import means
from jaxqueue.drivers.measuring.means import Means, Request
from jaxqueue.drivers.measuring.steady_state import means_of
from jaxqueue.engine.streams import SOBOL_PATHS
from jaxqueue.estimators.analysis import precision
from jaxqueue.estimators.analysis.analysis import Analysis
from jaxqueue.estimators.choice import Choice
from jaxqueue.measures import Measure
from jaxqueue.models import Model
from jaxqueue.optimize.constraints import Region

_SHARED = SOBOL_PATHS  # up to this many paths, the Hessian comes from the gradient's own paths
WIDE = 256  # parameters, past which a Hessian costs too much
_SMALL = 12  # parameters, for which the covariances of a Hessian's entries are cheap
_DIMENSIONS = 128  # uniforms on a path, up to which those shared paths come from a `SobolStream`
_DIFFERENCED = Caveat(
    Kind.FALLBACK,
    "No method gives an unbiased Hessian here, so it came from differences of gradients. That does not bias the "
    "optimum, but its standard error is less exact.",
)
_NO_HESSIAN = Caveat(
    Kind.FALLBACK,
    f"With over {WIDE} parameters there is no Hessian of the paths. With an optimizer, theta's standard error is "
    "only how far the last updates wandered.",
)


class Local(NamedTuple):
    """A function near one θ. `first` is its value and then its gradient."""

    first: Float[np.ndarray, " 1+parameters"]
    covariance: Float[np.ndarray, "1+parameters 1+parameters"]
    hessian: Float[np.ndarray, "parameters parameters"]
    hessian_variance: Float[np.ndarray, "parameters parameters"]

    @property
    def value(self) -> float:
        return float(self.first[0])

    @property
    def gradient(self) -> Float[np.ndarray, " parameters"]:
        return self.first[1:]

    def plus(self, other: "Local") -> "Local":
        return Local(*(a + b for a, b in zip(self, other, strict=True)))


def constant(value: float, parameters: int) -> Local:
    square = np.zeros((parameters, parameters))
    return Local(np.r_[value, np.zeros(parameters)], np.zeros((parameters + 1,) * 2), square, square)


class Cost:
    """The user's function of θ, which has no noise."""

    def __init__(self, function: Callable[[Array], Any]) -> None:
        def scalar(theta: Array) -> Array:
            value = jnp.asarray(function(theta), float)
            if value.shape:
                raise ValueError(f"cost must return one number, but returned shape {value.shape}.")
            return value

        self._expand = jax.jit(lambda theta: (*jax.value_and_grad(scalar)(theta), jax.hessian(scalar)(theta)))

    def __call__(self, theta: np.ndarray) -> Local:
        def expand() -> list[np.ndarray]:
            precision.require_range(precision.bits(theta), 3)  # the Hessian of a reciprocal
            return [np.asarray(part, float) for part in self._expand(theta)]

        try:
            value, gradient, hessian = precision.enough(expand)
        except jax.errors.JAXTypeError as error:
            raise TypeError("cost must be written in jax.numpy, so that it can be differentiated.") from error
        if not all(np.all(np.isfinite(part)) for part in (value, gradient, hessian)):
            raise ValueError(f"cost or its derivatives are NaN or infinite at {theta}. Fix it, or bound theta away.")
        return constant(0.0, len(theta))._replace(first=np.r_[value, gradient], hessian=hessian)


class Oracle:
    """One measure. It settles its methods at the start, and counts the steps that it simulates."""

    def __init__(
        self, build: Callable[[Any], Model], measure: Measure, theta: np.ndarray, region: Region, seeds: "Seeds"
    ) -> None:
        self.build, self.measure, self.region, self.seeds = build, measure, region, seeds
        self.steps, self.length, self.caveats = 0, 1, {}
        self.choices = {order: self.choose(theta, order) for order in (0, 1)}
        with contextlib.suppress(ValueError):
            self.choices |= {2: self.choose(theta, 2)} if len(theta) <= WIDE else {}
        if 2 not in self.choices:
            self.caveats[_DIFFERENCED if len(theta) <= WIDE else _NO_HESSIAN] = None
        self.shares = 2 in self.choices and len(theta) <= _SMALL
        model = build(theta)
        dimensions = (
            0 if measure._is_steady or model._has_events else (model.length or 0) * count_uniforms(model.inputs())
        )
        self.on_net = self.shares and 0 < dimensions <= _DIMENSIONS

    def choose(self, theta: np.ndarray, order: int) -> Choice:
        seed = self.seeds.next()
        request = precision.enough(
            lambda: means.request(Analysis(self.build, theta, order), None, self.measure, None, seed)
        )
        if any(reading.function.shape or reading.kind in ("Each", "ByPeriod") for reading in request.readings):
            raise ValueError(f"{self.measure} is an array. minimize needs one number, such as a Total or an Average.")
        return request.choice

    def relaxation(self, theta: np.ndarray) -> float:
        """Raises where the model has no steady state that the measure needs."""
        model = self.build(theta)
        stability = model._stability() if self.measure._is_steady else None
        if stability and stability.refusal:
            raise Refusal(Kind.NO_STEADY_STATE, stability.refusal)
        return (stability and stability.relaxation) or 1.0

    def run(
        self,
        theta: np.ndarray,
        order: int,
        paths: int,
        *,
        seed: int | None = None,
        cross: bool = True,
        net: bool = False,
    ) -> Means:
        chosen = self.seeds.next() if seed is None else seed

        def simulate() -> Means:
            analysis, terms = Analysis(self.build, theta, order), self.measure._terms
            request = Request(None, terms, means.readings_of(analysis, terms), self.choices[order])
            group = means_of(analysis, [request], chosen, cross=cross)
            group.job.net = net
            group.run(paths)
            return group

        group = precision.enough(simulate)
        self.steps, self.length = self.steps + paths * group.length, group.length
        return group

    def slope(self, theta: np.ndarray, paths: int, *, cross: bool = True) -> Local:
        """The value and the gradient alone."""
        return _local(self.run(theta, 1, paths, cross=cross))

    def __call__(self, theta: np.ndarray, paths: int) -> Local:
        local = self._expand(theta, paths)
        # A boundary's density shows curvature before any path shows a slope, which would pass for a minimum.
        seen = (local.gradient != 0) | (np.diagonal(local.covariance)[1:] > 0)
        return local._replace(hessian=local.hessian * np.outer(seen, seen))

    def _expand(self, theta: np.ndarray, paths: int) -> Local:
        if self.shares and paths <= _SHARED:
            return _local(self.run(theta, 2, paths, net=self.on_net))
        # A Newton step needs far less precision of the Hessian than of the gradient, and a Hessian costs more.
        few = max(min(paths, _SHARED), paths // 32)
        curved = _local(self.run(theta, 2, few, cross=False)) if 2 in self.choices else self._differenced(theta, few)
        return self.slope(theta, paths)._replace(hessian=curved.hessian, hessian_variance=curved.hessian_variance)

    def _differenced(self, theta: np.ndarray, paths: int) -> Local:
        """Each column from two gradients on common random numbers."""
        seed, size = self.seeds.next(), len(theta)
        reach = 0.05 * np.maximum(np.abs(theta), 0.2 * np.abs(theta).mean() or 1.0)
        columns = []
        for i, axis in enumerate(np.eye(size)):
            ends = [np.clip(theta + sign * reach * axis, self.region.low, self.region.high) for sign in (-1, 1)]
            low, high = (_local(self.run(end, 1, paths, seed=seed, cross=False)).gradient for end in ends)
            columns.append((high - low) / ((ends[1] - ends[0])[i] or 1.0))
        hessian = np.array(columns)
        return constant(0.0, size)._replace(
            hessian=(hessian + hessian.T) / 2, hessian_variance=(hessian - hessian.T) ** 2 / 4
        )


class Seeds:
    """A fresh seed for every run, and none that `derivatives` would use for the user's own."""

    def __init__(self, seed: int) -> None:
        self._seeds = itertools.count(seed + 2**65, 2**65)

    def next(self) -> int:
        return next(self._seeds)


def _local(group: Means) -> Local:
    tally, size = group.tally, len(group.analysis.theta)
    covariance = tally.covariance if tally.covariance.ndim == 2 else np.diag(tally.covariance[: size + 1])
    # Rounding can leave a variance just below 0, where control variates explain everything.
    variances = np.diagonal(covariance) if tally.covariance.ndim == 2 else tally.covariance
    covariance = covariance - np.diag(np.diagonal(covariance).clip(max=0))
    local = constant(0.0, size)._replace(first=tally.mean[: size + 1], covariance=covariance[: size + 1, : size + 1])
    if group.analysis.order < 2:
        return local
    places = size + 1 + monomials.positions(size, 2).reshape(size, size)
    return local._replace(hessian=tally.mean[places], hessian_variance=variances[places].clip(0))
