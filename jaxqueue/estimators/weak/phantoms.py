"""A moving law as a signed mixture of fixed ones, and the phantom paths that this calls for.

A gamma at one scale is a mixture of gammas with extra phases at another, as `distributions/phases.py` shows.
A mixture is already a mixture of its components. So each input's law at θ is

    its law at θ₀ + Σ over options of coefficient(θ) · (the option's law - its law at θ₀)

where an option is a component with some extra phases. Multiplying out over all draws gives the Leibniz rule.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from jaxqueue.calculus import series
from jaxqueue.calculus.marks import displacement
from jaxqueue.distributions import Distribution
from jaxqueue.distributions.contract import has_phases
from jaxqueue.distributions.phases import extra_phases


class Option(NamedTuple):
    branch: int
    phases: int

    @property
    def degree(self) -> int:
        """The lowest order of its coefficient."""
        return max(self.phases, 1)


def serves(law: Distribution) -> bool:
    """Whether a moving law moves only in the scale of a gamma, or of a power of one."""
    return has_phases(law) and law._moves_in_scale_alone()


def options(distribution: Distribution, order: int) -> tuple[Option, ...]:
    laws = distribution._laws()
    # With no choice to make, no extra phases is the draw itself.
    first = 0 if distribution._choices else 1
    return tuple(
        Option(branch, phases)
        for branch, law in enumerate(laws)
        if series.moves(law) or series.moves(distribution._weights())
        for phases in range(first, 1 + order * series.moves(law))
    )


def coefficient(law: Distribution, share: Any, phases: int) -> Array:
    """An option's coefficient, for a law that a draw comes from with probability `share`."""
    if not has_phases(law):
        return displacement(jnp.asarray(share, float))
    shape, log_scale = law._phases()
    growth = displacement(log_scale)
    weight = extra_phases(phases, shape, share * jnp.exp(-shape * growth), displacement(-jnp.exp(-growth)))
    return weight if phases else displacement(weight)


class Phantoms(NamedTuple):
    """Every way to put options on distinct draws of some steps, up to a total degree. The first has none.

    A draw and its option are one number: `slot * count + option`, with the options of all inputs in one row.
    """

    changes: Int[np.ndarray, "phantoms order"]  # padded with -1
    without: Int[np.ndarray, "phantoms order"]  # the phantom that lacks that one change
    steps: Int[np.ndarray, " phantoms"]  # how many different steps it changes


def count(menus: Sequence[Sequence[Option]], slots: int, order: int) -> float:
    """How many phantoms `enumerate_all` would give."""
    total = np.ones(1)
    for menu in list(menus) * slots:
        total = np.convolve(total, np.bincount([0, *(option.degree for option in menu)]))[: order + 1]
    return float(total.sum())


def enumerate_all(menus: Sequence[Sequence[Option]], slots: int, order: int) -> Phantoms:
    starts = np.cumsum([0, *map(len, menus)])
    width = int(starts[-1])
    draws = [
        [(slot * width + int(start) + i, option.degree) for i, option in enumerate(menu)]
        for slot in range(slots)
        for start, menu in zip(starts, menus, strict=False)
    ]

    def extend(changes: tuple[int, ...], first: int, room: int) -> Iterator[tuple[int, ...]]:
        yield changes
        for position in range(first, len(draws) if room else first):
            for change, degree in draws[position]:
                if degree <= room:
                    yield from extend((*changes, change), position + 1, room - degree)

    every = list(extend((), 0, order))
    place = {changes: i for i, changes in enumerate(every)}
    return Phantoms(
        np.array([[*changes, *[-1] * (order - len(changes))] for changes in every]),
        np.array([[place[changes[:j] + changes[j + 1 :]] for j in range(order)] for changes in every]),
        np.array([len({change // width for change in changes}) for changes in every]),
    )
