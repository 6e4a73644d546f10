"""The lattice oracle, against closed forms and the shared reference values."""

import itertools
import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from tests.oracles import Mixture, Sample, derivatives, expected

REFERENCE = Path(__file__).parents[3] / "shared" / "reference.json"


def gamma(mean, shape=1.0):
    return stats.gamma(shape, scale=mean / shape)


def lognormal(mean, cv):
    return stats.lognorm(np.sqrt(np.log1p(cv**2)), scale=mean / np.sqrt(1 + cv**2))


def waits(gaps, services, *g, **options):
    return expected(*g, gaps=gaps, services=services, customers=8, **options)


CASES = {
    "M/M/1, time in system": lambda t: waits(gamma(1), gamma(t), sojourn=True)[-1],
    "M/D/1": lambda t: waits(gamma(1), t)[-1],
    "lognormal gaps, their cv": lambda t: waits(lognormal(1, t), gamma(0.7))[-1],
    "uniform gaps": lambda t: waits(stats.uniform(0.2, 1.6), gamma(t))[-1],
    "squared wait": lambda t: waits(gamma(1), gamma(t), np.square)[-1],
    "tail of the wait (a jump)": lambda t: waits(gamma(1), gamma(t), lambda wait: wait > 2)[-1],
    "probability of waiting": lambda t: waits(gamma(1), gamma(t), lambda wait: wait > 0)[-1],
    "fixed gaps, no-shows": lambda t: waits(0.6, Mixture([0.0, gamma(t, 2)], [0.3, 0.7])).sum(),
    "bursty gaps": lambda t: waits(gamma(1, 0.25), gamma(t))[-1],
}


@pytest.mark.skipif(not REFERENCE.exists(), reason="The shared reference values are absent.")
@pytest.mark.parametrize("name", CASES)
def test_oracle_matches_the_reference_values(name):
    (case,) = [case for case in json.loads(REFERENCE.read_text()) if case["name"] == name]
    result = derivatives(CASES[name], case["theta"], case["order"])
    np.testing.assert_allclose(result, case["exact"], rtol=2e-4)


def test_oracle_takes_a_law_for_each_step():
    third = lambda t: expected(gaps=gamma(1), services=[t, 0.5, 9.0], customers=3)[-1]
    assert derivatives(third, 1.0)[2] == pytest.approx(np.exp(-1), rel=1e-4)


def test_oracle_follows_the_moving_edge_of_a_support():
    second = lambda t: expected(gaps=stats.uniform(0, t), services=0.5, customers=2)[-1]
    np.testing.assert_allclose(derivatives(second, 1.0), np.array([1, -1, 2, -6]) / 8, rtol=1e-3)


def test_oracle_counts_ties_between_atoms_as_not_waiting():
    gaps, services = [0.1, 0.3, 0.8], [0.1, 0.2, 0.7]
    tenths = [max(max(2 + a - b, 0) + c - d, 0) for a, b, c, d in itertools.product(*[[1, 2, 7], [1, 3, 8]] * 2)]
    result = expected(lambda wait: wait > 0, gaps=Sample(gaps), services=Sample(services), customers=3, backlog=0.2)
    assert result[-1] == pytest.approx(np.mean(np.array(tenths) > 0), rel=1e-12)
