"""Where a network's time goes: each event's share of the critical path."""

from dataclasses import dataclass

import numpy as np

from jaxqueue import checks
from jaxqueue.caveats import Caveat, Kind, of_kind
from jaxqueue.drivers.measuring.means import Request, require_steady_state
from jaxqueue.drivers.measuring.quotients import ratio
from jaxqueue.drivers.measuring.steady_state import means_of
from jaxqueue.drivers.run_setup import begin
from jaxqueue.engine.stopping import DEFAULT_PATHS, Effort
from jaxqueue.estimators import IPA
from jaxqueue.estimators.analysis import input_checks
from jaxqueue.estimators.analysis.verdicts import UNLIMITED
from jaxqueue.estimators.choice import Choice
from jaxqueue.measures import Last, SteadyState
from jaxqueue.models import Model
from jaxqueue.models.event_graphs.network import Network


@dataclass(frozen=True, repr=False)
class CriticalPath:
    """What `critical_path` returns. Print it for a ranking.

    Attributes:
        share: For each station or event, and for `"arrival"` if there is one, its share of the time on the
            critical path. The shares sum to 1.
        stderr: The standard error of each.
        caveats: Whatever else the errors do not cover, as sentences.

    Example:
        >>> import jaxqueue as jq
        >>> days = {"dig": jq.Deterministic(value=3.0), "pour": jq.Deterministic(value=1.0)}
        >>> path = jq.critical_path(jq.Project(activities=days, after={"pour": ["dig"]}), paths=100)
        >>> print(path.bottleneck, f"{path.share['dig']:.2f}")
        dig 0.75
    """

    share: dict[str, float]
    stderr: dict[str, float]
    caveats: tuple[str, ...]

    @property
    def bottleneck(self) -> str:
        """The name with the largest share."""
        return max(self.share, key=self.share.__getitem__)

    def __repr__(self) -> str:
        names, width = sorted(self.share, key=self.share.__getitem__, reverse=True), max(map(len, self.share))
        rows = [f"{name:{width}}  {self.share[name]:6.1%} ± {self.stderr[name]:.2%}" for name in names]
        return "\n".join(["Share of the critical path", *rows, *(f"Note: {caveat}" for caveat in self.caveats)])


def critical_path(model: Network, *, paths: int = DEFAULT_PATHS, seed: int = 0) -> CriticalPath:
    """Each station's share of the critical path, which names the bottleneck.

    A share is also what speed would gain: making a station with a share of 40% faster by 1% shortens the
    makespan by 0.4%. For a model with no length, it is the share of the steady cycle time.

    Args:
        model: A `Line`, `Kanban`, `ForkJoin`, `EventGraph` or `Project`.
        paths: How many paths to simulate.
        seed: One seed gives one answer.

    Returns:
        The share of each station or event, with its standard error.

    Raises:
        TypeError: If the model is not a network.
        ValueError: If nothing in it takes any time, or it has neither a length nor a steady state.

    Example:
        >>> import jaxqueue as jq
        >>> services = {"cut": jq.Exponential(mean=1.0), "weld": jq.Exponential(mean=1.5)}
        >>> print(jq.critical_path(jq.Line(services=services, jobs=20, buffers=[1])).bottleneck)
        weld
    """
    if not (isinstance(model, Model) and model._is_longest_path):
        raise TypeError(f"critical_path takes a network such as jq.Line(...), not {model!r:.60}.")
    paths, seed, names = Effort.checked(paths, None, None).paths, checks.seed(seed), model._timed
    # The completion time is a sum of durations, so its slope in a stretch of one is that one's part of the sum.
    _, analysis = begin(lambda factors: model._with(_stretch=factors), np.ones(len(names)), 1, None)
    terms = (SteadyState("cycle_time") if model.length is None else Last("departure"))._terms
    readings = tuple(map(analysis.reading, terms))
    if model.length is None:
        require_steady_state(analysis, readings)
    request = Request(None, terms, readings, Choice(IPA(), UNLIMITED, ()))
    run = means_of(analysis, [request], seed, cross=True)
    total, parts = run.run(paths)[0].mean
    if total[0] <= 0:
        raise ValueError("Nothing in this network takes any time, so it has no critical path.")
    rows = np.arange(1 + len(names))[None]
    shares = ratio([rows[:, 1:]], [rows[:, :1]], np.concatenate([total, parts]), run.tally.covariance, 0)
    share, stderr = shares.mean[0][0], shares.stderr[0][0]
    fixed = not all(law._has_density for law in input_checks.laws(model.inputs()))
    ties = "Where fixed times make two paths equally long, one of them is counted, and speeding it alone gains less."
    steady = of_kind(run.caveats(0), Kind.WARM_UP, Kind.STILL_DRIFTING)
    caveats = (*steady, *[Caveat(Kind.NOT_SMOOTH, ties)] * fixed, *model._caveats())
    return CriticalPath(
        dict(zip(names, share.tolist(), strict=True)), dict(zip(names, stderr.tolist(), strict=True)), caveats
    )
