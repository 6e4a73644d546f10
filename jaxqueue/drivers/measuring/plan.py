"""The sums that one pass over the paths must take, and how each measure is made from their means."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from jaxqueue.drivers.measuring import quotients
from jaxqueue.drivers.measuring.quotients import Formula, Quotient, Value
from jaxqueue.engine.moments import Tally
from jaxqueue.engine.run import Job
from jaxqueue.estimators.analysis.analysis import Analysis
from jaxqueue.estimators.problem import Problem, Reading
from jaxqueue.measures import Term

Output = list[tuple[int, Term]]  # terms to add up, each with the place of its reading


class Plan:
    """A measure with no quotient in it is one output, and a run gives its mean as it is."""

    def __init__(self, analysis: Analysis, measures: Sequence[tuple[Sequence[Term], Sequence[Reading]]]) -> None:
        self.analysis, self.readings, self.outputs = analysis, list[Reading](), list[Output]()
        self.firsts: list[int] = []  # each measure's first output
        self.formulas: list[Formula] = []
        self._counts: list[int] = []
        for terms, readings in measures:
            self.firsts.append(len(self.outputs))
            self.formulas.append(self._formula(terms, iter(readings)))
        self.has_quotients = self.formulas != [(place,) for place in range(len(measures))]

    def _formula(self, terms: Sequence[Term], readings: Iterator[Reading]) -> Formula:
        formula: list[int | Quotient] = []
        shared = None  # the output of the terms that are plain means
        for term in terms:
            if term.parts:
                formula.append(Quotient(term.weight, *(self._formula(part, readings) for part in term.parts)))  # pyright: ignore[reportArgumentType]
            elif divisor := self.analysis.divisor(term):
                whole = replace(term, weight=1.0)
                top = self._output(next(readings), whole)
                formula.append(Quotient(term.weight, (top,), (self._count(divisor, whole),), is_average=True))
            elif shared is None or self.analysis.concrete._has_events:
                formula.append(shared := self._output(next(readings), term))
            else:
                self.outputs[shared].append((len(self.readings), term))
                self.readings.append(next(readings))
        return tuple(formula)

    def _output(self, reading: Reading, term: Term) -> int:
        self.outputs.append([(len(self.readings), term)])
        self.readings.append(reading)
        return len(self.outputs) - 1

    def _count(self, divisor: Reading, term: Term) -> int:
        """Averages of one kind share their divisor."""
        for place in self._counts:
            reading = self.readings[self.outputs[place][0][0]]
            if reading.kind == divisor.kind and reading.function.program == divisor.function.program:
                return place
        self._counts.append(self._output(divisor, replace(term, quantity="")))
        return self._counts[-1]

    def shapes(self, problem: Problem) -> list[tuple[int, ...]]:
        """Each measure's shape. Raises a `ValueError` if its parts do not fit together."""
        ones = [[np.ones((1, *problem.shape(output), 1))] for output in problem.outputs]
        if not self.has_quotients:
            return [one[0].shape[1:-1] for one in ones]
        return [quotients.evaluate(formula, ones, ones, 1).partials[0].shape[1:-1] for formula in self.formulas]

    def evaluate(self, job: Job, *, cross: bool) -> tuple[Tally, list[Value]]:
        """The measures' entries as the rows of a tally, from a finished run."""
        assert job.tally is not None
        means, changes = job.columns(job.tally.mean[:, None]), job.columns(job.deviations())
        values = [quotients.evaluate(formula, means, changes, job.problem.parameters) for formula in self.formulas]
        mean = np.concatenate([part.ravel() for value in values for part in value.partials])
        spread = np.concatenate([part.reshape(-1, part.shape[-1]) for value in values for part in value.changes])
        paths, covariance = job.tally.paths, spread @ spread.T if cross else np.sum(spread**2, 1)
        return Tally(paths, mean, covariance * paths * (paths - 1.0), np.zeros(len(mean))), values
