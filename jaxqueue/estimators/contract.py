"""What a method offers the engine and the drivers. The names are private, since `Method` is a public class."""

from collections.abc import Callable
from typing import TYPE_CHECKING, ClassVar, Protocol

from jaxtyping import Array

from jaxqueue.caveats import Caveat
from jaxqueue.estimators.analysis.analysis import Analysis
from jaxqueue.estimators.analysis.verdicts import Verdict
from jaxqueue.estimators.base import Estimator, Method
from jaxqueue.estimators.estimator import Pilots
from jaxqueue.estimators.problem import Parts, Problem, Reading
from jaxqueue.estimators.scan import Recursion


class Offer(Protocol):
    """A verdict on how far the method can be trusted, and an estimator to run. `Method` says what each means."""

    _differentiates_paths: ClassVar[bool]
    _steps_theta: ClassVar[bool]

    def _judge(self, analysis: Analysis, readings: list[Reading]) -> Verdict: ...
    def _estimator(self, analysis: Analysis, problem: Problem) -> Estimator: ...
    def _may_tune(self, analysis: Analysis, problem: Problem, pilots: Pilots) -> bool: ...
    def _quieter(self, analysis: Analysis, problem: Problem, pilots: Pilots) -> Estimator | None: ...
    def _in_reverse(self, analysis: Analysis, problem: Problem) -> Estimator | None: ...
    def _surrogate(self, analysis: Analysis, problem: Problem) -> Recursion | None: ...
    def _as_function(
        self, analysis: Analysis, problem: Problem, parts: Callable[[Array], Parts], theta: Array
    ) -> list[tuple[float, Recursion, Parts]]: ...
    def _scores(self, analysis: Analysis) -> bool: ...
    def _caveats(self, analysis: Analysis, readings: list[Reading]) -> list[Caveat]: ...


if TYPE_CHECKING:

    def _kept(method: Method) -> Offer:
        """The type checker fails here if the class breaks its contract."""
        return method
