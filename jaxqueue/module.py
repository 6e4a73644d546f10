"""The base of our pytrees."""

import copy
from typing import TYPE_CHECKING, Any, Protocol, Self

import equinox as eqx


class Offer(Protocol):
    """What every model and distribution offers the other layers."""

    @property
    def _is_built_in(self) -> bool: ...
    def _with(self, **changes: Any) -> Self: ...


class Module(eqx.Module):
    """An Equinox module with plain methods.

    Equinox builds a pytree for every method that is looked up, which would be most of the cost of a short run.
    """

    if not TYPE_CHECKING:
        __getattribute__ = object.__getattribute__

    @property
    def _is_built_in(self) -> bool:
        """Whether its own methods hold no code of a user's. Its fields still may."""
        return type(self).__module__.startswith("jaxqueue.")

    def _with(self, **changes: Any) -> Self:
        """A copy with some fields replaced, unchecked."""
        result = copy.copy(self) if changes else self
        for name, value in changes.items():
            object.__setattr__(result, name, value)
        return result

    def __init_subclass__(cls, **kwargs: Any) -> None:
        """Estimators call the private members of our models and families, and would pass over a user's override."""
        super().__init_subclass__(**kwargs)
        ours = next(base for base in cls.__mro__ if base.__module__.startswith("jaxqueue."))
        if ours is cls or ours.__name__ in ("Distribution", "Model"):
            return
        for name in ("cdf", "init", "inputs", "log_density", "moments", "quantile", "step", "support"):
            if hasattr(ours, name) and getattr(cls, name) is not getattr(ours, name):
                raise TypeError(
                    f"{cls.__name__} cannot replace {ours.__name__}.{name}, which the estimators would not follow. "
                    f"Subclass jq.Model or jq.Distribution, and hold a {ours.__name__} as a field if that helps."
                )
