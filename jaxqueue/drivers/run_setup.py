"""What the drivers share: how they check their arguments, and how they make a result."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from jaxtyping import PyTree

from jaxqueue import checks
from jaxqueue.caveats import Caveat, Kind, of_kind
from jaxqueue.drivers.measuring.means import Means
from jaxqueue.drivers.measuring.quantile import Quantiles
from jaxqueue.drivers.measuring.throughput import Throughputs
from jaxqueue.drivers.parameters import Parameters
from jaxqueue.drivers.result import Result
from jaxqueue.engine.moments import Summary
from jaxqueue.estimators import BiasWarning, Method
from jaxqueue.estimators.analysis.analysis import Analysis
from jaxqueue.estimators.choice import Choice
from jaxqueue.models import Model

HIGHEST_ORDER = 10


def require_function(model: Any) -> None:
    if isinstance(model, Model) or not callable(model):
        raise TypeError("model must be a function from theta to a model, such as `lambda theta: jq.Queue(...)`.")


def begin(
    model: Callable[[Any], Model],
    theta: PyTree,
    order: int,
    method: Method | None,
    *,
    narrow: bool | None = None,
    name: str = "theta",
) -> tuple[Parameters, Analysis]:
    """Check the arguments that every driver shares."""
    require_function(model)
    if not (method is None or isinstance(method, Method)):
        raise TypeError(f"method must be a value such as jq.Leibniz(), with its parentheses, not {method!r:.60}.")
    order = checks.count("order", order, least=0, most=HIGHEST_ORDER)
    parameters = Parameters(theta, name)
    return parameters, Analysis(lambda flat: model(parameters.unflatten(flat)), parameters.flat, order, narrow=narrow)


def assemble(
    group: Means | Quantiles | Throughputs,
    position: int,
    summary: Summary,
    analysis: Analysis,
    parameters: Parameters,
    title: str,
    paths: int,
    unmet: Sequence[Caveat] = (),
) -> Result:
    """The result of one of a group's requests."""
    choice = group.requests[position].choice
    unbiased, caveats = verdict_caveats(choice, analysis.order)
    return Result(
        tuple(parameters.nest(mean, k) for k, mean in enumerate(summary.mean)),
        tuple(parameters.nest(stderr, k) for k, stderr in enumerate(summary.stderr)),
        unbiased,
        (*caveats, *analysis.concrete._caveats(), *group.caveats(position), *unmet),
        choice.method,
        paths,
        not unmet,
        _title=title,
        _summary=summary,
        _parameters=parameters,
    )


def verdict_caveats(choice: Choice, order: int) -> tuple[tuple[bool, ...], list[Caveat]]:
    """Whether each order is unbiased, and the caveats that come of the method."""
    method, limit, caveats = choice
    bias = Caveat(Kind.BIASED, f"{method} is biased from order {limit.order + 1:.0f}. {limit.reason}")
    return tuple(k <= limit.order for k in range(order + 1)), [*[bias] * (limit.order < order), *caveats]


def warn_of_bias(results: Iterable[Result]) -> None:
    """One warning, at the line that called the driver."""
    if reasons := dict.fromkeys(reason for result in results for reason in of_kind(result.caveats, Kind.BIASED)):
        warnings.warn(" ".join(reasons), BiasWarning, stacklevel=3)
