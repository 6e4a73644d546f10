import numpy as np

import jaxqueue as jq
from tests.queues import mm1, mm1_exact


def test_95_percent_intervals_cover_92_to_98_percent_of_400_seeds_at_orders_0_to_3():
    exact, covered = mm1_exact()[:, -1], []
    for seed in range(400):
        result = jq.derivatives(mm1, 0.7, jq.Last("wait"), order=3, paths=20_000, seed=seed)
        low, high = np.transpose([result.interval(order) for order in range(4)])
        covered.append((low <= exact) & (exact <= high))
    coverage = np.mean(covered, 0)
    assert np.all((coverage >= 0.92) & (coverage <= 0.98)), coverage
