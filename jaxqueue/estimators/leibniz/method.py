"""The Leibniz estimator: autodiff plus the term for the moving boundary of each `max`."""

import math
from dataclasses import dataclass
from typing import Literal

from jaxqueue import checks
from jaxqueue.calculus.order_guard import Limit
from jaxqueue.calculus.smoothness import Dependence
from jaxqueue.caveats import Caveat, Kind
from jaxqueue.estimators.analysis.analysis import Analysis
from jaxqueue.estimators.analysis.dataflow import rough_limit
from jaxqueue.estimators.analysis.verdicts import UNLIMITED, Verdict, tightest
from jaxqueue.estimators.base import Estimator, Method
from jaxqueue.estimators.ipa import IPA
from jaxqueue.estimators.leibniz import controls, longest_path
from jaxqueue.estimators.leibniz.corrected import Corrected
from jaxqueue.estimators.problem import Problem, Reading
from jaxqueue.estimators.scan import Recursion
from jaxqueue.models.contract import is_longest_path, pivots


@dataclass(frozen=True)
class Leibniz(Method):
    """Autodiff, corrected by the Leibniz integral rule. Unbiased at any order, and usually the least noisy.

    With `work = wait + service`, and `edge` the gap that equals the work now, followed as θ moves:

        busy:  wait' ← work' - gap'      wait'' ← work'' - gap''
        idle:  wait' ← 0                 wait'' ← hazard(work) · (work' - edge')²

    It needs a density for the gaps, or else for the service times, and a measure without kinks or jumps.

    Args:
        control_variates: Whether to subtract martingale control variates. `None` uses them where they pay:
            for sums over 64 steps or more. They add no bias.
        carry: `"density"` adds `density(work) · (work' - edge')²` on every step instead. That is right for
            the second customer and biased from the third. It is here to show why the hazard rate is needed.

    Raises:
        ValueError: If `carry` is unknown.

    Example:
        >>> import jaxqueue as jq
        >>> def queue(service):
        ...     gap = jq.Exponential(rate=1.0)
        ...     return jq.Queue(arrival=gap, service=jq.Deterministic(value=service), customers=2)
        >>> result = jq.derivatives(queue, 1.0, jq.Last("wait"), method=jq.Leibniz(), paths=100)
        >>> print(f"{result.mean[2]:.4f}")  # exp(-1), on every path
        0.3679

    References:
        M. Fu, *Augmenting Automatic Differentiation for a Single-Server Queue via the Leibniz Integral Rule*,
        arXiv 2604.02900.
    """

    control_variates: bool | None = None
    carry: Literal["hazard", "density"] = "hazard"

    def __post_init__(self) -> None:
        checks.one_of("carry", self.carry, ["hazard", "density"])
        checks.option("control_variates", self.control_variates)

    def _judge(self, analysis: Analysis, readings: list[Reading]) -> Verdict:
        pathwise = IPA()._judge(analysis, readings)
        if analysis.order <= 1 or pathwise.unbiased.order >= analysis.order:
            return pathwise
        if is_longest_path(analysis.concrete):
            return longest_path.judge(analysis, readings) if pathwise.unbiased.order else pathwise
        pivot, verdict = analysis.pivot
        if pivot is None:
            return verdict._replace(unbiased=tightest(verdict.unbiased, pathwise.unbiased))
        limits = [analysis.draw_limit(), verdict.unbiased, *(_measure_limit(analysis, r) for r in readings)]
        if pathwise.unbiased.order < 1:
            limits.append(pathwise.unbiased)
        if self.carry == "density" and (analysis.concrete.length or math.inf) > 2:
            limits.append(Limit(1, 'carry="density" gives a boundary term to busy paths, whose future differs.'))
        return verdict._replace(unbiased=tightest(*limits))

    def _estimator(self, analysis: Analysis, problem: Problem) -> Estimator:
        if analysis.order > 1 and longest_path.serves(analysis, problem.readings):
            return longest_path.Slack()
        pivot, _ = analysis.pivot
        wanted = self.control_variates or (self.control_variates is None and controls.pay(analysis, problem.readings))
        if wanted and not controls.obstacle(analysis, problem.readings):
            plain = Corrected(pivot or pivots(analysis.concrete)[0], self.carry == "density")
            return controls.Controlled.of(plain, analysis, problem)
        if pivot is None or analysis.order <= 1:
            return IPA()._estimator(analysis, problem)
        return Corrected(pivot, self.carry == "density")

    def _in_reverse(self, analysis: Analysis, problem: Problem) -> Estimator | None:
        return IPA()._in_reverse(analysis, problem)

    def _surrogate(self, analysis: Analysis, problem: Problem) -> Recursion | None:
        pivot, _ = analysis.pivot
        if pivot is not None and analysis.order > 1:
            return Corrected(pivot, self.carry == "density")
        enough = analysis.order <= max(IPA()._judge(analysis, list(problem.readings)).unbiased.order, 1)
        return IPA()._surrogate(analysis, problem) if enough else None

    def _caveats(self, analysis: Analysis, readings: list[Reading]) -> list[Caveat]:
        obstacle = self.control_variates and controls.obstacle(analysis, readings)
        return [Caveat(Kind.FALLBACK, f"No control variates were used. {obstacle}")] if obstacle else []


def _measure_limit(analysis: Analysis, reading: Reading) -> Limit:
    facts = analysis.measure_facts(reading)
    if facts.marked == Dependence.OTHER:
        fields = " and ".join(analysis.concrete._level_fields)
        return tightest(rough_limit(facts, "measure"), Limit(1, f"The measure must be linear in all but {fields}."))
    return rough_limit(facts, "measure") if facts.roughness else UNLIMITED
