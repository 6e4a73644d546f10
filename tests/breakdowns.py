"""Heidergott's network with breakdowns, and its outcomes by enumeration."""

import itertools

import jax.numpy as jnp
import numpy as np
from numpy.polynomial import Polynomial

import jaxqueue as jq

NONE = -np.inf
WORKING = np.array([[1, NONE, 2, NONE], [1, NONE, NONE, NONE], [NONE, 0, NONE, 0], [NONE, NONE, 2, NONE]])
BROKEN = np.array([[1, NONE, 2, NONE], [1, NONE, NONE, NONE], [NONE, 0, 2, NONE], [NONE, NONE, 2, NONE]])


def matrix(works):
    return jnp.where(works, WORKING, BROKEN)


def network(probability):
    return jq.MaxPlus(matrix, inputs=jq.Bernoulli(probability=probability), start=np.zeros(4), steps=6)


def departure(outcome):
    state = np.zeros(4)
    for works in outcome:
        state = np.max((WORKING if works else BROKEN) + state, 1)
    return state.max()


def polynomial():
    """The mean last departure, in the probability of working."""
    p = Polynomial([0, 1])
    return sum(departure(o) * p ** sum(o) * (1 - p) ** (6 - sum(o)) for o in itertools.product([0, 1], repeat=6))
