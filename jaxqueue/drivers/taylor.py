"""Taylor series: a whole response curve from paths at one θ."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, PyTree

from jaxqueue import checks
from jaxqueue.calculus import monomials
from jaxqueue.drivers import taylor_domain
from jaxqueue.drivers.measuring import means
from jaxqueue.drivers.measuring.steady_state import means_of
from jaxqueue.drivers.parameters import Parameters, split
from jaxqueue.drivers.result import Result
from jaxqueue.drivers.run_setup import assemble, begin, warn_of_bias
from jaxqueue.engine.stopping import DEFAULT_PATHS, Effort
from jaxqueue.estimators import BiasWarning, Method
from jaxqueue.estimators.analysis import precision
from jaxqueue.measures import Measure
from jaxqueue.models import Model

_MOST_ROWS = 2048  # every block of paths keeps a square matrix of this size


class Prediction(NamedTuple):
    """A series' value. The axes of an array of θ come before those of the measure.

    Attributes:
        mean: The Taylor polynomial.
        stderr: Its standard error, from the covariances between all derivatives.
        truncation: An estimate, and no bound, of what the omitted orders add: the size of the last term that is
            not zero. It is 0 where no order is omitted, and infinite where there is no term to go by.
    """

    mean: Float[np.ndarray, "..."]
    stderr: Float[np.ndarray, "..."]
    truncation: Float[np.ndarray, "..."]


@dataclass(frozen=True, repr=False, eq=False)
class TaylorSeries:
    """A measure's mean as a polynomial in θ - θ₀. Call it at any θ.

    Attributes:
        derivatives: The derivatives at θ₀, with their method, `unbiased` and `caveats`.

    Example:
        >>> import jaxqueue as jq
        >>> def queue(service):  # the waits are 0, 0.5, 1 and 1.5
        ...     gap = jq.Deterministic(value=1.0)
        ...     return jq.Queue(arrival=gap, service=jq.Deterministic(value=service), customers=4)
        >>> series = jq.taylor(queue, 1.5, jq.Last("wait"), order=1, paths=100)
        >>> print(series(2.0).mean)
        3.0
    """

    derivatives: Result
    _covariance: Float[np.ndarray, "partials partials entries"] = field(kw_only=True)
    _domain: taylor_domain.Domain | None = field(kw_only=True)
    _source: tuple[Callable[[Any], Model], Measure, int] = field(kw_only=True)  # with the seed

    @property
    def theta0(self) -> PyTree:
        """Where the paths were simulated."""
        parameters = self.derivatives._parameters
        return parameters.unflatten(parameters.flat.copy())

    @property
    def order(self) -> int:
        """The highest derivative in the series."""
        return len(self.derivatives.mean) - 1

    @property
    def domain(self) -> tuple[float, float] | None:
        """The ends of the interval on which the series is known to converge, or None where none is known."""
        return (0.0, self._domain.high) if self._domain else None

    def __call__(self, theta: PyTree, *, order: int | None = None) -> Prediction:
        """Evaluate at one θ, or at an array of them if θ₀ is a number.

        Args:
            theta: Where to evaluate, laid out like θ₀.
            order: The highest order to use. By default, all.

        Returns:
            The polynomial's `mean`, its `stderr`, and `truncation`, an estimate of what the omitted orders add.
        """
        order = self.order if order is None else checks.count("order", order, least=0, most=self.order)
        points = self._points(theta)
        if self._domain and not np.all(inside := self._domain.holds(points)):
            outside = f"theta = {points[~inside][0]:g} is outside {self._domain}, the series' domain of convergence"
            warnings.warn(f"{outside}, so its value may be far off. Expand about a nearer point.", BiasWarning, 2)
        return self._evaluate(points, order)

    def __repr__(self) -> str:
        known = f"It converges on {self._domain}." if self._domain else "Its domain of convergence is not known."
        centre = jax.tree.map(lambda leaf: leaf.tolist(), split(self.theta0)[0])
        return f"Taylor series of order {self.order} about {centre}. {known}\n{self.derivatives}"

    def _points(self, theta: PyTree) -> Float[np.ndarray, "... parameters"]:
        own = self.derivatives._parameters
        if checks.is_traced(theta):
            raise TypeError("A series takes known numbers. Its coefficients are in series.derivatives.mean.")
        if is_scalar(own):
            return np.asarray(checks.array("theta", theta, rank=32))[..., None]
        try:
            given = Parameters(
                own.tree.unflatten([np.asarray(leaf) for leaf in own.tree.flatten_up_to(split(theta)[0])])
            )
        except (TypeError, ValueError) as error:
            raise ValueError(f"theta must be laid out like theta0, in finite numbers. {error}") from None
        if given.shapes != own.shapes:
            raise ValueError(f"theta must be laid out like theta0, with shapes {own.shapes}, but has {given.shapes}.")
        return given.flat

    def _evaluate(self, points: Float[np.ndarray, "... parameters"], order: int) -> Prediction:
        partials, centre = self.derivatives._summary.mean[: order + 1], self.derivatives._parameters.flat
        steps = points.reshape(-1, len(centre)) - centre
        weights = np.concatenate([_monomials(steps, k) for k in range(order + 1)], 1)
        degrees = np.repeat(np.arange(order + 1), [len(part) for part in partials])
        values, covariance = np.concatenate(partials).reshape(len(degrees), -1), self._covariance

        def total(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            variance = np.einsum("ta,abe,tb->te", weights, covariance[: len(degrees), : len(degrees)], weights)
            return weights @ values, np.sqrt(np.maximum(variance, 0))

        mean, stderr = total(weights)
        truncation = np.full(mean.shape, math.inf)
        for k in range(1, order + 1):
            size = np.hypot(*total(weights * (degrees == k)))  # a term lost in its noise may be as large as that
            truncation = np.where(size > 0, size, truncation)
        complete = self._domain is not None and order >= self._domain.degree
        truncation[complete | ~np.any(steps, 1)] = 0.0
        shape = (*points.shape[:-1], *partials[0].shape[1:])
        return Prediction(*(part.reshape(shape)[()] for part in (mean, stderr, truncation)))


def taylor(
    model: Callable[[Any], Model],
    theta0: PyTree,
    measure: Measure,
    *,
    order: int = 2,
    method: Method | None = None,
    paths: int = DEFAULT_PATHS,
    seed: int = 0,
) -> TaylorSeries:
    """Expand a measure's mean in a Taylor series about `theta0`, from paths at that point alone.

    Args:
        model: A function from θ to a model.
        theta0: The point to expand about: a number, an array, or a pytree of them.
        measure: What to average. It must be a mean, and may be an array.
        order: The degree of the polynomial, from 0 to 10.
        method: As for `derivatives`.
        paths: How many paths to simulate.
        seed: One seed gives one answer.

    Returns:
        The polynomial. Call it at any θ for a value, its standard error and an estimate of the truncation.

    Raises:
        TypeError: If the measure is not one mean.
        ValueError: If no method is unbiased, or a derivative does not exist.

    Example:
        >>> import jaxqueue as jq
        >>> def clinic(service_rate):
        ...     service = jq.Exponential(rate=service_rate)
        ...     return jq.Queue(arrival=jq.Exponential(rate=1.0), service=service, customers=6)
        >>> series = jq.taylor(clinic, 2.0, jq.Last("wait"), order=3)
        >>> print(series.domain, f"{series(2.2).mean:.1f}")
        (0.0, 4.0) 0.3
    """
    if not isinstance(measure, Measure):
        raise TypeError(
            f'measure must be one mean, like jq.Average("wait"), not {measure!r:.60}. For several, return an array '
            "from the measure's function. For a quantile or a throughput, use jq.derivatives."
        )
    paths, seed = Effort.checked(paths, None, None).paths, checks.seed(seed)
    expansion = precision.enough(lambda: _expansion(model, theta0, measure, order, method, paths, seed))
    warn_of_bias([expansion.derivatives])
    return expansion


def _expansion(
    model: Callable[[Any], Model],
    theta0: PyTree,
    measure: Measure,
    order: int,
    method: Method | None,
    paths: int,
    seed: int,
) -> TaylorSeries:
    parameters, analysis = begin(model, theta0, order, method)
    request = means.request(analysis, None, measure, method, seed, paths=paths)
    group = means_of(analysis, [request], seed, cross=True)
    if (
        rows := math.comb(len(parameters.flat) + order, order) * math.prod(group.plan.shapes(group.job.problem)[0])
    ) > _MOST_ROWS:
        raise ValueError(
            f"This series has {rows:,} coefficients, and covariances are kept for at most {_MOST_ROWS:,}. "
            "Lower the order, or use fewer parameters or a measure with fewer entries."
        )
    result = assemble(group, 0, group.run(paths)[0], analysis, parameters, repr(measure), paths)
    entries = result._summary.mean[0].size
    covariance = group.tally.covariance[:rows, :rows].reshape(rows // entries, entries, -1, entries)
    known = taylor_domain.find(analysis, request.readings) if is_scalar(parameters) and not measure._is_steady else None
    return TaylorSeries(
        result, _covariance=np.einsum("aebe->abe", covariance).copy(), _domain=known, _source=(model, measure, seed)
    )


def is_scalar(parameters: Parameters) -> bool:
    return jax.tree_util.treedef_is_leaf(parameters.tree) and parameters.shapes == [()]


def _monomials(steps: Float[np.ndarray, "points parameters"], order: int) -> Float[np.ndarray, "points distinct"]:
    """What multiplies each distinct partial derivative of one order."""
    size = steps.shape[1]
    products = [np.prod(steps[:, list(index)], 1) for index in monomials.distinct(size, order)]
    return np.stack(products, 1) / monomials.factorials(size, order)
