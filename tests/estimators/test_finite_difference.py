import itertools

import numpy as np
import pytest

import jaxqueue as jq
from tests.checking import misses
from tests.queues import mm1


def test_it_estimates_the_central_differences_and_not_the_derivatives():
    def wait(service, gap):
        return service**2 / (service + gap)

    step, theta = 0.4, np.array([0.7, 1.0])
    with pytest.warns(jq.BiasWarning, match="finite difference"):
        method = jq.FiniteDifference(step=step)
        result = jq.derivatives(lambda t: mm1(t[0], 2, t[1]), theta, jq.Last("wait"), method=method, paths=1_000_000)
    at = {(i, j): wait(*(theta + step * np.array([i, j]))) for i, j in itertools.product([-1, 0, 1], repeat=2)}
    mixed = (at[1, 1] - at[1, -1] - at[-1, 1] + at[-1, -1]) / 4
    hessian = [[at[1, 0] - 2 * at[0, 0] + at[-1, 0], mixed], [mixed, at[0, 1] - 2 * at[0, 0] + at[0, -1]]]
    assert result.unbiased == (True, False, False)
    assert np.all(result.stderr[2] < 0.002)  # independent draws at each point would give 0.01
    assert not misses(result, 1, np.array([at[1, 0] - at[-1, 0], at[0, 1] - at[0, -1]]) / (2 * step))
    assert not misses(result, 2, np.array(hessian) / step**2)
    assert misses(result, 1, [1 - 1 / 1.7**2, -(0.7**2) / 1.7**2])


def test_a_step_that_leaves_the_range_is_refused():
    with pytest.raises(ValueError, match="Take a smaller one"):
        jq.derivatives(mm1, 0.7, jq.Last("wait"), method=jq.FiniteDifference(step=1.0))


@pytest.mark.parametrize("step", [0.0, -0.1, np.nan])
def test_a_step_must_be_positive(step):
    with pytest.raises(ValueError, match="step"):
        jq.FiniteDifference(step=step)
