"""What a method is: a verdict on how far it can be trusted, and an estimator for the engine to run."""

import abc
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

from jaxtyping import Array, Float, PyTree

from jaxqueue.caveats import Caveat
from jaxqueue.estimators.analysis.analysis import Analysis
from jaxqueue.estimators.analysis.verdicts import Verdict
from jaxqueue.estimators.problem import Problem, Reading, Stream
from jaxqueue.models.walk import Pivot
from jaxqueue.module import Module


class BiasWarning(UserWarning):
    """A method that was asked for by name is biased at some of the orders.

    Example:
        >>> import warnings, jaxqueue as jq
        >>> with warnings.catch_warnings():
        ...     warnings.simplefilter("error", jq.BiasWarning)  # so that no biased number goes unnoticed
    """


class Estimates(NamedTuple):
    """What a block of paths gives."""

    # For each output and each order, the distinct partial derivatives on each path.
    partials: list[list[Float[Array, "distinct ... paths"]]]
    # Whatever the estimator wants to learn from a pilot run.
    pilot_statistics: PyTree[Array] = None
    # Numbers whose mean is zero, for the engine to regress on.
    controls: Sequence[Float[Array, "count paths"]] = ()


class Estimator(Module):
    """A method, set up for one problem."""

    @abc.abstractmethod
    def estimate(self, problem: Problem, stream: Stream) -> Estimates:
        """Simulate a block of paths."""

    @property
    def needs_pilot(self) -> bool:
        return False

    @property
    def has_controls(self) -> bool:
        return False

    @property
    def holds_draws(self) -> bool:
        """Whether it is a recursion in which no draw moves with θ, so that ties among draws do it no harm."""
        return False

    @property
    def conditions_on(self) -> Pivot | None:
        """The input whose density it takes at a walk's boundary."""
        return None

    def taught(self, pilot_statistics: PyTree[Array]) -> Self:
        """This estimator, tuned by a pilot run. The pilot's paths are its own, so that no bias enters."""
        return self

    def copies(self, problem: Problem) -> int:
        """About how many numbers it carries for each number in the model's state."""
        return sum(problem.parameters**k for k in range(problem.order + 1))

    def stored(self, problem: Problem) -> int:
        """About how many numbers of a path it keeps beyond the present step."""
        return 0


@dataclass(frozen=True)
class Method(abc.ABC):
    """A way to estimate derivatives: the type of `method=`."""

    # The rest is the offer that `contract.py` states.

    _differentiates_paths: ClassVar[bool] = True  # so a tie on a path is a kink that it would pass over
    _steps_theta: ClassVar[bool] = False  # it runs the model at other values of θ, and so cannot follow an atom

    @abc.abstractmethod
    def _judge(self, analysis: Analysis, readings: list[Reading]) -> Verdict: ...

    @abc.abstractmethod
    def _estimator(self, analysis: Analysis, problem: Problem) -> Estimator: ...

    def _scores(self, analysis: Analysis) -> bool:
        """Whether its variance grows with the length of a path."""
        return False

    def _caveats(self, analysis: Analysis, readings: list[Reading]) -> list[Caveat]:
        """Which of its options it could not honour."""
        return []

    def __str__(self) -> str:
        return type(self).__name__
