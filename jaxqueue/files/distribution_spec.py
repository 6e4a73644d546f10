"""Distributions written as text, in a flag or a file, such as `gamma:mean=10,cv=0.5`."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from typing import TYPE_CHECKING

from jaxqueue import distributions

if TYPE_CHECKING:
    from jax.typing import ArrayLike

# Each family's class, and the sets of keywords that it takes, with values for the examples in messages.
_FAMILIES = {
    "exponential": ("Exponential", ("mean=0.7", "rate=2")),
    "deterministic": ("Deterministic", ("value=15",)),
    "uniform": ("Uniform", ("low=1,high=3",)),
    "gamma": ("Gamma", ("mean=10,cv=0.5", "mean=10,shape=4")),
    "lognormal": ("LogNormal", ("mean=10,cv=0.5",)),
    "weibull": ("Weibull", ("mean=10,cv=0.5",)),
    "triangular": ("Triangular", ("low=1,mode=2,high=4",)),
    "pareto": ("Pareto", ("mean=10,shape=3",)),
    "truncatednormal": (
        "TruncatedNormal",
        (
            "center=10,deviation=2",
            "center=10,deviation=2,low=5",
            "center=10,deviation=2,high=15",
            "center=10,deviation=2,low=5,high=15",
        ),
    ),
}
# The power of time in the keywords that are not times themselves.
_DIMENSIONS = {"rate": -1, "shape": 0, "cv": 0}


@dataclass(frozen=True)
class Spec:
    """A distribution that can be stretched. Call it with a mean."""

    family: str
    keywords: dict[str, float]
    mean: float

    def __call__(self, mean: ArrayLike) -> distributions.Distribution:
        stretch = mean / self.mean  # pyright: ignore[reportOperatorIssue]
        powers = {name: _DIMENSIONS.get(name, 1) for name in self.keywords}
        stretched = {name: self.keywords[name] * stretch**power for name, power in powers.items() if power}
        return getattr(distributions, self.family)(**(self.keywords | stretched))

    def __str__(self) -> str:
        return f"{self.family.lower()}, " + ", ".join(f"{name} {value:g}" for name, value in self.keywords.items())


def parse(text: str, flag: str, otherwise: str = "") -> Spec:
    """Reads a SPEC. Errors name `flag`, and add `otherwise` if the text is no SPEC at all."""
    try:
        name, _, rest = text.partition(":")
        name = re.sub(r"[-_\s]", "", name.lower())
        if name not in _FAMILIES:
            raise ValueError(
                f"Write a family and its parameters, as in exponential:mean=0.7. The families are "
                f"{', '.join(_FAMILIES)}. {otherwise}".rstrip()
            )
        family, keywords = _FAMILIES[name][0], _keywords(name, rest)
        mean = float(getattr(distributions, family)(**keywords).moments()[0])
        if not 0 < mean < math.inf:
            raise ValueError(f"Its mean is {mean:g}, and must be positive.")
        return Spec(family, keywords, keywords.get("mean", keywords.get("value", mean)))
    except (ValueError, TypeError) as error:
        raise ValueError(f"{flag} {text!r}: {error}") from None


def pairs(text: str) -> list[tuple[str, str]]:
    """The keys and values of `mean=10, cv=0.5`."""
    return [(key.strip(), value.strip()) for key, _, value in (item.partition("=") for item in text.split(","))]


def _keywords(name: str, text: str) -> dict[str, float]:
    forms = _FAMILIES[name][1]
    given = pairs(text.lower())
    if sorted(key for key, _ in given) not in [sorted(re.findall(r"(\w+)=", form)) for form in forms]:
        examples = " or ".join(f"{name}:{form}" for form in forms)
        raise ValueError(f"Write it as in {examples}, with a point for decimals.")
    return {key: _number(key, value) for key, value in given}


def _number(key: str, text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ValueError(f"{key} must be a finite number without a unit, such as 0.7, not {text!r}.")
    return value
