"""The M/M/1 queue that many tests share, so that they share its compiled kernels too."""

import functools

from scipy import stats

import jaxqueue as jq
from tests import oracles


def mm1(service_mean, customers=8, gap_mean=1.0):
    arrival, service = jq.Exponential(mean=gap_mean), jq.Exponential(mean=service_mean)
    return jq.Queue(arrival=arrival, service=service, customers=customers)


@functools.cache
def mm1_exact(service_mean=0.7, customers=8):
    """Each customer's mean wait (columns) and its first three derivatives in the service mean (rows)."""

    def waits(mean):
        return oracles.expected(
            gaps=stats.expon(), services=stats.expon(scale=mean), customers=customers, spacing=2.0**-8
        )

    return oracles.derivatives(waits, service_mean)
