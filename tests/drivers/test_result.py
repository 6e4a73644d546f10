import numpy as np
import pytest
from scipy import stats

import jaxqueue as jq
from tests.queues import mm1


@pytest.fixture(scope="module")
def result():
    return jq.derivatives(mm1, 0.7, jq.Last("wait"), order=3, paths=20)


@pytest.mark.parametrize("level", [0.5, 0.95])
def test_an_interval_is_students(result, level):
    expected = stats.t.interval(level, 19, result.mean[1], result.stderr[1])
    np.testing.assert_allclose(result.interval(1, level), expected)


@pytest.mark.parametrize(("arguments", "name"), [((4,), "order"), ((0, 95), "level")])
def test_an_interval_that_does_not_exist_is_refused(result, arguments, name):
    with pytest.raises(ValueError, match=name):
        result.interval(*arguments)


def test_the_frame_holds_the_same_numbers(result):
    frame = result.to_frame()
    assert list(frame) == ["order", "parameters", "mean", "stderr", "low", "high", "unbiased"]
    np.testing.assert_array_equal(frame[["mean", "stderr"]].T, [result.mean, result.stderr])
    np.testing.assert_allclose(frame[["low", "high"]], [result.interval(order) for order in range(4)])


def test_the_table_rounds_well_within_the_standard_error(result):
    title, _, *rows = str(result).splitlines()
    assert title == "Last('wait') by Leibniz, 20 paths"
    for order in range(4):
        label, mean, stderr, *_ = rows[order].split()
        assert int(label) == order
        assert abs(float(mean) - result.mean[order]) <= 0.05 * result.stderr[order]
        assert float(stderr) == pytest.approx(result.stderr[order], rel=0.05)


def test_a_long_table_says_what_it_leaves_out():
    result = jq.derivatives(lambda mean: mm1(mean, 100), 0.7, jq.Each("wait"), order=0, paths=100)
    assert "40 more rows" in str(result)
    assert list(result.to_frame()["entry"]) == list(range(100))
