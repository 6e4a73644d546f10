"""Recognises a power tail in a distribution that does not declare one."""

import numpy as np
from jaxtyping import Float

# Each leaves a sixteenth of the last one's tail above it. Single precision holds them exactly.
_FAR_OUT = 1 - 2.0 ** -np.arange(11, 24, 4)
LEVELS = np.stack([_FAR_OUT, 1 - _FAR_OUT], axis=1)
# From this index on, a power tail is hard to tell from a lognormal's, and is taken as light.
LIGHT = 8


def index_of(quantiles: Float[np.ndarray, "levels ends *steps"]) -> float:
    """The least tail index that the quantiles at `LEVELS` show.

    Under a tail like `x ** -α`, each gap between them is `16 ** (1 / α)` times the last (Pickands, 1975).
    Under a lighter one, such as a lognormal's, that factor keeps falling.
    """
    with np.errstate(all="ignore"):
        near, far = np.diff(np.log(np.abs(np.diff(quantiles, axis=0))), axis=0) / np.log(16)
        indices = 1 / far[(far > 1 / LIGHT) & (far > 0.97 * near) & (far < 1.25 * near)]
    return float(indices.min(initial=np.inf).round(2))
