"""The results at many settings: in batches where one analysis serves them all, and else one by one.

Either way a setting has the numbers that `derivatives` gives there, to within rounding.
"""

import contextlib
import copy
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np
from jaxtyping import Float, Int, PyTree

from jaxqueue import checks
from jaxqueue.caveats import Caveat
from jaxqueue.drivers.derivatives import derivatives
from jaxqueue.drivers.measuring import means, path_caveats
from jaxqueue.drivers.parameters import Parameters, split
from jaxqueue.drivers.result import Result
from jaxqueue.drivers.run_setup import HIGHEST_ORDER, begin, verdict_caveats
from jaxqueue.drivers.sweep import survey
from jaxqueue.drivers.sweep.settings import at_setting, check_settings
from jaxqueue.engine import regression, settings_kernel, streams
from jaxqueue.engine.moments import Summary, Tally
from jaxqueue.engine.run import stream_for
from jaxqueue.engine.stopping import Effort
from jaxqueue.engine.streams import Purpose
from jaxqueue.estimators import Method
from jaxqueue.estimators.analysis import input_checks, lattice, precision
from jaxqueue.measures import AnyMeasure, Measure
from jaxqueue.models import Model
from jaxqueue.models.base import require_model
from jaxqueue.models.contract import is_longest_path, is_walk

_LEAST_SETTINGS = 16  # with fewer, a batch does not repay the compiling of its own kernel


@dataclass
class Question:
    """What is asked at every setting."""

    model: Callable[[Any], Model]
    measure: AnyMeasure
    order: int
    method: Method | None
    paths: int
    seed: int

    def results(self, points: Sequence[PyTree], advance: Callable[[int], None], first: int = 0) -> list[Result]:
        """`advance` is told how many are done. `first` is the number by which errors name the first setting."""
        found: dict[int, Result] = {}
        groups = self._checked_groups(points, first)
        for members in (group for group in groups if len(group) >= _LEAST_SETTINGS):
            batch = functools.partial(self._batch, points, members, lambda done: advance(len(found) + done))
            try:
                found.update(precision.enough(batch))
            except ValueError:
                break  # alone, the setting at fault will say why
        options = {"order": self.order, "method": self.method, "paths": self.paths, "seed": self.seed}
        alone = functools.partial(derivatives, self.model, measure=self.measure, **options)
        for number, theta in enumerate(points):
            if number not in found:
                found[number] = at_setting(first + number, theta, alone)
                advance(len(found))
        return [found[number] for number in range(len(points))]

    def _checked_groups(self, points: Sequence[PyTree], first: int) -> list[Int[np.ndarray, " members"]]:
        """Raises at the first setting where the model is invalid."""
        is_sound, groups = np.zeros(len(points), bool), []
        if len(points) >= _LEAST_SETTINGS and self._may_batch(at_setting(first, points[0], self.model)):
            self.layout = Parameters(points[0])
            moving = (split(point)[0] for point in points) if jax.tree.leaves(self.layout.fixed) else points
            columns = zip(*map(jax.tree.leaves, moving), strict=True)
            self.thetas = np.concatenate([np.array(column, float).reshape(len(points), -1) for column in columns], 1)
            with contextlib.suppress(TypeError):  # Alone, a setting will say what is wrong with the model function.
                is_sound, groups = survey.survey(self._build, self.thetas, self.order, self._reads_fields_alone)
        check_settings(self.model, ((first + i, points[i]) for i in np.flatnonzero(~is_sound).tolist()), self.measure)
        return groups

    def _may_batch(self, model: Model) -> bool:
        """Only our own models and laws are known to be judged by no more than the survey sees."""
        model = require_model(model)._simplest()
        self.order = checks.count("order", self.order, least=0, most=HIGHEST_ORDER)
        self.paths, self.seed = Effort.checked(self.paths, None, None).paths, checks.seed(self.seed)
        return (
            model._is_built_in
            and all(map(input_checks.is_built_in, input_checks.laws(model.inputs())))
            and (is_walk(model) or is_longest_path(model))
            and isinstance(self.measure, Measure)
            and not self.measure._is_steady
            and streams.version() > 1
            and jax.process_count() == 1
        )

    @property
    def _reads_fields_alone(self) -> bool:
        assert isinstance(self.measure, Measure)
        return all(isinstance(one.quantity, str) for term in self.measure._terms for one in term.simple)

    def _build(self, flat: Any) -> Model:
        return self.model(self.layout.unflatten(flat))._simplest()

    def _batch(
        self, points: Sequence[PyTree], members: Int[np.ndarray, " members"], advance: Callable[[int], None]
    ) -> dict[int, Result]:
        """The results of a group, or none if its first setting was judged or tuned on paths of its own."""
        assert isinstance(self.measure, Measure)
        _, analysis = begin(self.model, points[members[0]], self.order, self.method)
        request = means.request(analysis, None, self.measure, self.method, self.seed, paths=self.paths)
        group, method = means.Means(analysis, [request], self.seed), request.choice.method
        problem = group.job.problem
        is_mended = precision.is_wide() and lattice.has_atoms(analysis.inputs)
        if analysis.is_narrow or is_mended or group.plan.has_quotients or analysis.rests_on_paths:
            return {}
        estimator = method._estimator(analysis, problem)
        if estimator.at(problem) is None or method._may_tune(analysis, problem, group.job.pilots(self.paths)):
            return {}
        blocking, cost = group.job.blocking(estimator, self.paths)
        if self.paths > settings_kernel.MOST_BLOCKS * blocking.lanes:
            return {}

        def posed(model: Model, inputs: PyTree) -> tuple[Any, Any]:
            there = replace(problem, model=model, inputs=inputs)
            return estimator.at(there), there

        many, problems = survey.stacked(self._build, self.thetas[members], self.order, posed)
        alike = jax.tree.structure((many, problems)) == jax.tree.structure((estimator, problem))
        if not alike or list(map(np.ndim, jax.tree.leaves(problems))) == list(map(np.ndim, jax.tree.leaves(problem))):
            return {}

        def run(many: Any, purpose: Purpose, paths: int, *more: Any) -> tuple[list[Tally], PyTree]:
            stream = stream_for(analysis, self.seed, purpose)
            return settings_kernel.run(
                (estimator, problem, stream), (many, problems, stream), blocking, paths, cost, *more
            )

        if estimator.needs_pilot:
            many = many.taught(run(many, Purpose.PILOT, blocking.lanes)[1])
        folds = run(many, Purpose.ESTIMATE, self.paths, advance)[0]
        tally = regression.corrected(folds, group.job.rows) if estimator.has_controls else folds[0]
        return self._assembled(group, tally, members)

    def _assembled(self, group: means.Means, tally: Tally, members: Int[np.ndarray, " members"]) -> dict[int, Result]:
        analysis, choice, title = group.analysis, group.requests[0].choice, repr(self.measure)
        unbiased, caveats = verdict_caveats(choice, self.order)
        mean, stderr, shares = (group.job.split(rows)[0] for rows in (tally.mean, tally.stderr, tally.peak_share))
        found = path_caveats.at_each(shares, stderr, tally.paths, analysis.is_random)
        nested, parts = (
            self._by_setting((mean, stderr)),
            zip(zip(*mean, strict=True), zip(*stderr, strict=True), strict=True),
        )
        is_finite = np.logical_and(np.isfinite(tally.mean).all(1), np.isfinite(tally.stderr).all(1))
        is_approximate, results = bool(analysis.concrete._caveats()), {}
        for number, (own_mean, own_stderr), part, seen, is_sound in zip(
            members.tolist(), nested, parts, found, is_finite, strict=True
        ):
            if is_sound:
                parameters = copy.copy(self.layout)
                parameters.flat = self.thetas[number]
                own: list[Caveat] = self._build(parameters.flat)._caveats() if is_approximate else []
                details = {"_title": title, "_summary": Summary(*map(list, part)), "_parameters": parameters}
                results[number] = Result(
                    own_mean, own_stderr, unbiased, (*caveats, *own, *seen), choice.method, self.paths, True, **details
                )
        return results

    def _by_setting(self, parts: Sequence[list[Float[np.ndarray, "settings distinct ..."]]]) -> list[Any]:
        """Each setting's means and errors, shaped like θ."""
        nest = self.layout.nest
        leaves, tree = jax.tree.flatten([tuple(nest(x.swapaxes(0, 1), k) for k, x in enumerate(one)) for one in parts])
        return list(map(tree.unflatten, zip(*leaves, strict=True)))
