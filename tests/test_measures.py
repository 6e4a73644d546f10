import numpy as np
import pytest

import jaxqueue as jq


def test_measures_add_subtract_and_scale():
    measure = np.float64(2) * jq.Total("wait") - jq.Last("idle") / 4 + jq.Average("sojourn", skip=3)
    assert repr(measure) == "2 * Total('wait') + -0.25 * Last('idle') + Average('sojourn', skip=3)"


def test_sum_adds_measures_and_leaves_them_unchanged():
    wait = jq.Last("wait")
    assert repr(sum([wait, 3 * wait])) == "Last('wait') + 3 * Last('wait')"
    assert repr(wait) == "Last('wait')"


@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (lambda: jq.Last(3), TypeError, "field's name"),
        (lambda: jq.Average("wait", skip=-1), ValueError, "skip"),
        (lambda: jq.Last("wait") * jq.Last("wait"), TypeError, "cannot be multiplied"),
        (lambda: jq.Last("wait") * np.nan, ValueError, "factor"),
        (lambda: jq.Last("wait") * np.ones(2), ValueError, "one number"),
        (lambda: jq.Last("wait") + 1, TypeError, "unsupported"),
        (lambda: jq.Last("wait") + jq.SteadyState("wait"), ValueError, "dict"),
    ],
)
def test_what_is_no_measure_is_refused(build, error, message):
    with pytest.raises(error, match=message):
        build()
