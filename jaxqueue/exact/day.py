"""A day of periods at a station with exponential times, by its Markov chain.

One pass forwards gives the state that arrivals find. Passes backwards give what becomes of one who finds it.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Float
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular

from jaxqueue import checks
from jaxqueue.exact.performance import Performance
from jaxqueue.exact.shift import Counts, Shift, settle
from jaxqueue.exact.uniformisation import Budget, Flow, Vector, quadrature

# The probability that each cut of the states may leave out. A period has three.
_NEGLECTED = 1e-12
_MOST_PERIODS = 10_000
_MOST_SERVERS = 1_000_000


def station_day(
    *,
    arrival_rate: ArrayLike | list[float],
    service_rate: ArrayLike,
    servers: ArrayLike | list[int],
    period: ArrayLike,
    patience_mean: ArrayLike | None = None,
    waiting_room: int | None = None,
    within: ArrayLike = 0.0,
) -> Performance:
    """Each period's figures for a station that starts empty, with Poisson arrivals and exponential times.

    A service starts only while fewer servers are busy than the period has, and none is cut short. Arrivals end with
    the last period, and its servers stay until everyone has gone. This is NumPy in float64, so it has no derivatives.
    The states that it leaves out have a probability below 1e-11 for each period.

    Args:
        arrival_rate: Arrivals in a unit of time: one number, or one a period.
        service_rate: Services that one busy server completes in a unit of time.
        servers: The head count: one number, or one a period. It may be 0.
        period: The length of each period. With no list, the day is one period.
        patience_mean: The mean time for which a customer will wait. With `None`, nobody gives up.
        waiting_room: The places for those who wait. `None` is no limit.
        within: The service level's limit, which may reach into later periods.

    Returns:
        A `Performance` of arrays, by period of arrival. Where the rate is 0, they say what an arrival would meet.

    Raises:
        ValueError: If an argument is out of range, the lists differ in length, some would never be served, or the
            chain is too large to solve in about a minute.
        TypeError: If an argument is traced, as under `jit` or `grad`.

    Example:
        >>> import jaxqueue as jq
        >>> day = jq.exact.station_day(
        ...     arrival_rate=[2, 5, 3, 1], service_rate=1 / 0.7, servers=[2, 5, 2, 1], period=3, patience_mean=2,
        ...     within=0.5,
        ... )
        >>> print(day.service_level.round(3))
        [0.88  0.936 0.484 0.44 ]
    """
    if checks.is_traced((arrival_rate, service_rate, servers, period, patience_mean, within)):
        raise TypeError(
            "station_day is NumPy, so jit, vmap and grad do not apply. Pass plain numbers, and take differences."
        )
    rates, counts = _profile(arrival_rate, servers)
    service = float(checks.positive("service_rate", service_rate, rank=0))
    length = float(checks.positive("period", period, rank=0))
    limit = float(checks.nonnegative("within", within, rank=0))
    quits = 0.0 if patience_mean is None else 1 / float(checks.positive("patience_mean", patience_mean, rank=0))
    room = math.inf if waiting_room is None else checks.count("waiting_room", waiting_room, least=0)
    if counts[-1] == 0 and quits == 0 and room > 0:
        raise ValueError(
            "The last period has no servers and nobody gives up, so those who wait are never served. "
            "Give it a server, or pass patience_mean=."
        )
    budget = Budget()
    events = (rates + counts * service) * (length + limit)
    budget.check(2 * events.sum(), np.average(counts, weights=events + 1))
    bare = [Shift(int(c), int(c), 0, float(rate), service, quits, room) for rate, c in zip(rates, counts, strict=True)]
    periods = list(_forwards(bare, length, budget))
    shifts = [each.shift for each in periods]
    waits = _waits(periods, length, budget)
    levels = [_service_level(each.start, shifts[i:], length, limit, budget) for i, each in enumerate(periods)]

    def average(value: Callable[[Shift], np.ndarray]) -> np.ndarray:
        return np.array([each.average @ value(each.shift) for each in periods])

    return Performance(
        arrivals=rates * length,
        wait=waits,
        abandoned=np.minimum(quits * waits, 1),
        blocked=np.minimum(average(lambda shift: shift.blocked), 1),
        service_level=np.minimum(levels, 1),
        queue_length=average(lambda shift: shift.states[1]),
        occupancy=np.minimum(average(lambda s: np.minimum(s.states[0], s.servers) / max(s.servers, 1)), 1),
    )


class _Period(NamedTuple):
    """The station's distribution at first and on average, and the fate within the period of one arrival in it."""

    shift: Shift
    start: Vector
    average: Vector
    waited: float
    still_waiting: Vector


def _profile(arrival_rate: object, servers: object) -> tuple[Float[np.ndarray, " periods"], Counts]:
    rates, counts = checks.nonnegative("arrival_rate", arrival_rate), checks.nonnegative("servers", servers)
    checks.require("servers", counts, lambda x: x == np.round(x), "a whole number")
    checks.require("servers", counts, lambda x: x <= _MOST_SERVERS, f"at most {_MOST_SERVERS:,}")
    checks.same_length("station_day", arrival_rate=rates, servers=counts)
    rates, counts = np.broadcast_arrays(np.atleast_1d(rates), counts)
    checks.count("The number of periods", len(rates), most=_MOST_PERIODS)
    return rates, counts.astype(int)


def _forwards(shifts: list[Shift], length: float, budget: Budget) -> Iterator[_Period]:
    """Give each period the states that it needs, lengthening its queue until next to nothing overflows."""
    busy, waiting, probability = np.zeros(1, int), np.zeros(1, int), np.ones(1)
    for shift in shifts:
        busy, waiting = settle(busy, waiting, shift.servers)
        shift = replace(shift, most_busy=max(shift.servers, _highest(busy, probability)))
        longest = _highest(waiting, probability) + 16 + 6 * math.isqrt(shift.servers)
        while True:
            shift = replace(shift, most_waiting=int(min(longest, shift.room)))
            budget.check((shift.arrival_rate + shift.fastest) * length, 2 * shift.size)
            start = np.bincount(shift.index(busy, waiting), probability, shift.size + 1)[:-1]
            # Beside the station, follow one customer who comes at a uniform time.
            waits = ~shift.free
            joins = sparse.diags_array((waits & ~shift.blocked) / length)
            both = sparse.csr_array(sparse.block_array([[shift.station().T, None], [joins, shift.customer().T]]))
            end, mean = (x.reshape(2, -1) for x in Flow(both, budget).over(np.pad(start, (0, shift.size)), length))
            brim = waits & ~shift.blocked & (shift.states[1] == shift.most_waiting)
            if shift.arrival_rate * length * (mean[0] @ brim) <= _NEGLECTED:
                break
            longest *= 2
        yield _Period(shift, start, mean[0], length * (mean[1] @ waits), end[1] * waits)
        (busy, waiting), probability = shift.states, end[0]


def _highest(counts: Counts, probability: Vector) -> int:
    tails = np.cumsum(np.bincount(counts, probability)[::-1])
    return int((tails > _NEGLECTED).sum()) - 1


def _waits(periods: list[_Period], length: float, budget: Budget) -> Float[np.ndarray, " periods"]:
    """Carry back the wait that remains to a customer in each state, from the time after the last period."""
    later = periods[-1].shift
    generator = later.customer()
    stuck = sparse.diags_array(1.0 * (generator.diagonal() == 0))
    remaining, waits = spsolve_triangular(sparse.csr_array(stuck - generator), 1.0 * ~later.free), []
    for each in reversed(periods):
        shift = each.shift
        remaining = _before(shift, later, remaining[:, None], served=0.0)[:, 0]
        waits.append(each.waited + each.still_waiting @ remaining)
        remaining = Flow(shift.customer(), budget).at(remaining, np.array([length]), 1.0 * ~shift.free)[:, 0]
        later = shift
    return np.array(waits[::-1])


def _service_level(start: Vector, shifts: list[Shift], length: float, limit: float, budget: Budget) -> float:
    """The level in the first of these shifts. Late arrivals have their limit end a period after early ones."""
    shift, (whole, rest) = shifts[0], divmod(limit, length)
    station, level = Flow(shift.station().T, budget), 0.0
    for begin, span, ahead in ((0.0, length - rest, int(whole)), (length - rest, rest, int(whole) + 1)):
        if span == 0:
            continue
        end, average = station.over(start, span)
        *crossed, last = shifts[: ahead + 1]
        customer = Flow(last.customer(), budget)
        if crossed:
            rate = station.rate + customer.rate + shift.fastest
            budget.check(rate * span, shift.size, math.isqrt(int(rate * span)))
            times, weights = quadrature(span, rate)
            chance = customer.at(1.0 * last.free, np.maximum(begin + times + limit - len(crossed) * length, 0))
            for i in reversed(range(len(crossed))):
                spent = np.full_like(times, length) if i else np.maximum(length - begin - times, 0)
                chance = Flow(crossed[i].customer(), budget).at(_before(shifts[i], shifts[i + 1], chance, 1.0), spent)
            level += span * (~shift.blocked @ (station.at(start, times) * chance) @ weights)
        else:
            level += span * ((average * ~shift.blocked) @ customer.at(1.0 * shift.free, np.array([limit]))[:, 0])
        start = end
    return float(level / length)


def _before(
    shift: Shift, later: Shift, value: Float[np.ndarray, "later times"], served: float
) -> Float[np.ndarray, "states times"]:
    """A customer's prospects just before a boundary, from those just after it."""
    return np.where(shift.free[:, None], served, np.pad(value, ((0, 1), (0, 0)))[later.index(*shift.states)])
