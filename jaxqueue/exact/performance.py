"""What the formulas for a station return."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Float

Figure = Float[Array | np.ndarray, "*periods"]


class Performance(NamedTuple):
    """A station's figures: one number each in the steady state, and one for each period of a day.

    Means and shares are over all who arrive, those who abandon or are blocked included.

    Attributes:
        arrivals: The expected number in a period or, in the steady state, in a unit of time.
        wait: The mean wait, until service starts or the customer gives up. It is 0 for one who is blocked.
        abandoned: The share who give up.
        blocked: The share who find no place to wait.
        service_level: The share whose service starts no later than `within` after they arrive.
        queue_length: The average over time of the number who wait.
        occupancy: The average over time of `min(busy, servers) / servers`, and 0 where there are no servers.

    Example:
        >>> import jaxqueue as jq
        >>> desk = jq.exact.mmck(arrival_rate=1.0, service_rate=1.0, servers=1, waiting_room=2)
        >>> print(f"{desk.blocked:.2f} {desk.occupancy:.2f}")
        0.25 0.75
    """

    arrivals: Figure
    wait: Figure
    abandoned: Figure
    blocked: Figure
    service_level: Figure
    queue_length: Figure
    occupancy: Figure
