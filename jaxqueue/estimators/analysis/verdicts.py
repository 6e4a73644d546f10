"""How far a method can be trusted, as limits on the order of its derivatives."""

import math
from typing import NamedTuple

from jaxqueue.calculus.order_guard import Limit

UNLIMITED = Limit(math.inf)


class Verdict(NamedTuple):
    """The highest orders at which a method is unbiased, has a finite variance, and can be computed at all."""

    unbiased: Limit
    finite_variance: Limit = UNLIMITED
    computable: Limit = UNLIMITED


def tightest(*limits: Limit) -> Limit:
    return min(limits, key=lambda limit: limit.order, default=UNLIMITED)
