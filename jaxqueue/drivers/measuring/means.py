"""Estimate the means of measures over a finite run."""

import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from jaxqueue.caveats import Caveat, Kind, Refusal
from jaxqueue.drivers.measuring import path_caveats
from jaxqueue.drivers.measuring.plan import Plan
from jaxqueue.drivers.measuring.quotients import caveats_of
from jaxqueue.engine import streams
from jaxqueue.engine.kernel import row_counts
from jaxqueue.engine.moments import Summary
from jaxqueue.engine.run import Job, pose, stream_for, window
from jaxqueue.engine.stopping import DEFAULT_PATHS
from jaxqueue.engine.streams import Purpose
from jaxqueue.estimators.analysis.analysis import Analysis
from jaxqueue.estimators.analysis.verdicts import UNLIMITED
from jaxqueue.estimators.base import Method
from jaxqueue.estimators.choice import Choice, Trials, choose
from jaxqueue.estimators.problem import Problem, Reading, Window
from jaxqueue.measures import Measure, Term

_PILOT_PATHS = 256
_TRIAL_PATHS = 4096
_TRIAL_WORK = 2**30  # operations: some hundredths of a second
_LONGEST_TRIAL = 960  # steps of a warm-up
_ENDLESS = 2**31 - 1
_MOST_CROSSED = 512  # rows
_FOLDS = 32


class Request(NamedTuple):
    """One measure, traced, with the method that was settled on for it."""

    name: Hashable
    terms: tuple[Term, ...]
    readings: tuple[Reading, ...]
    choice: Choice


def request(
    analysis: Analysis,
    name: Hashable,
    measure: Measure,
    method: Method | None,
    seed: int,
    *,
    paths: int | None = None,
    as_function: bool = False,
) -> Request:
    """`paths` is about how many will be run, if known. It says how much may be spent on choosing the method."""
    terms = measure._terms
    return judged(
        analysis, name, terms, readings_of(analysis, terms), method, seed, paths=paths, as_function=as_function
    )


def readings_of(analysis: Analysis, terms: Sequence[Term]) -> tuple[Reading, ...]:
    """One for each term that is no ratio, in order."""
    simple = [one for term in terms for one in term.simple]
    for term in simple:
        _require_suitable(analysis, term)
    return tuple(map(analysis.reading, simple))


def _require_suitable(analysis: Analysis, term: Term) -> None:
    name = type(analysis.concrete).__name__
    if term.kind == "ByPeriod" and not analysis.concrete._has_periods:
        require_length(analysis)
        other = "Average" if analysis.concrete._has_events else "Each"
        raise ValueError(
            f"ByPeriod needs a jq.Station with periods, and a {name} has none. Use jq.{other}(...) instead."
        )
    if analysis.concrete._has_events and (term.kind in ("Last", "Each") or term.skip):
        raise ValueError(
            f"{term} needs a fixed number of steps, and that of a {name} is random. Use jq.Total, jq.Average"
            f"{' or jq.ByPeriod' * analysis.concrete._has_periods}, with a function of the record to choose by."
        )


def judged(
    analysis: Analysis,
    name: Hashable,
    terms: tuple[Term, ...],
    readings: tuple[Reading, ...],
    method: Method | None,
    seed: int,
    *,
    paths: int | None = None,
    as_function: bool = False,
) -> Request:
    steady, simple = terms[0].is_steady, [one for term in terms for one in term.simple]
    for term in simple:
        _require_suitable(analysis, term)
        if term.kind not in ("Average", "SteadyState", "ByPeriod"):
            require_true_field(analysis, term, f"has no meaning in {term.kind}")
        elif term.skip and analysis.varies_by_step:
            require_true_field(analysis, term, "cannot skip steps while parameters vary by step")
    if steady:
        require_steady_state(analysis, readings)
    length = 500 if steady else require_length(analysis)
    plan = Plan(analysis, [(terms, readings)])
    windows = [
        [window(i, 1, 0, length) if steady else _window(analysis, i, term, length) for i, term in output]
        for output in plan.outputs
    ]
    problem = pose(analysis, plan.readings, windows, length)
    try:
        plan.shapes(problem)
    except ValueError:
        shapes = " and ".join(str(reading.function.shape) for reading in readings)
        raise ValueError(f"Measures of shapes {shapes} cannot be added or divided. Pass them in a dict.") from None
    pilot = stream_for(analysis, seed, Purpose.PILOT, _PILOT_PATHS)

    def variance(method: Method) -> float:
        job = Job(analysis, problem, method, seed, Purpose.PILOT)
        job.run_to(_TRIAL_PATHS)
        return float(np.sum(job.summaries()[0].stderr[-1] ** 2))

    def cost(method: Method) -> float:
        analysis.rests_on_paths = True
        trial = _Trial(analysis, Request(name, terms, readings, Choice(method, UNLIMITED, ())), seed)
        return trial.cost(paths or DEFAULT_PATHS)

    trials = Trials(cost, False, paths or 0) if streams.version() > 1 else None if steady else Trials(variance, True)
    choice = choose(
        analysis, problem, method, pilot, None if as_function else trials, steady=steady, as_function=as_function
    )
    return Request(name, terms, readings, choice)


def require_true_field(analysis: Analysis, term: Term, problem: str) -> None:
    """A derived name is a field, scaled so that its mean is something else's. Its single values are nothing's."""
    if isinstance(term.quantity, str) and term.quantity in analysis.concrete._derived():
        raise ValueError(
            f"{term.quantity!r} is known only as a mean over the whole run, so it {problem}. Take its jq.Average or "
            f"jq.SteadyState, or use a field of the record: {', '.join(analysis.fields)}."
        )


def require_length(analysis: Analysis) -> int:
    model = analysis.concrete
    if model.length is None:
        raise ValueError(
            f"This measure needs a run of finite length. Give {type(model).__name__} its {model._length_name}, "
            "or measure jq.SteadyState(...)."
        )
    return model.length


def require_steady_state(analysis: Analysis, readings: Sequence[Reading]) -> None:
    if analysis.varies_by_step:
        raise Refusal(
            Kind.NO_STEADY_STATE,
            "Parameters that vary by step have no steady state. Use jq.Average(...) or fixed ones.",
        )
    if refusal := analysis.concrete._stability().refusal:
        raise Refusal(Kind.NO_STEADY_STATE, refusal)
    for name in {name for reading in readings for name in analysis.fields_read(reading)} & {
        *analysis.concrete._growing
    }:
        raise Refusal(Kind.NO_STEADY_STATE, f"The field {name!r} grows for ever, so it has no steady state.")


def _window(analysis: Analysis, reading: int, term: Term, length: int) -> Window:
    if analysis.concrete._has_events:
        # An average over time is read for all the periods at once.
        is_timed = isinstance(term.quantity, str) and term.quantity in analysis.concrete._derived()
        return window(reading, term.weight, 0, _ENDLESS, each=term.kind == "ByPeriod" and not is_timed)
    if term.skip >= length:
        raise ValueError(f"skip is {term.skip}, which leaves none of the model's {length} steps. Skip fewer.")
    if term.kind == "Average":
        return window(reading, term.weight / (length - term.skip), term.skip, length)
    return window(reading, term.weight, length - 1 if term.kind == "Last" else 0, length, each=term.kind == "Each")


class Means:
    """Measures that share a method, and so a pass over the paths.

    `cross` keeps the covariances between all their entries. `paired` keeps `deviations`, from which follows the
    error of a difference from another run on the same random numbers.
    """

    warm_up: int = 0  # steps that are run but not measured

    def __init__(
        self, analysis: Analysis, requests: Sequence[Request], seed: int, *, cross: bool = False, paired: bool = False
    ) -> None:
        self.analysis, self.requests, self.seed, self.cross, self.paired = analysis, list(requests), seed, cross, paired
        self.plan = Plan(analysis, [(request.terms, request.readings) for request in requests])
        self.job = self._job(self._problem(), Purpose.ESTIMATE)

    @property
    def length(self) -> int:
        return int(self.job.problem.length)  # pyright: ignore[reportArgumentType]

    def run(self, paths: int) -> list[Summary]:
        """A summary for each request. After it, `tally` has a row for each of their entries."""
        self.tally, self.values = self.job.run_to(paths), []
        if self.plan.has_quotients or self.paired:
            self.tally, self.values = self.plan.evaluate(self.job, cross=self.cross)
        return list(map(Summary, self.split(self.tally.mean), self.split(self.tally.stderr)))

    def split(self, rows: np.ndarray) -> list[list[np.ndarray]]:
        """From one number a row of `tally` to an array for each order of each request."""
        if not self.values:
            return self.job.split(rows)[: len(self.requests)]
        shapes = [[part.shape[:-1] for part in value.partials] for value in self.values]
        parts = iter(np.split(rows, np.cumsum([math.prod(shape) for each in shapes for shape in each])))
        return [[next(parts).reshape(shape) for shape in each] for each in shapes]

    def caveats(self, position: int) -> list[Caveat]:
        """What the paths themselves show about one request's intervals."""
        (seen,) = path_caveats.at_each(*self._spreads(position), self.tally.paths, self.analysis.is_random)
        return [*seen, *(caveats_of(self.values[position]) if self.values else [])]

    @property
    def is_skewed(self) -> bool:
        """Whether more paths would make an interval more trustworthy, and not only narrower."""
        return max(map(self._peak_share, range(len(self.requests)))) > path_caveats.SKEWED / 4

    def _peak_share(self, position: int) -> float:
        return float(path_caveats.peak_share(*self._spreads(position))[0])

    def _spreads(self, position: int) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """One path's share of each variance, and the standard errors, as those of one setting."""
        tally, first = self.job.tally, self.plan.firsts[position]
        assert tally is not None
        return self.job.split(tally.peak_share[None])[first], self.job.split(tally.stderr[None])[first]

    def _job(self, problem: Problem, purpose: Purpose) -> Job:
        # A quotient's error needs covariances. Where there are too many to keep, it comes from folds of the paths.
        many = self.paired or sum(map(sum, row_counts(problem))) > _MOST_CROSSED
        cross, wanted = self.cross or (self.plan.has_quotients and not many), self.plan.has_quotients or self.paired
        method = self.requests[0].choice.method
        return Job(self.analysis, problem, method, self.seed, purpose, cross, _FOLDS if wanted and not cross else 1)

    def _steady_problem(self) -> Problem:
        warm_up = self.warm_up
        # A score's variance grows with the path, so a longer average gains it nothing.
        length = warm_up * (2 if self.requests[0].choice.method._scores(self.analysis) else 4)

        def mean(terms: list, first: int, stop: int, sign: int) -> list:
            return [window(i, sign * term.weight / (stop - first), first, stop) for i, term in terms]

        estimates = [mean(terms, warm_up, length, +1) for terms in self.plan.outputs]
        checks = [mean(t, warm_up * 3 // 4, warm_up, +1) + mean(t, warm_up, length, -1) for t in self.plan.outputs]
        return pose(self.analysis, self.plan.readings, estimates + checks, length)

    def _problem(self) -> Problem:
        if self.warm_up:
            return self._steady_problem()
        length = require_length(self.analysis)
        outputs = [[_window(self.analysis, i, term, length) for i, term in output] for output in self.plan.outputs]
        return pose(self.analysis, self.plan.readings, outputs, length)


class _Trial(Means):
    """One method on pilot paths, with the kernel that the real run would have."""

    def __init__(self, analysis: Analysis, request: Request, seed: int) -> None:
        if request.terms[0].is_steady:
            relaxation = analysis.concrete._stability().relaxation or 24
            self.warm_up = 24 * math.ceil(min(relaxation * relaxations(analysis.order), _LONGEST_TRIAL) / 24)
        super().__init__(analysis, [request], seed)
        self.job.purpose = Purpose.PILOT

    def cost(self, planned: int) -> float:
        """The work of a path, times its variance at the highest order. It is infinite if the method fails."""
        try:
            work = self.job.prepared(planned).work
            most = max(min(planned // 4, 16 * _TRIAL_PATHS), 512)
            paths = int(np.clip(_TRIAL_WORK / work, 256, most))
            (summary,) = self.run(paths)
        except ValueError:
            return math.inf
        # Where one path gives much of the variance, rarer ones that were not seen would give more.
        return work * float(np.sum(summary.stderr[-1] ** 2)) * paths * (1 + 3 * self._peak_share(0))


def relaxations(order: int) -> float:
    """How many of them a warm-up takes. Each derivative multiplies the start's effect by about the time elapsed."""
    return 5 + 1.5 * order
