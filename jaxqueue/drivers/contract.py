"""What results offer the layers that store and draw them. The names are private, since the classes are public."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from jaxtyping import Float

from jaxqueue.drivers.parameters import Parameters
from jaxqueue.drivers.result import Result
from jaxqueue.drivers.taylor import Prediction, TaylorSeries
from jaxqueue.drivers.taylor_domain import Domain
from jaxqueue.engine.moments import Summary
from jaxqueue.measures import Measure
from jaxqueue.models import Model


class ResultOffer(Protocol):
    """A `Result` in flat form: its measure in words, its distinct partial derivatives, and the layout of θ."""

    @property
    def _title(self) -> str: ...
    @property
    def _summary(self) -> Summary: ...
    @property
    def _parameters(self) -> Parameters: ...
    def _rows(self) -> Iterator[dict[str, Any]]: ...


class SweepOffer(Protocol):
    """A `Sweep`, setting by setting."""

    @property
    def _results(self) -> tuple[Result, ...]: ...


class SeriesOffer(Protocol):
    """A `TaylorSeries`: where it converges, the model, measure and seed behind it, and its value at flat points."""

    @property
    def _domain(self) -> Domain | None: ...
    @property
    def _source(self) -> tuple[Callable[[Any], Model], Measure, int]: ...
    def _evaluate(self, points: Float[np.ndarray, "... parameters"], order: int) -> Prediction: ...


if TYPE_CHECKING:
    from jaxqueue.drivers import Sweep

    def _kept(result: Result, sweep: Sweep, series: TaylorSeries) -> tuple[ResultOffer, SweepOffer, SeriesOffer]:
        """The type checker fails here if a class breaks its contract."""
        return result, sweep, series
