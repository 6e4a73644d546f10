import numpy as np
import pytest

import jaxqueue as jq
from tests.checking import assert_close
from tests.queues import mm1, mm1_exact

WAIT = jq.Last("wait")


def test_rtol_is_met_without_much_waste():
    result = jq.derivatives(mm1, 0.7, WAIT, rtol=0.01)
    low, high = result.interval(2)
    assert result.converged
    assert 0.005 < (high - low) / 2 / result.mean[2] <= 0.01
    assert_close(result, mm1_exact()[:3, -1], 0.03)


def test_rounds_add_up_to_one_run_of_as_many_paths():
    grown = jq.derivatives(mm1, 0.7, WAIT, rtol=0.01)
    whole = jq.derivatives(mm1, 0.7, WAIT, paths=grown.paths)
    np.testing.assert_allclose([grown.mean, grown.stderr], [whole.mean, whole.stderr], rtol=1e-4)


def test_max_paths_stops_the_run_and_says_so():
    result = jq.derivatives(mm1, 0.7, WAIT, rtol=1e-4, max_paths=50_000)
    assert (result.paths, result.converged) == (50_000, False)
    assert "Raise max_paths" in result.caveats[-1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"rtol": 0.0}, "rtol"),
        ({"rtol": np.nan}, "rtol"),
        ({"max_paths": 1000}, "Pass rtol"),
        ({"rtol": 0.1, "max_paths": 1}, "max_paths"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        jq.derivatives(mm1, 0.7, WAIT, **arguments)
