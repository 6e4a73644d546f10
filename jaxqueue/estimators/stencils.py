"""The points and weights of central differences."""

import itertools
import math
from collections import defaultdict


def stencil(index: tuple[int, ...], parameters: int) -> dict[tuple[int, ...], float]:
    """The points, in whole steps, and the weights of one partial derivative."""
    axes = []
    for count in map(index.count, range(parameters)):
        weights: dict[int, float] = defaultdict(float)
        for j in range(count + 1):
            # An odd order's points fall on half steps, so average the whole steps on either side.
            for nearest in (math.floor, math.ceil):
                weights[nearest(count / 2 - j)] += (-1) ** j * math.comb(count, j) / 2
        axes.append(weights.items())
    return {tuple(at for at, _ in pairs): math.prod(w for _, w in pairs) for pairs in itertools.product(*axes)}
