"""The targets as rows that a staffing meets or misses: one for each period with calls, or for each day."""

import functools
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float

from jaxqueue.planning.staffing.demand import Demand, Figure, Figures, Servers
from jaxqueue.planning.staffing.targets import Targets


@dataclass
class Goal:
    demand: Demand
    targets: Targets

    @functools.cached_property
    def members(self) -> Bool[np.ndarray, "rows periods"]:
        has_calls = self.demand.has_calls
        groups = self.demand.days if self.targets.whole_day else np.arange(len(has_calls))
        return (np.unique(groups[has_calls])[:, None] == groups) & has_calls

    def pooled(self, name: str, figure: Figure, servers: Servers, members: np.ndarray | None = None) -> Figure:
        """A figure for each row. Occupancy is an average over the servers, and the others over the callers."""
        weights = (self.members if members is None else members) * self._counts(name, servers)
        return figure.summed(weights / weights.sum(1, keepdims=True))

    def overall(self, name: str, figure: Figure, servers: Servers) -> Figure:
        return self.pooled(name, figure, servers, self.demand.has_calls[None])

    def excess(self, figures: Figures, servers: Servers, errors: float = 0.0) -> Float[np.ndarray, "targets rows"]:
        """By what share each row passes each limit, with so many standard errors added. At most 0 meets it."""
        rows = [(self.pooled(name, figures[name], servers), limit) for name, limit in self.targets.limits.items()]
        return np.array([(row.mean + errors * row.stderr) / limit - 1 for row, limit in rows])

    def misses(self, figures: Figures, servers: Servers, errors: float = 0.0) -> Bool[np.ndarray, " rows"]:
        return self.excess(figures, servers, errors).max(0) > 0

    def parts(self, figures: Figures, servers: Servers) -> Float[np.ndarray, "targets periods"]:
        """Each period's part in its row's excess, on a scale on which the effects of servers about add up."""
        shares = np.array([figures[name].mean / limit - 1 for name, limit in self.targets.limits.items()])
        if not self.targets.whole_day:
            return self.scaled(shares)
        counts = np.array([self._counts(name, servers) for name in self.targets.limits])
        usual = np.array([self._counts(name, self.demand.load) for name in self.targets.limits])
        return shares * counts / np.maximum(usual @ self.members.T @ self.members, 1e-300)

    def scaled(self, excess: np.ndarray) -> np.ndarray:
        """A period's figure falls about geometrically with its servers. The shift keeps a figure of 0 finite."""
        return excess if self.targets.whole_day else np.log1p(excess / 1.1)

    def _counts(self, name: str, servers: np.ndarray) -> np.ndarray:
        return servers if name == "occupancy" else self.demand.forecast.calls
