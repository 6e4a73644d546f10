"""Estimate the means of measures over a finite run."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from jaxqueue.caveats import Caveat, Kind, Refusal
from jaxqueue.distributions.drawing import count_uniforms
from jaxqueue.engine.moments import Summary
from jaxqueue.engine.run import Job, pose, stream_for, window
from jaxqueue.engine.streams import Purpose
from jaxqueue.estimators.analysis.analysis import Analysis
from jaxqueue.estimators.base import Method
from jaxqueue.estimators.choice import Choice, choose
from jaxqueue.estimators.problem import Problem, Reading, Window
from jaxqueue.measures import Measure, Term

_PILOT_PATHS = 256
_NOISE_PATHS = 4096


class Request(NamedTuple):
    """One measure, traced, with the method that was settled on for it."""

    name: Hashable
    terms: tuple[Term, ...]
    readings: tuple[Reading, ...]
    choice: Choice


def request(analysis: Analysis, name: Hashable, measure: Measure, method: Method | None, seed: int) -> Request:
    terms = measure._terms
    return judged(analysis, name, terms, tuple(map(analysis.reading, terms)), method, seed)


def judged(
    analysis: Analysis,
    name: Hashable,
    terms: tuple[Term, ...],
    readings: tuple[Reading, ...],
    method: Method | None,
    seed: int,
) -> Request:
    steady = terms[0].kind == "SteadyState"
    for term in terms:
        if term.kind not in ("Average", "SteadyState"):
            require_true_field(analysis, term, f"has no meaning in {term.kind}")
        elif term.skip and analysis.varies_by_step:
            require_true_field(analysis, term, "cannot skip steps while parameters vary by step")
    if steady:
        require_steady_state(analysis, readings)
    length = 500 if steady else require_length(analysis)
    windows = [window(i, 1, 0, length) if steady else _window(i, term, length) for i, term in enumerate(terms)]
    problem = pose(analysis, readings, [windows], length)
    try:
        problem.shape(problem.outputs[0])
    except ValueError:
        shapes = " and ".join(str(reading.function.shape) for reading in readings)
        raise ValueError(f"Measures of shapes {shapes} cannot be added. Pass them in a dict.") from None
    pilot = stream_for(analysis, seed, Purpose.PILOT, _PILOT_PATHS)

    def noise(method: Method) -> float:
        job = Job(analysis, problem, method, seed, Purpose.PILOT)
        job.run_to(_NOISE_PATHS)
        return float(np.sum(job.summaries()[0].stderr[-1] ** 2))

    return Request(name, terms, readings, choose(analysis, problem, method, pilot, noise, steady=steady))


def require_true_field(analysis: Analysis, term: Term, problem: str) -> None:
    """A derived name is a field, scaled so that its mean is something else's. Its single values are nothing's."""
    if isinstance(term.quantity, str) and term.quantity in analysis.concrete._derived():
        raise ValueError(
            f"{term.quantity!r} is known only as a mean over the whole run, so it {problem}. Take its jq.Average or "
            f"jq.SteadyState, or use a field of the record: {', '.join(analysis.flow.record._fields)}."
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


def _window(reading: int, term: Term, length: int) -> Window:
    if term.skip >= length:
        raise ValueError(f"skip is {term.skip}, which leaves none of the model's {length} steps. Skip fewer.")
    if term.kind == "Average":
        return window(reading, term.weight / (length - term.skip), term.skip, length)
    return window(reading, term.weight, length - 1 if term.kind == "Last" else 0, length, each=term.kind == "Each")


class Means:
    """Measures that share a method, and so a pass over the paths."""

    warm_up: int = 0  # steps that are run but not measured

    def __init__(self, analysis: Analysis, requests: Sequence[Request], seed: int, *, cross: bool = False) -> None:
        self.analysis, self.requests, self.seed, self.cross = analysis, list(requests), seed, cross
        self.job = self._job(self._problem(), Purpose.ESTIMATE)

    @property
    def length(self) -> int:
        return int(self.job.problem.length)  # pyright: ignore[reportArgumentType]

    def run(self, paths: int) -> list[Summary]:
        """A summary for each request."""
        self.job.run_to(paths)
        return self.job.summaries()[: len(self.requests)]

    def caveats(self, position: int) -> list[Caveat]:
        """What the paths themselves show about one request's intervals."""
        tally = self.job.tally
        assert tally is not None
        shares, stderr = self.job.split(tally.peak_share)[position], self.job.summaries()[position].stderr
        if not any(map(np.any, stderr)) and count_uniforms(self.analysis.plain_inputs):
            alike = f"Every path gave the same numbers. An event rarer than 1 in {tally.paths:,} may be missed."
            return [Caveat(Kind.RARE_EVENTS, alike)]
        orders = [k for k, share in enumerate(shares) if np.max(share) > 0.3 and tally.paths >= 1000]
        return [
            Caveat(
                Kind.RARE_EVENTS,
                f"At order {k}, one path in {tally.paths:,} gives most of the variance, so the interval is itself "
                "uncertain. Run more paths.",
            )
            for k in orders[:1]
        ]

    def _job(self, problem: Problem, purpose: Purpose) -> Job:
        return Job(self.analysis, problem, self.requests[0].choice.method, self.seed, purpose, self.cross)

    def _numbered(self) -> list[list[tuple[int, Term]]]:
        """Each request's terms, with the places of their readings in the joint problem."""
        places = iter(range(len(self._readings())))
        return [[(next(places), term) for term in request.terms] for request in self.requests]

    def _readings(self) -> list[Reading]:
        return [reading for request in self.requests for reading in request.readings]

    def _problem(self) -> Problem:
        length = require_length(self.analysis)
        outputs = [[_window(i, term, length) for i, term in terms] for terms in self._numbered()]
        return pose(self.analysis, self._readings(), outputs, length)
