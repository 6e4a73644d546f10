"""The numbers that each chart shows. `planning/figures.py` simulates them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxqueue.engine.moments import critical_value

Series = Float[np.ndarray, " spells"]
Times = Float[np.ndarray, " times"]

SHARES = (np.arange(400) + 0.5) / 400


@dataclass(frozen=True, eq=False)
class Curve:
    """The wait at each of `at`, as in the answer's JSON. It is None where no steady state was simulated."""

    at: list[int]
    waits: list[dict[str, Any] | None]
    paths: int

    @property
    def mean(self) -> Float[np.ndarray, " points"]:
        return np.array([wait["mean"] if wait else np.nan for wait in self.waits])

    @property
    def reach(self) -> Float[np.ndarray, " points"]:
        """The half-width of the simulation's 95% interval."""
        return critical_value(self.paths) * np.array([wait["stderr"] if wait else np.nan for wait in self.waits])

    @property
    def log_range(self) -> Float[np.ndarray, "2 points"] | None:
        ranges = [wait["log_range"] for wait in self.waits if wait and "log_range" in wait]
        return np.transpose(ranges) if ranges else None


@dataclass(frozen=True, eq=False)
class Traffic:
    """Customers in a unit of time, in each spell since the first arrival of a run."""

    edges: Float[np.ndarray, " spells+1"]
    arriving: Series
    capacity: Series


@dataclass(frozen=True, eq=False)
class Waits:
    """The average wait in each spell, which is a stretch of time if `timed`, and otherwise of customers."""

    at: Series
    timed: bool
    mean: Series
    low: Series
    high: Series
    observed: Series | None


@dataclass(frozen=True, eq=False)
class Shape:
    """Quantiles at `SHARES`."""

    model: Times
    observed: Times | None


@dataclass(frozen=True, eq=False)
class Course:
    """A figure through the day: the model's, the range of 95% of its runs, and the log's."""

    at: Series
    mean: Series
    low: Series
    high: Series
    observed: Series | None


@dataclass(frozen=True, eq=False)
class Days:
    """The average wait on each day."""

    model: Float[np.ndarray, " days"]
    observed: Float[np.ndarray, " days"]


@dataclass(frozen=True, eq=False)
class Day:
    """A station's average day. Times count from midnight if the `length` of a day is known."""

    edges: Float[np.ndarray, " spells+1"]
    length: float | None
    arrivals: Series
    servers: Series
    courses: dict[str, Course]
    days: Days | None


@dataclass(frozen=True, eq=False)
class Figures:
    """All the charts of an analysis."""

    speed: Curve
    demand: Curve
    servers: Curve | None
    services: Shape | None
    gaps: Shape | None
    traffic: Traffic | None
    waits: Waits | None
    day: Day | None = None
