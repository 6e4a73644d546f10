"""A station whose times are recorded, one for each customer."""

from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np
from jaxtyping import Float

from jaxqueue.distributions import Deterministic
from jaxqueue.models.events import Place
from jaxqueue.models.station.head_of_line import chosen
from jaxqueue.models.station.station import Station

Times = Sequence[Float[np.ndarray, " customers"]]  # for each class


class RecordedStation(Station):
    """Its parameters have one entry a customer of their class, where a station's have one a period."""

    @staticmethod
    def of(arrivals: Times, services: Times, patiences: Times | None, *, span: float, **options: Any) -> Station:
        fixed, count = Deterministic(value=span), len(arrivals)
        patient = [patiences is None or bool(np.any(np.isinf(patiences[i]))) for i in range(count)]
        build = cast(Callable[..., Station], RecordedStation)
        station = build(
            arrival=[fixed] * count, service=fixed, patience=[None if x else fixed for x in patient], **options
        )
        station._require_an_end([len(times) > 0 for times in arrivals])
        end = 2 * span * station.periods

        def table(times: Any, last: float) -> Deterministic:
            return fixed._with(value=np.append(times, last))

        return station._with(
            arrival=tuple(table(np.diff(times, prepend=0.0), end) for times in arrivals),
            service=tuple(table(times, 0.0) for times in services),
            patience=(None,) if patiences is None else tuple(table(times, 0.0) for times in patiences),
        )

    def _place(self, state: Any) -> Place:
        return super()._place(state)._replace(row=chosen(state.turn, state.heads).customer.number)

    def _expected(self) -> None:
        return None
