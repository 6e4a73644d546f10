"""Exact values for networks of exponential times, and the times behind a simulated path."""

import functools
import itertools

import jax
import mpmath
import numpy as np

import jaxqueue as jq


def mean_completion(means, arcs, steps, done=()):
    """The mean time until all events have finished `steps` times, by a Markov chain on how often each has.

    An event with a mean is a single exponential server, and one with None is instant. Those in `done` start
    with one finish.
    """
    names = list(means)

    @functools.cache
    def remaining(counts):
        count = dict(zip(names, counts, strict=True))
        held = {target for source, target, tokens in arcs if count[source] + tokens <= count[target]}
        active = [name for name in names if count[name] < steps and name not in held]
        after = lambda event: remaining(tuple(count[name] + (name == event) for name in names))
        if instant := [name for name in active if means[name] is None]:
            return after(instant[0])
        if not active:
            assert min(counts) == steps
            return 0
        return (1 + sum(after(name) / means[name] for name in active)) / sum(1 / means[name] for name in active)

    return remaining(tuple(int(name in done) for name in names))


def exact_orders(function, theta, order=2):
    """The value and the derivative tensors of a function of a vector."""

    @functools.cache
    def partial(axes):
        return float(mpmath.diff(lambda *x: function(x), tuple(theta), [axes.count(i) for i in range(len(theta))]))

    def tensor(k):
        entries = [partial(tuple(sorted(axes))) for axes in itertools.product(range(len(theta)), repeat=k)]
        return np.reshape(entries, (len(theta),) * k)

    return [tensor(k) for k in range(order + 1)]


def given_times(stations, jobs, seed):
    """Random services and gaps as arrays, and as the arguments of a network."""
    random = np.random.default_rng(seed)
    services, gaps = random.exponential(1.0, (jobs, stations)), random.exponential(1.2, jobs - 1)
    laws = [jq.Deterministic(value=column) for column in services.T]
    return services, gaps, {"services": laws, "arrival": jq.Deterministic(value=gaps), "jobs": jobs}


def path(model):
    return jax.tree.map(np.asarray, jq.simulate(model, jax.random.key(0)))
