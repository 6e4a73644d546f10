"""Which classes share which station, and where each time that is running is kept."""

import functools
from dataclasses import dataclass

import numpy as np
from jaxtyping import Int


@dataclass(frozen=True)
class Layout:
    """A stream of arrivals counts as one more class, at a station of its own, that always has a customer waiting.

    Each class has a *slot* for each server of its station, which holds the time left of a service that has begun.
    """

    stations: tuple[int, ...]  # of each class
    servers: tuple[int, ...]  # of each station
    entries: tuple[int, ...]  # the class that each stream of arrivals feeds
    start: tuple[int, ...]
    preemptive: bool
    class_names: tuple[str, ...]
    station_names: tuple[str, ...]

    @property
    def classes(self) -> int:
        return len(self.stations)

    @property
    def nobody(self) -> int:
        """The number that stands for no class."""
        return len(self.stations) + len(self.entries)

    @property
    def is_shared(self) -> bool:
        """Whether some station has several classes."""
        return len(self.stations) > len(self.servers)

    @functools.cached_property
    def homes(self) -> Int[np.ndarray, " classes+streams"]:
        return np.array([*self.stations, *range(len(self.servers), len(self.servers) + len(self.entries))], np.int32)

    @functools.cached_property
    def sizes(self) -> Int[np.ndarray, " stations+streams"]:
        return np.array([*self.servers, *[1] * len(self.entries)], np.int32)

    @functools.cached_property
    def owners(self) -> Int[np.ndarray, " slots"]:
        """The class of each slot."""
        return np.repeat(np.arange(self.nobody, dtype=np.int32), self.sizes[self.homes])

    @functools.cached_property
    def openings(self) -> Int[np.ndarray, " steps"]:
        """The station at which each of the first steps may start a service, or -1. These steps take no time.

        Step `k` of them also draws where the first customer of class `k` will go.
        """
        waiting = np.bincount(self.homes, [*self.start, *[1] * len(self.entries)]).astype(int)
        stations = np.repeat(np.arange(len(self.sizes)), np.minimum(self.sizes, waiting))
        return np.pad(stations, (0, max(self.classes - len(stations), 0)), constant_values=-1).astype(np.int32)

    @functools.cached_property
    def membership(self) -> np.ndarray:
        """For each station, which classes are at it."""
        return np.arange(len(self.servers))[:, None] == np.array(self.stations)
