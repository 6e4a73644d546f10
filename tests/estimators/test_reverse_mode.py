import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxqueue as jq
from jaxqueue.estimators import reverse_mode


def book(theta):
    """Gaps that vary by step, a shared service mean, and a backlog."""
    service = jq.LogNormal(mean=theta[0], cv=0.5)
    return jq.Queue(arrival=jq.Deterministic(value=theta[2:]), service=service, customers=14, backlog=theta[1])


def profile(theta):
    """Every parameter moves every step, over several checkpoints."""
    means = 0.7 + 0.01 * jnp.cos(jnp.outer(jnp.arange(401), jnp.arange(15))) @ theta
    return jq.Queue(arrival=jq.Exponential(mean=0.4), service=jq.Exponential(mean=means), customers=401, servers=2)


@pytest.mark.parametrize("model", [book, profile])
def test_reverse_mode_gives_forward_modes_gradient_and_errors(model, monkeypatch):
    measures = {"cost": jq.Average("wait", skip=3) + 2 * jq.Last("idle"), "end": jq.Last("departure")}
    used, build = [], reverse_mode.Reverse.of
    monkeypatch.setattr(reverse_mode.Reverse, "of", lambda *args: used.append(1) or build(*args))

    def run():
        return jq.derivatives(model, np.linspace(0.7, 1.1, 15), measures, order=1, paths=3000)

    backward = run()
    assert used
    monkeypatch.setattr(reverse_mode, "pays", lambda problem: False)
    for name, forward in run().items():
        assert np.all(forward.stderr[1] > 0)
        for k in range(2):
            np.testing.assert_allclose(backward[name].mean[k], forward.mean[k], rtol=1e-3, atol=1e-4)
            np.testing.assert_allclose(backward[name].stderr[k], forward.stderr[k], rtol=1e-2)


def test_a_million_jobs_in_float32_keep_a_fixed_cycle_time():
    def line(time):
        return jq.Line(services=[jq.Deterministic(value=0.03), jq.Deterministic(value=time)], jobs=10**6, buffers=[1])

    assert jq.simulate(line(0.1), jax.random.key(0)).departure[-1] == pytest.approx(100_000.03, rel=1e-6)
