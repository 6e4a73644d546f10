import numpy as np
import pytest

import jaxqueue as jq
from tests.checking import assert_close, misses
from tests.queues import mm1, mm1_exact


def test_ipa_misses_the_second_derivative_and_says_so_once():
    measures = {"last": jq.Last("wait"), "average": jq.Average("wait")}
    with pytest.warns(jq.BiasWarning, match="IPA is biased from order 2") as caught:
        results = jq.derivatives(mm1, 0.7, measures, order=3, method=jq.IPA())
    assert [warning.filename for warning in caught] == [__file__]
    for result, exact in zip(results.values(), (mm1_exact()[:, -1], mm1_exact().mean(1)), strict=True):
        assert_close(result, exact[:2], 0.02)
        assert result.unbiased == (True, True, False, False)
        assert misses(result, 2, exact[2])
        assert "biased" in str(result) and "kink" in result.caveats[0]


def test_ipa_is_the_default_for_a_first_derivative():
    result = jq.derivatives(mm1, 0.7, jq.Last("wait"), order=1)
    assert result.method == jq.IPA()
    assert_close(result, mm1_exact()[:2, -1], 0.02)


def test_ipa_cannot_see_a_jump_in_the_measure_and_says_so():
    with pytest.warns(jq.BiasWarning, match="jump"):
        result = jq.derivatives(mm1, 0.7, jq.Last(lambda step: step.wait > 2), order=1, method=jq.IPA())
    assert result.unbiased == (True, False)
    np.testing.assert_array_equal(result.mean[1], 0)
