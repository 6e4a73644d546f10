"""What a method is: a verdict on how far it can be trusted, and an estimator for the engine to run."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

from jaxtyping import Array

from jaxqueue.caveats import Caveat
from jaxqueue.estimators import hooks
from jaxqueue.estimators.analysis.analysis import Analysis
from jaxqueue.estimators.analysis.verdicts import Verdict
from jaxqueue.estimators.estimator import Estimates, Estimator, Pilots
from jaxqueue.estimators.problem import Parts, Problem, Reading
from jaxqueue.estimators.scan import Recursion

__all__ = ["BiasWarning", "Estimates", "Estimator", "Method"]


class BiasWarning(UserWarning):
    """A method that was asked for by name is biased at some of the orders.

    Example:
        >>> import warnings, jaxqueue as jq
        >>> with warnings.catch_warnings():
        ...     warnings.simplefilter("error", jq.BiasWarning)  # so that no biased number goes unnoticed
    """


@dataclass(frozen=True)
class Method:
    """A way to estimate derivatives: the type of `method=`. Subclass it to add one.

    A subclass writes a surrogate for one path, in `jax.numpy`, and the library differentiates that to any order.
    It defines these four members. If it has options, make it a frozen dataclass.

    | Member | Returns |
    |---|---|
    | `unbiased_order(pathwise, score)` | The highest unbiased order, given those of `IPA` and of `Score` here |
    | `start()` | The carry before the first step: floats, in any pytree |
    | `take(carry, moving, held, log_ratio)` | The next carry, and the number that the model gets for one draw |
    | `report(carry, value)` | What to average in place of a measured value, once the step's draws are taken |

    `moving` is the draw as it moves with θ at fixed randomness. `held` is the same number, held still if its law
    has a density. `log_ratio` is the log likelihood of `held` at θ less that at θ₀, so its value is 0.
    The built-in methods work in other ways, and have none of these members.

    Example:
        >>> import jaxqueue as jq
        >>> class Autodiff(jq.Method):
        ...     def unbiased_order(self, pathwise, score):
        ...         return pathwise
        ...     def start(self):
        ...         return ()
        ...     def take(self, carry, moving, held, log_ratio):
        ...         return carry, moving
        ...     def report(self, carry, value):
        ...         return value
        >>> def queue(service):
        ...     gap = jq.Deterministic(value=1.0)
        ...     return jq.Queue(arrival=gap, service=jq.Deterministic(value=service), customers=4)
        >>> print(jq.derivatives(queue, 1.5, jq.Last("wait"), order=1, method=Autodiff(), paths=100).mean[1])
        3.0
    """

    # The rest is the offer that `contract.py` states.

    _differentiates_paths: ClassVar[bool] = True  # so a tie on a path is a kink that it would pass over
    _steps_theta: ClassVar[bool] = False  # it runs the model at other values of θ, and so cannot follow an atom

    def _judge(self, analysis: Analysis, readings: list[Reading]) -> Verdict:
        """How far it can be trusted for this model and measure."""
        return hooks.judge(self, analysis, readings)

    def _estimator(self, analysis: Analysis, problem: Problem) -> Estimator:
        return hooks.Hooked.of(self)

    def _may_tune(self, analysis: Analysis, problem: Problem, pilots: Pilots) -> bool:
        """Whether `_quieter` is worth asking for."""
        return False

    def _quieter(self, analysis: Analysis, problem: Problem, pilots: Pilots) -> Estimator | None:
        """An estimator that pilot runs have tuned and taught, to run in place of `_estimator`'s."""
        return None

    def _in_reverse(self, analysis: Analysis, problem: Problem) -> Estimator | None:
        """An estimator of a gradient by one backward pass, which needs only a narrow analysis."""
        return None

    def _surrogate(self, analysis: Analysis, problem: Problem) -> Recursion | None:
        """A step that JAX itself can differentiate, if the method has one."""
        estimator = self._estimator(analysis, problem)
        return estimator if isinstance(estimator, Recursion) else None

    def _as_function(
        self, analysis: Analysis, problem: Problem, parts: Callable[[Array], Parts], theta: Array
    ) -> list[tuple[float, Recursion, Parts]]:
        """Surrogates with their weights, and the model and inputs that each runs on, at a θ that may be traced."""
        surrogate = self._surrogate(analysis, problem)
        assert surrogate is not None
        return [(1.0, surrogate, parts(theta))]

    def _scores(self, analysis: Analysis) -> bool:
        """Whether its variance grows with the length of a path."""
        return False

    def _caveats(self, analysis: Analysis, readings: list[Reading]) -> list[Caveat]:
        """Which of its options it could not honour."""
        return []

    def __str__(self) -> str:
        return type(self).__name__
