"""What the paths themselves show about a measure's intervals."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from jaxqueue.caveats import Caveat, Kind

SKEWED = 0.15  # one path's share of the variance, from which a 95% interval covers less than about 92%
_DOMINANT = 0.3
_LEAST_PATHS = 1000  # with fewer, one has a large share by chance

ByOrder = Sequence[Float[np.ndarray, "settings distinct ..."]]


def peak_share(shares: ByOrder, stderr: ByOrder) -> Float[np.ndarray, " settings"]:
    """How much of the variance comes from one path, in the noisiest entry of the highest order."""
    share, error = (part[-1].reshape(len(part[-1]), -1) for part in (shares, stderr))
    return share[np.arange(len(share)), error.argmax(1)]


def at_each(shares: ByOrder, stderr: ByOrder, paths: int, is_random: bool) -> list[list[Caveat]]:
    """The caveats of each setting, from each entry's standard error and the share of its largest path."""
    largest, errors = (np.stack([x.reshape(len(x), -1).max(1) for x in part], 1) for part in (shares, stderr))
    is_alike, is_skewed = np.logical_and(is_random, ~errors.any(1)), peak_share(shares, stderr) > SKEWED
    is_dominated = largest > _DOMINANT

    def at(setting: int) -> str:
        if is_alike[setting]:
            return f"Every path gave the same numbers. An event rarer than 1 in {paths:,} may be missed."
        if is_dominated[setting].any():
            most = f"At order {is_dominated[setting].argmax()}, one path in {paths:,} gives most of the variance"
            return f"{most}, so the interval is itself uncertain. Run more paths."
        skewed = f"At order {len(shares) - 1} the estimate is skewed by a few of the {paths:,} paths"
        return f"{skewed}, so its interval misses more often than it says. Run more paths."

    is_doubtful = is_alike | ((is_dominated.any(1) | is_skewed) & (paths >= _LEAST_PATHS))
    return [[Caveat(Kind.RARE_EVENTS, at(i))] if doubtful else [] for i, doubtful in enumerate(is_doubtful)]
