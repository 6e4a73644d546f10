import itertools

import jax
import numpy as np
import pytest

import jaxqueue as jq

ROUTING = np.array([[0, 0.6, 0.4], [1, 0, 0], [1, 0, 0]])


def test_jackson_with_feedback():
    found = jq.exact.jackson(arrival_rates=[4, 5], service_rates=[8, 10], routing=[[0, 0.5], [0.25, 0]])
    np.testing.assert_allclose(found, [[3, 4], [6, 8], [0.75, 0.8], [0.5, 0.5]], rtol=1e-5)


def test_jacksons_derivative_in_the_share_who_return():
    def count(share):  # 0.3 / (0.7 - share)
        return jq.exact.jackson(arrival_rates=[0.3], service_rates=[1.0], routing=[[share]]).count[0]

    assert jax.jit(jax.hessian(count))(0.5) == pytest.approx(0.6 / 0.2**3, rel=1e-4)


@pytest.mark.parametrize("servers", [[1, 1, 1], [1, 2, 9]])
def test_a_closed_network_against_a_sum_over_its_states(servers):
    demands = np.array([0.7, 0.6 * 1.0, 0.4 * 2.0])
    states = np.array([state for state in itertools.product(range(9), repeat=3) if sum(state) == 8])
    divisors = [
        np.prod([np.prod(np.minimum(np.arange(1, n + 1), c)) for n, c in zip(state, servers, strict=True)])
        for state in states
    ]
    weights = np.prod(demands**states, 1) / divisors
    found = jq.exact.mean_value_analysis(service_rates=[1 / 0.7, 1, 0.5], routing=ROUTING, customers=8, servers=servers)
    np.testing.assert_allclose(found.count, np.average(states, 0, weights), rtol=1e-4)
    np.testing.assert_allclose(found.utilisation, np.average(np.minimum(states / servers, 1), 0, weights), rtol=1e-4)


@pytest.mark.parametrize(
    ("function", "arguments", "words"),
    [
        (jq.exact.jackson, {"arrival_rates": [1, 0], "routing": [[0, 1], [0, 0]]}, "load below 1.*station 1"),
        (jq.exact.jackson, {"arrival_rates": [1, 0], "routing": [[0.5, 0.7], [0, 0]]}, r"row\[0\] must be at most 1"),
        (jq.exact.jackson, {"arrival_rates": [1, 0], "routing": [[0, 1], [1, 0]]}, "flow at station"),
        (jq.exact.jackson, {"arrival_rates": [1], "routing": [[0, 1], [0, 0]]}, "needs 2 entries"),
        (jq.exact.mean_value_analysis, {"customers": 2, "routing": [[0, 1], [0.5, 0]]}, r"row\[1\] must be 1"),
        (jq.exact.mean_value_analysis, {"customers": 2, "routing": np.eye(2)}, "lead to every other"),
    ],
)
def test_refusals(function, arguments, words):
    with pytest.raises(ValueError, match=words):
        function(service_rates=[2.0, 1.0], **arguments)
