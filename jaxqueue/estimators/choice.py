"""Choose the method, and say how far its numbers can be trusted."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxqueue.calculus import series
from jaxqueue.calculus.order_guard import Limit
from jaxqueue.caveats import Caveat, Kind, Refusal
from jaxqueue.distributions import Distribution
from jaxqueue.estimators import tie_detection
from jaxqueue.estimators.analysis import input_checks
from jaxqueue.estimators.analysis.analysis import Analysis
from jaxqueue.estimators.analysis.verdicts import UNLIMITED, Verdict, tightest
from jaxqueue.estimators.base import Method
from jaxqueue.estimators.ipa import IPA
from jaxqueue.estimators.leibniz import controls
from jaxqueue.estimators.leibniz.method import Leibniz
from jaxqueue.estimators.problem import Problem, Reading, Stream
from jaxqueue.estimators.scores.hybrid import Hybrid
from jaxqueue.estimators.scores.score import Score
from jaxqueue.estimators.weak.method import Weak

# As a rule, from the soonest to reach a precision to the latest. Pilot runs find the exceptions.
CANDIDATES: tuple[Method, ...] = (IPA(), Leibniz(), Hybrid(), Score(), Weak())
_LONGEST_WEAK = 1000  # steps. Past this, its phantoms cost more time than they save.
_SHORT = 64  # steps. Past this they do so too, unless a probability moves.
_NARROW = 0.3  # a law's deviation, over its mean
_MANY = 2**16  # paths. On fewer, a short run is over long before a second kernel has compiled.
_MARGIN = 1.2  # by which a rival must win, since a pilot's figures are rough


class Trials(NamedTuple):
    """Pilot runs, by which to compare methods."""

    cost: Callable[[Method], float]  # the work of a path, times its variance
    by_variance: bool  # the rule of the streams' first version: only `Weak` is tried, and its work is not counted
    paths: int = 0  # in the run to come, if that is known


class Choice(NamedTuple):
    method: Method
    unbiased: Limit
    caveats: tuple[Caveat, ...]


def choose(
    analysis: Analysis,
    problem: Problem,
    asked: Method | None,
    stream: Stream,
    trials: Trials | None,
    *,
    steady: bool,
    as_function: bool = False,
) -> Choice:
    """Judge the method asked for, or pick one. `stream` is for a pilot run, and without `trials` the ranking decides.

    `as_function` admits only the methods that JAX itself can differentiate.
    """
    order, readings = analysis.order, list(problem.readings)
    tails = _tail_caveats(analysis, readings, steady)
    if any(analysis.measure_facts(reading).pole for reading in readings):
        pole = "The measure divides by a number that may come near 0, so its mean or variance may be infinite."
        tails.append(Caveat(Kind.INFINITE_VARIANCE, pole))

    def judge(method: Method) -> Verdict:
        if as_function and method._surrogate(analysis, problem) is None:
            limit = Limit(-1, "It has no step that JAX can differentiate, as jq.expectation needs.")
            return Verdict(limit, computable=limit)
        if order == 0:
            return Verdict(UNLIMITED)
        verdict = method._judge(analysis, readings)
        if verdict.computable.order < order or (verdict.unbiased.order < order and method is not asked):
            return verdict  # it will not be run, so it needs no pilot
        return verdict._replace(
            unbiased=tightest(verdict.unbiased, tie_detection.limit(analysis, problem, method, stream))
        )

    if asked is None:
        method, verdict = _best(judge, order)
        rivals = _rivals(method, analysis, trials)
        if trials and trials.paths > _MANY and method in (IPA(), Leibniz()) and controls.may_pay(analysis, readings):
            rivals.append(Leibniz(control_variates=True))
        verdicts = {rival: judge(rival) for rival in rivals}
        sound = {rival: its for rival, its in verdicts.items() if min(limit.order for limit in its) >= order}
        if sound and trials:
            margin = 1.0 if trials.by_variance else _MARGIN
            costs = {method: trials.cost(method) / margin} | {rival: trials.cost(rival) for rival in sound}
            method = min(costs, key=costs.__getitem__)
            verdict = sound.get(method, verdict)
        if method == IPA() and controls.pay(analysis, readings):
            method = Leibniz()  # the same estimate up to this order, with control variates
    else:
        method, verdict = asked, judge(asked)
        _require_computable(method, verdict, analysis, readings)
    tails += method._caveats(analysis, readings)
    finite = verdict.finite_variance
    noisy = Caveat(
        Kind.INFINITE_VARIANCE,
        f"From order {finite.order + 1:.0f} the estimate has infinite variance, so its interval is too narrow. "
        f"{finite.reason}",
    )
    return Choice(method, verdict.unbiased, (*tails, *[noisy] * (finite.order < order)))


def _best(judge: Callable[[Method], Verdict], order: int) -> tuple[Method, Verdict]:
    verdicts: dict[Method, Verdict] = {}
    for method in CANDIDATES:
        verdicts[method] = verdict = judge(method)
        if min(limit.order for limit in verdict) >= order:
            return method, verdict
    for method, verdict in verdicts.items():
        if verdict.unbiased.order >= order:
            return method, verdict
    reasons = "".join(f"\n  {method}: {verdict.unbiased.reason}" for method, verdict in verdicts.items())
    highest = max(verdict.unbiased.order for verdict in verdicts.values())
    raise Refusal(
        Kind.NO_UNBIASED_METHOD,
        f"No method is unbiased at order {order} for this model and measure.{reasons}\n"
        f"Ask for order {highest:.0f} or less, or accept a bias with method=jq.FiniteDifference(step=...).",
    )


def _rivals(first: Method, analysis: Analysis, trials: Trials | None) -> list[Method]:
    """The methods that may be sooner than the first that serves. Each costs a compilation, so the hopeless stay out."""
    if trials is None or first == IPA() or analysis.order == 0:
        return []
    weighed = series.moves(input_checks.weights(analysis.inputs))
    length, scored = analysis.concrete.length, first == Score() or (first == Hybrid() and weighed)
    if trials.by_variance:
        return [Weak()] if scored and (length or 0) <= _LONGEST_WEAK else []
    if first == Leibniz():
        is_sharp = any(np.any(is_narrow(law)) for law in input_checks.laws(analysis.plain_inputs))
        return [Hybrid()] if analysis.order > 2 or is_sharp else []
    is_short = (length or 0) <= _LONGEST_WEAK if weighed else (length or math.inf) <= _SHORT
    return [*[Score()] * (first == Hybrid()), *[Weak()] * is_short] if scored else []


def is_narrow(law: Distribution) -> Any:
    """Whether its density may be so high that a boundary term is large and rare."""
    mean, variance = law.moments() if law._has_density else (0.0, 0.0)
    return variance < (_NARROW * mean) ** 2  # pyright: ignore[reportOperatorIssue]


def _require_computable(method: Method, verdict: Verdict, analysis: Analysis, readings: list[Reading]) -> None:
    order = analysis.order
    if verdict.computable.order < order:
        able = [f"jq.{other}()" for other in CANDIDATES if other._judge(analysis, readings).unbiased.order >= order]
        advice = f"These are unbiased: {', '.join(able)}." if able else "Only jq.FiniteDifference can, with a bias."
        raise Refusal(
            Kind.NO_UNBIASED_METHOD, f"{method} cannot give order {order} here. {verdict.computable.reason} {advice}"
        )


def _tail_caveats(analysis: Analysis, readings: list[Reading], steady: bool) -> list[Caveat]:
    """Refuse a mean that does not exist, and warn of a variance that does not."""
    growth, index = max(map(analysis.growth, readings)), analysis.heaviest_tail()
    if math.isinf(growth) and math.isinf(index):
        return [
            Caveat(Kind.INFINITE_VARIANCE, "The measure grows exponentially, so its mean or variance may be infinite.")
        ]
    # A long run meets large draws in proportion to their size, and order k multiplies k busy periods' work.
    needed = max(growth + 1 / index, analysis.order / index) if steady else growth
    if needed >= 1 - 1e-6:
        raise Refusal(
            Kind.NO_MOMENTS,
            f"The moments that this needs do not exist: an input's tail is too heavy for "
            f"{'the steady state of ' * steady}this measure at order {analysis.order}. Use a lighter tail (for Pareto, "
            "a larger shape), a lower order, or a bounded measure such as a tail probability.",
        )
    heavy = "An input's tail is so heavy that the estimate has infinite variance, and its interval is too narrow."
    return [Caveat(Kind.INFINITE_VARIANCE, heavy)] if needed >= 0.5 - 1e-6 else []
