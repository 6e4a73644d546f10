"""Checks on a network's arguments. Each error names the class, the station or the row."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Array, Bool, Float

from jaxqueue import checks
from jaxqueue.distributions import Distribution
from jaxqueue.distributions.base import namespace, require_distribution
from jaxqueue.models.base import times
from jaxqueue.models.routing.laws import WHOLE
from jaxqueue.models.routing.layout import Layout
from jaxqueue.models.station.arrivals import Arrivals

MOST_CLASSES, MOST_SLOTS, MOST_AT_THE_START = 256, 4096, 10**6


def services(given: Any) -> tuple[tuple[str, ...], tuple[Distribution, ...]]:
    """The classes' names, and their service times."""
    if not isinstance(given, Mapping | list | tuple) or not given:
        raise TypeError("services must be a list of distributions, one a class, or a dict of them by name.")
    if len(given) > MOST_CLASSES:
        raise ValueError(f"There are {len(given):,} classes, and the limit is {MOST_CLASSES}. Merge some.")
    if isinstance(given, Mapping) and not all(isinstance(name, str) and name for name in given):
        raise TypeError("In services, each name must be a string that is not empty.")
    keys = list(given) if isinstance(given, Mapping) else range(len(given))
    return tuple(map(str, keys)), tuple(_time(f"services[{key!r}]", given[key]) for key in keys)  # pyright: ignore


def _time(name: str, law: Any) -> Distribution:
    if require_distribution(name, law)._lengths():
        raise ValueError(f"{name} has an array for a parameter. A network's times do not vary, so give numbers.")
    return times(name, law, None, "")


def each(name: str, given: Any, names: Sequence[str], kind: str, default: Any) -> list[Any]:
    """One entry for each class or station, from a list, or from a dict that may leave some out."""
    if given is None:
        return [default] * len(names)
    if isinstance(given, Mapping):
        named = {checks.one_of(f"{kind} in {name}:", str(key), names): value for key, value in given.items()}
        return [named.get(one, default) for one in names]
    if not (isinstance(given, list | tuple) or getattr(given, "ndim", 0)) or len(given) != len(names):
        raise ValueError(f"{name} must be a list of {len(names)}, one for each {kind}, but is {given!r:.60}.")
    return list(given)


def gaps(arrivals: Any, names: Sequence[str]) -> dict[int, Distribution]:
    """The law of the gaps, for each class that has arrivals from outside."""
    found = {}
    for place, one in enumerate(each("arrivals", arrivals, names, "class", None)):
        name = f"arrivals[{called(names[place])}]"
        if isinstance(one, Arrivals):
            if one.rate.ndim or one.group is not None:
                raise ValueError(f"{name} must have one rate and no group. Rushes and groups are for jq.Station.")
            checks.require(f"The rate of {name}", one.rate, lambda x: x > 0, "positive (for no arrivals, give None)")
            found[place] = one._steady_gaps()
        elif one is not None:
            found[place] = _time(name, one)
            checks.require(f"The mean gap of {name}", one.moments()[0], lambda x: x > 0, "positive")
    return found


def called(name: str) -> str:
    return name if name.isdigit() else repr(name)


def layout(
    names: Sequence[str], stations: Any, servers: Any, start: Any, entries: Sequence[int], preemptive: Any
) -> Layout:
    if not isinstance(preemptive, bool | np.bool_):
        raise TypeError(f"preemptive must be True or False, not {preemptive!r:.60}.")
    if checks.is_traced((stations, servers, start)):
        raise TypeError("stations, servers and start are whole numbers, so they cannot be traced or depend on theta.")
    places, station_names = _stations(names, stations)
    sizes = zip(station_names, each("servers", servers, station_names, "station", 1), strict=True)
    counts = tuple(checks.count(f"servers[{called(name)}]", size) for name, size in sizes)
    if (slots := sum(counts[place] for place in places)) > MOST_SLOTS:
        raise ValueError(
            f"The network has {slots:,} servers, counting each once for every class at its station, and the limit is "
            f"{MOST_SLOTS:,}. Use fewer, or merge classes."
        )
    present = zip(names, each("start", start, names, "class", 0), strict=True)
    first = tuple(checks.count(f"start[{called(name)}]", n, least=0, most=MOST_AT_THE_START) for name, n in present)
    if not entries and not any(first):
        raise ValueError("The network has no customers. Give arrivals= for an open one, or start= for a closed one.")
    is_shared = len(places) > len(counts)
    return Layout(places, counts, tuple(entries), first, bool(preemptive) and is_shared, tuple(names), station_names)


def _stations(names: Sequence[str], stations: Any) -> tuple[tuple[int, ...], tuple[str, ...]]:
    """Each class's station, and the stations' names. Those with names come in the order of their first classes."""
    given = [
        own if one is None else one
        for own, one in zip(names, each("stations", stations, names, "class", None), strict=True)
    ]
    if all(isinstance(one, str) and one for one in given):
        station_names = tuple(dict.fromkeys(given))
        return tuple(map(station_names.index, given)), station_names
    places = tuple(checks.count(f"stations[{i}]", one, least=0, most=len(names) - 1) for i, one in enumerate(given))
    if unused := sorted(set(range(max(places))) - set(places)):
        raise ValueError(f"No class is at station {unused[0]}. Number the stations from 0, with no gaps.")
    return places, tuple(map(str, range(max(places) + 1)))


def routing(
    given: Any, names: Sequence[str]
) -> tuple[Float[Array, "classes classes"], Bool[np.ndarray, "classes classes"]]:
    """The matrix, and which of its entries may be above 0."""
    rows, possible = [], []
    for name, row in zip(names, each("routing", given, names, "class", {}), strict=True):
        label = f"routing[{called(name)}]"
        is_whole = checks.is_traced(row) and not isinstance(row, Mapping | list | tuple)
        fits = is_whole and getattr(row, "shape", None) == (len(names),)
        chances = row if fits else each(label, row, names, "class", 0.0)
        rows.append(checks.array(label, chances))
        if rows[-1].shape != (len(names),):
            raise ValueError(f"{label} must hold {len(names)} numbers, one for each class.")
        possible.append([True] * len(names) if is_whole else [checks.is_traced(x) or x != 0 for x in chances])
        if (known := checks.known(rows[-1])) is not None and known.min() < 0:
            to = called(names[int(known.argmin())])
            raise ValueError(
                f"Row {called(name)} of routing has {known.min():g} for class {to}. A chance cannot be negative."
            )
        if known is not None and known.sum() > 1 + WHOLE:
            raise ValueError(
                f"Row {called(name)} of routing sums to {known.sum():.7g}. Its chances must sum to at most 1, and "
                "the rest leave."
            )
    return namespace(rows).stack(rows), np.array(possible, bool)


def require_connected(matrix: Float[np.ndarray, "classes classes"], layout: Layout) -> None:
    from scipy.sparse import csgraph

    leads = np.isfinite(csgraph.shortest_path(matrix > 0, unweighted=True))
    if not (reached := leads[[*layout.entries, *np.flatnonzero(layout.start)]].any(0)).all():
        raise ValueError(
            f"Nobody reaches class {called(layout.class_names[reached.argmin()])}. Route some customers to it, give "
            "it arrivals, or remove it."
        )
    if layout.entries and not (leaves := leads[:, matrix.sum(1) < 1 - WHOLE].any(1)).all():
        raise ValueError(
            f"Nobody can leave the network from class {called(layout.class_names[leaves.argmin()])}: its row of "
            "routing sums to 1, and so do those of all the classes that it leads to. Lower one of their chances."
        )
