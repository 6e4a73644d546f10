"""What the engine runs: a method that is set up for one problem, and what it gives for a block of paths."""

import abc
from collections.abc import Sequence
from typing import NamedTuple, Protocol, Self

import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxqueue.estimators.problem import Problem, Stream
from jaxqueue.models.walk import Pivot
from jaxqueue.module import Module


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

    def at(self, problem: Problem) -> Self | None:
        """This estimator for the same problem at another θ, which may be traced. None if it must be made afresh."""
        return None

    def copies(self, problem: Problem) -> int:
        """About how many numbers it carries for each number in the model's state."""
        return sum(problem.parameters**k for k in range(problem.order + 1))

    def stored(self, problem: Problem) -> int:
        """About how many numbers of a path it keeps beyond the present step."""
        return 0


class Pilots(Protocol):
    """Short runs of one problem, on paths of their own, with which a method tunes its estimator."""

    @property
    def are_affordable(self) -> bool:
        """Whether the run to come is long enough to be worth more than one block of them."""
        ...

    @property
    def are_negligible(self) -> bool:
        """Whether it is so long that they are worth running even for a small gain."""
        ...

    def statistics(self, estimator: Estimator) -> PyTree[Array]:
        """What one block gives an estimator to be taught."""
        ...

    def variances(self, estimator: Estimator) -> Float[np.ndarray, " outputs"]:
        """Of each output's highest order on one path, summed over its entries."""
        ...

    def work(self, estimator: Estimator) -> float:
        """Operations on one path."""
        ...
