import numpy as np
import pytest

import jaxqueue as jq
from tests.networks import exact_orders, mean_completion


def assert_shares(found, total, means, max_stderr):
    """A share is the elasticity of the total in that station's mean."""
    value, slopes = exact_orders(lambda t: total(dict(zip(means, t, strict=True))), list(means.values()), 1)
    for (name, mean), slope in zip(means.items(), slopes, strict=True):
        assert abs(found.share[name] - mean * slope / value) < 4.5 * found.stderr[name] < 4.5 * max_stderr
    assert sum(found.share.values()) == pytest.approx(1, abs=1e-5)


def test_the_shares_of_an_open_line_match_a_markov_chain():
    services = {"cut": jq.Exponential(mean=0.8), "weld": jq.Exponential(mean=1.5)}
    found = jq.critical_path(jq.Line(services=services, arrival=jq.Exponential(mean=1.0), jobs=6))
    makespan = lambda means: mean_completion(means, [("arrival", "cut", 0), ("cut", "weld", 0)], 6, done=["arrival"])
    assert_shares(found, makespan, {"arrival": 1.0, "cut": 0.8, "weld": 1.5}, 0.001)
    assert found.bottleneck == "weld" and repr(found).splitlines()[1].startswith("weld")
    assert found.caveats == ()


def test_the_steady_shares_match_the_closed_form():
    line = jq.Line(services={"a": jq.Exponential(mean=1.0), "b": jq.Exponential(mean=0.7)}, buffers=[0])
    longer = lambda m: m["a"] + m["b"] - m["a"] * m["b"] / (m["a"] + m["b"])
    assert_shares(jq.critical_path(line, paths=10_000), longer, {"a": 1.0, "b": 0.7}, 0.001)


def test_a_tie_between_fixed_times_is_counted_once_and_noted():
    found = jq.critical_path(jq.Project(activities=dict.fromkeys("ab", jq.Deterministic(value=2.0)), after={}), paths=2)
    assert np.sort(list(found.share.values())).tolist() == [0, 1]
    assert "equally long" in found.caveats[0]


def test_what_has_no_critical_path_is_refused():
    zero = jq.Deterministic(value=0.0)
    with pytest.raises(TypeError, match="takes a network"):
        jq.critical_path(jq.Queue(arrival=zero, service=zero, customers=2))
    with pytest.raises(ValueError, match="no critical path"):
        jq.critical_path(jq.Project(activities=dict.fromkeys("ab", zero), after={}), paths=2)
