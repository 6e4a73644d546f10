"""Problems whose costs are known exactly, from Markov chains. Each cost takes any number of θ at once."""

import functools

import numpy as np
from scipy import optimize, stats

import jaxqueue as jq

WAIT_AND_IDLE = jq.Total("wait") + jq.Total("idle")
# Where 1 / (rate - 1.5) + price(rate) is least.
BEST_RATE = optimize.brentq(lambda rate: 0.2 * rate - (rate - 1.5) ** -2, 2, 4)


def price(rate):
    return 0.1 * rate**2


def desk(rate, customers=None):
    return jq.Queue(arrival=jq.Exponential(rate=1.5), service=jq.Exponential(rate=rate), customers=customers)


def book(gaps):
    return jq.Queue(arrival=jq.Deterministic(value=gaps), service=jq.Gamma(mean=1.0, shape=2), customers=len(gaps) + 1)


def line(work, jobs=10):
    return jq.Line(services=[jq.Exponential(mean=work[i]) for i in range(3)], buffers=[0, 0], jobs=jobs)


def book_cost(gaps, comes=1.0):
    """Total wait and idle time. The state is the number of exponential phases of work left, two a customer."""
    gaps = np.asarray(gaps, float)
    phases = np.arange(2 * gaps.shape[-1] + 1)
    law, wait = np.zeros((*gaps.shape[:-1], len(phases))) + (phases == 0), []
    for gap in np.moveaxis(gaps, -1, 0):
        law = comes * np.roll(law, 2, -1) + (1 - comes) * law
        done = stats.poisson.pmf(phases, 2 * gap[..., None])
        law = np.stack([np.sum(law[..., left:] * done[..., : len(phases) - left], -1) for left in phases], -1)
        law[..., 0] += 1 - law.sum(-1)
        wait.append(law @ phases / 2)
    return sum(wait) + gaps.sum(-1) + wait[-1] - comes * gaps.shape[-1]


def desk_sojourn(rate, customers):
    """The average time in the system. The state is the number of customers that an arrival finds."""
    rate = np.asarray(rate, float)
    serve, law, total = rate / (rate + 1.5), [np.ones_like(rate)], 0
    for _ in range(customers):
        total += sum((ahead + 1) * p for ahead, p in enumerate(law)) / rate
        reach = [0 * rate]
        for p in law[::-1]:
            reach.append(p + serve * reach[-1])
        law = [serve * reach[-1], *((1 - serve) * p for p in reach[:0:-1])]
    return total / customers


def line_makespan(work, jobs=10):
    """The mean time for the chain to empty. A station is 0 if starved, 1 if working and 2 if blocked."""
    rates = 1 / np.moveaxis(np.asarray(work, float), -1, 0)

    def after(waiting, stations, finished):
        a, b, c = (2 if i == finished else state for i, state in enumerate(stations))
        c = c % 2
        b, c = (0, 1) if (b, c) == (2, 0) else (b, c)
        a, b = (0, 1) if (a, b) == (2, 0) else (a, b)
        return (waiting - 1, (1, b, c)) if waiting and not a else (waiting, (a, b, c))

    @functools.cache
    def remaining(waiting, stations):
        busy = [i for i, state in enumerate(stations) if state == 1]
        if not busy:
            return 0.0
        return (1 + sum(rates[i] * remaining(*after(waiting, stations, i)) for i in busy)) / rates[busy].sum(0)

    return remaining(jobs - 1, (1, 0, 0))


def solve(cost, start, total=None, bounds=(1e-3, None)):
    """The exact minimiser."""
    budget = [] if total is None else [optimize.LinearConstraint(np.ones(len(start)), total, total)]
    return optimize.minimize(
        cost, start, method="SLSQP", jac="3-point", bounds=[bounds] * len(start), constraints=budget, tol=1e-13
    ).x
