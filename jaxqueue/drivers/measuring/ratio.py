"""A ratio of two means, with its derivatives, and their errors by the delta method."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from jaxqueue.calculus import monomials
from jaxqueue.engine.moments import Summary


def ratio(
    top: Sequence[Int[np.ndarray, "distinct ..."]] | None,
    bottom: Sequence[Int[np.ndarray, "distinct ..."]],
    mean: Float[np.ndarray, " rows"],
    covariance: Float[np.ndarray, "all all"],
    parameters: int,
) -> Summary:
    """`top` and `bottom` give, for each order, the rows of `mean` that hold its partial derivatives. None is 1.

    `covariance` is that of the estimates in `mean`, and may go on to others after them.
    """
    unit = np.eye(len(mean))
    below = [mean[rows] for rows in bottom]
    one = [np.full_like(part, order == 0) for order, part in enumerate(below)]
    value = monomials.quotient(one if top is None else [mean[rows] for rows in top], below, parameters)
    # Errors move the ratio by (δtop - ratio · δbottom) / bottom. A last axis runs over the row that is in error.
    pulled = monomials.product([part[..., None] for part in value], [unit[rows] for rows in bottom], parameters)
    moved = [(0 if top is None else unit[top[order]]) - part for order, part in enumerate(pulled)]
    jacobians = monomials.quotient(moved, [part[..., None] for part in below], parameters)
    covariance = covariance[: len(mean), : len(mean)]
    return Summary(value, [np.sqrt(np.maximum(np.sum(part @ covariance * part, -1), 0)) for part in jacobians])
