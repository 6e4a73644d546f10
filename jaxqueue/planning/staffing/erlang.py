"""What a spreadsheet does: each period as a steady state of its own, in which nobody gives up."""

import numpy as np
from jaxtyping import Float, Int
from scipy import special

from jaxqueue.planning.staffing.targets import Targets

Periods = Float[np.ndarray, " periods"]


def figures(
    load: Periods, handling: Periods, servers: Int[np.ndarray, " periods"], within: float
) -> dict[str, Periods]:
    """Erlang C for more servers than the load. Unlike `jq.exact`, it takes a different number in each period."""
    blocked = np.exp(special.xlogy(servers, load) - load - special.gammaln(servers + 1)) / special.pdtr(servers, load)
    delayed, drain = servers * blocked / (servers - load * (1 - blocked)), (servers - load) / handling
    return {"late": delayed * np.exp(-drain * within), "wait": delayed / drain, "occupancy": load / servers}


def hires(load: Periods, handling: Periods, targets: Targets) -> Int[np.ndarray, " periods"]:
    """The fewest servers by that formula. It cannot see a limit on abandonment."""
    servers = np.floor(load).astype(int) + 1
    if targets.max_occupancy:
        servers = np.maximum(servers, np.ceil(load / targets.max_occupancy - 1e-9).astype(int))
    while True:
        found, short = figures(load, handling, servers, targets.within or 0.0), np.zeros(len(load), bool)
        for name in {"late", "wait"} & targets.limits.keys():
            short |= found[name] > targets.limits[name]
        if not short.any():
            return np.where(load > 0, servers, 0)
        servers = servers + short
