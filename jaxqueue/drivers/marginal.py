"""The value of one server more or fewer in each period: what stands in for a derivative in a whole number."""

import textwrap
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxqueue import checks
from jaxqueue.drivers.measuring import means
from jaxqueue.drivers.measuring.means import Means
from jaxqueue.drivers.measuring.steady_state import SteadyMeans, means_of
from jaxqueue.drivers.result import rounded
from jaxqueue.engine.progress import progress
from jaxqueue.engine.stopping import Effort
from jaxqueue.estimators.analysis import precision
from jaxqueue.estimators.analysis.analysis import Analysis
from jaxqueue.measures import Measure
from jaxqueue.models import Station


class Change(NamedTuple):
    """Means with their standard errors.

    Attributes:
        mean: The estimate. Where no such change is possible, it is masked.
        stderr: Its standard error, in the same shape.
    """

    mean: Float[np.ndarray, "..."]
    stderr: Float[np.ndarray, "..."]


@dataclass(frozen=True, repr=False, eq=False)
class MarginalServers:
    """What `marginal_servers` returns. Print it for a table.

    Attributes:
        value: The measure as the station stands.
        more: Its change from one more server in one period. That period is the first axis.
        fewer: The same for one fewer. It is masked where the period has none, or someone would wait for ever.
        servers: How many each period has now.
        caveats: Whatever else the errors do not cover, as sentences.

    Example:
        >>> import jaxqueue as jq
        >>> times = {"service": jq.Exponential(mean=0.7), "patience": jq.Exponential(mean=2.0)}
        >>> day = jq.Station(arrival=jq.PoissonArrivals(rate=[2, 5, 3, 1]), servers=[2, 5, 2, 1], period=3.0, **times)
        >>> print(jq.marginal_servers(day, jq.Average("abandoned")).servers)
        (2, 5, 2, 1)
    """

    value: Change
    more: Change
    fewer: Change
    servers: tuple[int, ...]
    caveats: tuple[str, ...]

    def __repr__(self) -> str:
        def cell(mean: np.ndarray, stderr: np.ndarray) -> str:
            if np.ma.is_masked(mean):
                return "not possible"
            pairs = zip(np.ravel(mean), np.ravel(stderr), strict=True)
            return ", ".join(f"{rounded(x, error)} ± {rounded(error, error)}" for x, error in pairs)

        table = [["period", "servers", "one more", "one fewer"]]
        for i, count in enumerate(self.servers):
            table.append([str(i), str(count), *(cell(x.mean[i], x.stderr[i]) for x in (self.more, self.fewer))])
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        notes = [textwrap.fill(f"Note: {caveat}", 100, subsequent_indent="      ") for caveat in self.caveats]
        lines = ["  ".join(map(str.rjust, cells, widths)) for cells in table]
        return "\n".join([f"As it stands: {cell(*self.value)}", *lines, *notes])


def marginal_servers(station: Station, measure: Measure, *, paths: int = 20_000, seed: int = 0) -> MarginalServers:
    """The change in a measure from one server more, or one fewer, in each period.

    Every variant meets the same customers, so a change is known far better than either of its two ends. The work
    is that of two runs for each period.

    Args:
        station: The station as it stands. A steady one counts as one period.
        measure: A mean or a quotient of means, such as `Average("abandoned")` or a `ByPeriod`.
        paths: How many paths to simulate for each variant.
        seed: One seed gives one answer.

    Returns:
        The measure, and its changes with their standard errors.

    Raises:
        TypeError: If `station` is no `Station`, or `measure` is not a mean.

    Example:
        >>> import jaxqueue as jq
        >>> day = jq.Station(
        ...     arrival=jq.PoissonArrivals(rate=[2.0, 5.0, 3.0, 1.0]),
        ...     service=jq.Exponential(mean=0.7),
        ...     servers=[2, 5, 2, 1],
        ...     period=3.0,
        ...     patience=jq.Exponential(mean=2.0),
        ... )
        >>> print(jq.marginal_servers(day, jq.Average("abandoned")).more.mean.argmin())  # where one helps most
        2
    """
    if not isinstance(station, Station):
        raise TypeError(f"marginal_servers takes a jq.Station(...), not {station!r:.60}.")
    if not isinstance(measure, Measure):
        raise TypeError(f'measure must be a mean such as jq.Average("wait"), not {measure!r:.60}.')
    paths, seed = Effort.checked(paths, None, None).paths, checks.seed(seed)
    return precision.enough(lambda: _marginals(station, measure, paths, seed))


def _marginals(station: Station, measure: Measure, paths: int, seed: int) -> MarginalServers:
    now, steady = np.broadcast_to(station.servers, station.periods), station.period is None
    steps = [sign * row for sign in (1, -1) for row in np.eye(len(now), dtype=int)]

    def variant(servers: np.ndarray) -> Station | None:
        try:
            changed = station._restaffed(servers[0] if steady else servers, most=int(now.max()) + 1)
        except ValueError:
            return None
        return None if steady and changed._stability().refusal else changed

    def prepared(model: Station, least: int = 0) -> Means:
        analysis = Analysis(lambda _: model, np.zeros(1), 0)
        request = means.request(analysis, None, measure, None, seed)
        return means_of(analysis, [request], seed, paired=True, least=least)

    base, variants = variant(now) or station, [variant(now + step) for step in steps]
    # Paths are paired only if all have the same warm-up.
    groups = [prepared(model) for model in (base, *variants) if model and steady]
    warm_up = max((group.warm_up for group in groups if isinstance(group, SteadyMeans)), default=0)
    caveats: dict[str, None] = {}

    def run(model: Station) -> tuple[np.ndarray, np.ndarray]:
        group = prepared(model, warm_up)
        group.run(paths)
        caveats.update(dict.fromkeys([*group.requests[0].choice.caveats, *group.caveats(0)]))
        return group.values[0].partials[0][0, ..., 0], group.values[0].changes[0][0]

    value, deviations = run(base)
    mean, stderr = (np.ma.masked_array(np.zeros((len(steps), *value.shape)), True) for _ in range(2))
    with progress(len(steps), "variants") as advance:
        for place, model in enumerate(variants):
            if model:
                other, other_deviations = run(model)
                mean[place], stderr[place] = other - value, np.linalg.norm(other_deviations - deviations, axis=-1)
            advance(place + 1)
    more, fewer = (Change(mean[half], stderr[half]) for half in (slice(len(now)), slice(len(now), None)))
    standing = Change(value[()], np.linalg.norm(deviations, axis=-1)[()])
    return MarginalServers(standing, more, fewer, tuple(now.tolist()), tuple(caveats))
