"""The main driver: many paths, and derivatives with error bars."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping
from typing import Any, TypeVar, overload

from jaxtyping import PyTree

from jaxqueue import checks
from jaxqueue.caveats import Caveat, Kind
from jaxqueue.drivers.measuring import means
from jaxqueue.drivers.measuring.means import Means
from jaxqueue.drivers.measuring.quantile import Quantiles
from jaxqueue.drivers.measuring.steady_state import means_of
from jaxqueue.drivers.measuring.throughput import Throughputs
from jaxqueue.drivers.result import Result
from jaxqueue.drivers.run_setup import assemble, begin, warn_of_bias
from jaxqueue.engine.stopping import DEFAULT_PATHS, Effort
from jaxqueue.estimators import Method
from jaxqueue.estimators.analysis import precision
from jaxqueue.estimators.analysis.analysis import Analysis
from jaxqueue.measures import AnyMeasure, Measure, Quantile, Throughput
from jaxqueue.models import Model

Name = TypeVar("Name", bound=Hashable)


@overload
def derivatives(
    model: Callable[[Any], Model],
    theta: PyTree,
    measure: AnyMeasure,
    *,
    order: int = 2,
    method: Method | None = None,
    paths: int = DEFAULT_PATHS,
    rtol: float | None = None,
    max_paths: int | None = None,
    seed: int = 0,
) -> Result: ...


@overload
def derivatives(
    model: Callable[[Any], Model],
    theta: PyTree,
    measure: Mapping[Name, AnyMeasure],
    *,
    order: int = 2,
    method: Method | None = None,
    paths: int = DEFAULT_PATHS,
    rtol: float | None = None,
    max_paths: int | None = None,
    seed: int = 0,
) -> dict[Name, Result]: ...


def derivatives(
    model: Callable[[Any], Model],
    theta: PyTree,
    measure: AnyMeasure | Mapping[Any, AnyMeasure],
    *,
    order: int = 2,
    method: Method | None = None,
    paths: int = DEFAULT_PATHS,
    rtol: float | None = None,
    max_paths: int | None = None,
    seed: int = 0,
) -> Result | dict[Any, Result]:
    """Estimate a measure's mean and its derivatives in θ, with standard errors.

    Args:
        model: A function from θ to a model.
        theta: A number, an array, or a pytree of them.
        measure: What to average. A dict of measures gives a dict of results from the same paths.
        order: The highest derivative, from 0 to 10.
        method: How to differentiate. The default is unbiased for this model, measure and order, and of those
            the soonest to reach a precision. One that you name answers even where it is biased, with a `BiasWarning`.
        paths: How many paths to simulate. With `rtol`, how many to start with.
        rtol: Run until the 95% half-widths of the highest order are within this share of its largest entry.
        max_paths: Stops a run with `rtol`. By default, 2²⁷ paths or about 2³⁴ steps, whichever comes first.
        seed: One seed gives one answer, and the same random numbers at every θ.

    Returns:
        The mean and its derivatives up to `order`, with their errors. For a dict of measures, a dict of these.

    Raises:
        ValueError: If no method is unbiased, or the derivative does not exist. The message says why.

    Example:
        >>> import jaxqueue as jq
        >>> def clinic(service_mean):
        ...     service = jq.Exponential(mean=service_mean)
        ...     return jq.Queue(arrival=jq.Exponential(rate=1.0), service=service, customers=8)
        >>> result = jq.derivatives(clinic, 0.7, jq.Last("wait"), order=2)
        >>> print(result.method, abs(result.mean[2] - 5.3359) < 4 * result.stderr[2] < 0.25)
        Leibniz True
    """
    measures = _named(measure)
    effort, seed = Effort.checked(paths, rtol, max_paths), checks.seed(seed)
    results = precision.enough(lambda: _results(model, theta, measures, order, method, effort, seed))
    warn_of_bias(results.values())
    return {name: results[name] for name in measures} if isinstance(measure, Mapping) else results[None]


def _results(
    model: Callable[[Any], Model],
    theta: PyTree,
    measures: dict[Any, AnyMeasure],
    order: int,
    method: Method | None,
    effort: Effort,
    seed: int,
) -> dict[Any, Result]:
    parameters, analysis = begin(model, theta, order, method)
    groups = _groups(analysis, measures, method, seed, effort)
    summaries: dict[int, Any] = {}

    def run(paths: int) -> list[Any]:
        summaries.update({id(group): group.run(paths) for group in groups})
        return [summary for part in summaries.values() for summary in part]

    def is_skewed() -> bool:
        return any(isinstance(group, Means) and group.is_skewed for group in groups)

    spent, converged = effort.spend(run, max(group.length for group in groups), is_skewed)
    unmet = []
    if not converged:
        short = f"The run stopped at {spent:,} paths, short of rtol={effort.rtol:g}. Raise max_paths."
        unmet.append(Caveat(Kind.SHORT_OF_PRECISION, short))
    return {
        request.name: assemble(
            group, position, summary, analysis, parameters, repr(measures[request.name]), spent, unmet
        )
        for group in groups
        for position, (request, summary) in enumerate(zip(group.requests, summaries[id(group)], strict=True))
    }


def _named(measure: Any) -> dict[Any, AnyMeasure]:
    measures = dict(measure) if isinstance(measure, Mapping) else {None: measure}
    for one in measures.values() or [measure]:
        if not isinstance(one, AnyMeasure):
            raise TypeError(f'measure must be like jq.Average("wait"), or a dict of such, not {one!r:.60}.')
    return measures


def _groups(
    analysis: Analysis, measures: dict[Any, AnyMeasure], method: Method | None, seed: int, effort: Effort
) -> list[Means | Quantiles | Throughputs]:
    """Gather the measures that can share a pass. All passes see the same paths."""
    alike = defaultdict(list)
    for name, measure in measures.items():
        if isinstance(measure, Measure):
            request = means.request(analysis, name, measure, method, seed, paths=effort.paths)
            alike[measure._is_steady, request.choice.method].append(request)
    quantiles = [(name, measure) for name, measure in measures.items() if isinstance(measure, Quantile)]
    return [
        *(means_of(analysis, requests, seed) for requests in alike.values()),
        *(Quantiles(analysis, name, quantile, method, seed, effort.first(1)) for name, quantile in quantiles),
        *(Throughputs(analysis, name, method, seed) for name, one in measures.items() if isinstance(one, Throughput)),
    ]
