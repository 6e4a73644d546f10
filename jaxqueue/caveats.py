"""Caveats and refusals as typed values. A caveat is still its sentence, and a refusal still a `ValueError`.

Code that must act on one looks at its `kind`, so that the wording is free to change.
"""

from enum import StrEnum, auto
from typing import Any, Self


class Kind(StrEnum):
    """What a caveat or a refusal is about."""

    BIASED = auto()
    SHORT_OF_PRECISION = auto()
    WARM_UP = auto()
    STILL_DRIFTING = auto()
    NOT_CONVERGED = auto()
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


def kind_of(caveat: str) -> Kind:
    """A sentence that was stored without its kind is `OTHER`."""
    return caveat.kind if isinstance(caveat, Caveat) else Kind.OTHER
