"""Exact values for queues, networks and Brownian motion, to check a simulation against or to use in its place.

Every function but `station_day` is plain JAX: it can be jitted, vmapped, and differentiated to any order.
"""

from jaxqueue.exact.brownian import brownian_laplace, brownian_level, brownian_moment
from jaxqueue.exact.day import station_day
from jaxqueue.exact.erlang import erlang_wait
from jaxqueue.exact.general_service import pollaczek_khinchine
from jaxqueue.exact.losses import erlang_a, erlang_b, mmck
from jaxqueue.exact.markov import mm1_wait, mmc_wait
from jaxqueue.exact.performance import Performance
from jaxqueue.exact.priority import priority_wait
from jaxqueue.exact.product_form import NetworkPerformance, jackson, mean_value_analysis

__all__ = [
    "NetworkPerformance",
    "Performance",
    "brownian_laplace",
    "brownian_level",
    "brownian_moment",
    "erlang_a",
    "erlang_b",
    "erlang_wait",
    "jackson",
    "mean_value_analysis",
    "mm1_wait",
    "mmc_wait",
    "mmck",
    "pollaczek_khinchine",
    "priority_wait",
    "station_day",
]
