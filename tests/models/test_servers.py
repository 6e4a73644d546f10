import json

import jax
import numpy as np
import pytest
from typer.testing import CliRunner

import jaxqueue as jq
from jaxqueue.cli import app
from tests import oracles
from tests.checking import assert_close, misses


def mmc(servers, customers=None):
    def queue(mean):
        service = jq.Exponential(mean=mean)
        return jq.Queue(arrival=jq.Exponential(mean=1.0), service=service, servers=servers, customers=customers)

    return queue


def exact(mean, **arguments):
    def wait(mean):
        return np.asarray(jq.exact.mmc_wait(arrival_rate=1.0, service_rate=1 / mean, **arguments))

    with jax.enable_x64():
        return oracles.derivatives(wait, mean, 2)


def test_three_servers_are_unbiased_at_order_2_where_autodiff_is_not():
    values = exact(2.5, servers=3, customers=8)
    result = jq.derivatives(mmc(3, 8), 2.5, jq.Each("wait"), paths=400_000)
    assert result.method == jq.Hybrid()
    assert_close(result, values, 0.005)
    with pytest.warns(jq.BiasWarning):
        assert misses(jq.derivatives(mmc(3, 8), 2.5, jq.Each("wait"), method=jq.IPA()), 2, values[2])


def test_the_steady_state_of_two_servers_matches_erlang_c():
    measures = {name: jq.SteadyState(name) for name in ("queue_length", "utilisation")}
    results = jq.derivatives(mmc(2), 1.0, {**measures, "delayed": jq.SteadyState(lambda step: step.wait > 0)})
    assert_close(results["queue_length"], exact(1.0, servers=2), [0.002, 0.005, 0.06])
    assert_close(results["utilisation"], [0.5, 0.5, 0], 0.01)
    assert_close(results["delayed"], exact(1.0, servers=2, tail=0), [0.001, 0.01, 0.1])


def test_the_load_is_shared_among_the_servers():
    with pytest.raises(ValueError, match=r"The load is 1\.25"):
        jq.derivatives(mmc(2), 2.5, jq.SteadyState("wait"))


def test_analyze_takes_servers_a_steady_state_and_a_precision():
    command = "analyze --arrival exponential:mean=1 --service exponential:mean=1 --servers 2 --steady-state --rtol 0.05"
    run = CliRunner().invoke(app, [*command.split(), "--json"])
    assert run.exit_code == 0, run.output
    answer = json.loads(run.stdout)
    entries = [answer["wait"], *answer["derivatives"]["service_mean"]]
    for entry, value in zip(entries, exact(1.0, servers=2), strict=True):
        assert abs(entry["mean"] - value) < 4.5 * entry["stderr"] < 0.25 * value
    assert (answer["model"]["servers"], answer["model"]["load"]) == (2, pytest.approx(0.5))


def test_analyze_refuses_the_steady_state_of_an_overload():
    command = "analyze --arrival exponential:mean=1 --service exponential:mean=2.4 --servers 2 --steady-state"
    run = CliRunner().invoke(app, command.split())
    assert run.exit_code == 2
    assert "load is 1.2" in run.output
