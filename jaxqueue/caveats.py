"""Caveats and refusals as typed values. A caveat is still its sentence, and a refusal still a `ValueError`.

Code that must act on one looks at its `kind`, so that the wording is free to change.
"""

from collections.abc import Iterable
from enum import StrEnum, auto
from typing import Any, Self


class Kind(StrEnum):
    """What a caveat or a refusal is about."""

    BIASED = auto()  # the method that was asked for is biased at some order
    SHORT_OF_PRECISION = auto()  # the run reached its cap on paths before its tolerance
    WARM_UP = auto()  # how a steady state was simulated, and that it settled
    STILL_DRIFTING = auto()  # the same, for one that did not settle
    NOT_CONVERGED = auto()  # a search ended before it met its stopping test
    INFINITE_VARIANCE = auto()  # an interval is, or may be, too narrow because of a tail or a pole
    RARE_EVENTS = auto()  # the paths are too few for the events that matter
    NOT_A_MEAN = auto()  # a function of means has a small bias
    APPROXIMATE_MODEL = auto()  # the model differs from the thing that it stands for
    NOT_SMOOTH = auto()  # a tie, a kink or a jump limits what a slope means
    FALLBACK = auto()  # a lesser technique stood in for the usual one
    NO_UNBIASED_METHOD = auto()
    NO_DERIVATIVE = auto()
    NO_STEADY_STATE = auto()  # there is none, or a run cannot reach it
    NO_MOMENTS = auto()
    OTHER = auto()


class Caveat(str):
    """A sentence on what an interval does not cover."""

    kind: Kind

    def __new__(cls, kind: Kind, text: str) -> Self:
        caveat = super().__new__(cls, text)
        caveat.kind = kind
        return caveat

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.kind, str(self))


class Refusal(ValueError):
    """The question is well put, but the library has no sound answer to it."""

    def __init__(self, kind: Kind, text: str) -> None:
        super().__init__(text)
        self.kind = kind

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.kind, str(self))


class NotConvergedWarning(RuntimeWarning):
    """A search ended before it met its stopping test. Its result has the same sentence as a caveat."""


def of_kind(caveats: Iterable[str], *kinds: Kind) -> list[Caveat]:
    """The caveats that have one of these kinds."""
    return [caveat for caveat in caveats if isinstance(caveat, Caveat) and caveat.kind in kinds]


def kind_of(caveat: str) -> Kind:
    """A sentence that was stored without its kind is `OTHER`."""
    return caveat.kind if isinstance(caveat, Caveat) else Kind.OTHER
