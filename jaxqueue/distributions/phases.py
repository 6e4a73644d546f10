"""A gamma law at one scale, as a mixture of gamma laws at another. Weak derivatives rest on this.

A gamma of scale `s` and shape α is a negative binomial mixture of gammas of scale `s₀` and shapes α, α + 1, ...
With p = s₀ / s, the weight of `r` extra phases is

    (α)ᵣ / r! · p^α · (1 - p)ʳ

That holds as a series on both sides of `s₀`, where the weight of `r` extra phases is of order `r`.
"""

import math
from typing import Any


def extra_phases(count: int, shape: Any, none: Any, more: Any) -> Any:
    """The weight of `count` extra phases, given `none = p^α` and `more = 1 - p` as arrays or as polynomials."""
    return none * math.prod((shape + j) / (j + 1) for j in range(count)) * more**count if count else none
