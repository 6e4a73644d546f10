"""What a distribution offers models and estimators, beyond the public members of `Distribution`.

The names keep a leading underscore, since a user's subclass may already use the plain ones. `Distribution` has a
default for each member of `Law`, and says there what it means. A family overrides them for speed or accuracy.
"""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, ClassVar, Protocol, Self, TypeGuard

from jaxtyping import Array, Int

from jaxqueue.distributions.base import Branch, Distribution


class Law(Protocol):
    """The offer of every distribution."""

    # What kind of law it is.
    _is_random: ClassVar[bool]
    _is_absent: ClassVar[bool]
    _is_memoryless: ClassVar[bool]
    _is_resampled: ClassVar[bool]
    _is_switch: ClassVar[bool]
    _has_corner: ClassVar[bool]

    @property
    def _has_density(self) -> bool: ...
    @property
    def _has_cdf(self) -> bool: ...
    @property
    def _has_hazard(self) -> bool: ...
    @property
    def _has_atoms(self) -> bool: ...
    @property
    def _has_phases(self) -> bool: ...
    @property
    def _is_tilted(self) -> bool: ...
    @property
    def _unshifted(self) -> Distribution: ...

    # How to draw from it, and how a draw answers to θ.
    def _prepared(self, order: int) -> Self: ...
    def _traceable(self) -> Self: ...
    def _draw(self, u: Array) -> Array: ...
    def _follow(self, x: Array) -> Array: ...
    def _transport(self, origin: Any, u: Array) -> tuple[Array, Array | float]: ...
    def _log_density(self, x: Array) -> Array: ...
    def _log_likelihood(self, u: Array) -> Array: ...
    def _tilt(self, u: Array) -> Array: ...
    def _hazard(self, x: Array, upper: bool) -> Array: ...

    # The several laws of a mixture.
    @property
    def _choices(self) -> int: ...
    def _laws(self) -> list[Distribution]: ...
    def _present_laws(self) -> list[Distribution]: ...
    def _weights(self) -> list[Any]: ...
    def _shares(self, index: Int[Array, ""]) -> list[Any]: ...
    def _branches(self, index: Int[Array, ""], uniforms: Iterator[Array]) -> list[Branch]: ...

    # Parameters with one entry a step.
    def _at(self, index: Int[Array, ""]) -> Self: ...
    def _lengths(self) -> list[int]: ...
    def _map_parts(self, function: Callable[[Distribution], Distribution]) -> Self: ...


class GammaPhases(Protocol):
    """The further offer of a law whose draw is a rising function of a gamma variable. `Weak` needs it."""

    def _moves_in_scale_alone(self) -> bool:
        """Whether θ reaches the law only through the scale of that variable."""
        ...

    def _phases(self) -> tuple[Array | float, Array]:
        """The variable's shape, held still, and the logarithm of its scale up to a constant."""
        ...

    def _lengthened(self, u: Array, extra: Array) -> Array:
        """The draw from `u`, with some standard exponential phases that sum to `extra` added."""
        ...


def has_phases(law: Distribution) -> TypeGuard[GammaPhases]:
    # A flag decides, since testing an instance against a protocol would be much of the cost of a short run.
    return law._has_phases


if TYPE_CHECKING:
    from jaxqueue.distributions.families.exponential import Exponential
    from jaxqueue.distributions.families.gamma import Gamma
    from jaxqueue.distributions.families.weibull import Weibull

    def _kept(law: Distribution, phased: Exponential | Gamma | Weibull) -> tuple[Law, GammaPhases]:
        """The type checker fails here if a class breaks its contract."""
        return law, phased
