"""Settings that run side by side have the numbers, caveats and refusals that they have alone."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxqueue as jq
from jaxqueue.drivers.sweep import batches
from tests.queues import mm1

MEANS = np.linspace(0.5, 1.2, 20)


@pytest.fixture
def alone(monkeypatch):
    """The settings that were not batched."""
    seen, run = [], batches.derivatives
    monkeypatch.setattr(batches, "derivatives", lambda model, theta, **k: seen.append(theta) or run(model, theta, **k))
    return seen


def assert_as_alone(model, thetas, measure, places, **options):
    sweep = jq.sweep(model, thetas, measure, **options)
    for place in places:
        theta = jax.tree.map(lambda x, place=place: x[place], thetas)
        ours, theirs = sweep[place], jq.derivatives(model, theta, measure, **options)
        assert (ours.method, ours.caveats, ours.unbiased) == (theirs.method, theirs.caveats, theirs.unbiased)
        assert jax.tree.structure(ours.mean) == jax.tree.structure(theirs.mean)
        for a, b in zip(*(jax.tree.leaves((one.mean, one.stderr)) for one in (ours, theirs)), strict=True):
            np.testing.assert_allclose(a, b, rtol=2e-3, atol=1e-5)


@pytest.mark.parametrize(
    ("measure", "options"),
    [
        (jq.Average("wait"), {}),
        (jq.Average(lambda step: step.wait > 2), {"order": 1}),
        (jq.Each(lambda step: jnp.maximum(step.wait, 1)), {}),
    ],
    ids=["controls", "score", "hybrid"],
)
def test_a_batch_gives_each_setting_its_own_numbers(measure, options, alone):
    assert_as_alone(lambda mean: mm1(mean, 70), MEANS, measure, [0, 19], paths=1100, **options)
    assert not alone


def test_each_setting_keeps_its_own_caveat(alone):
    def motion(theta):
        return jq.ReflectedBrownian(drift=theta["drift"], volatility=theta["noise"], steps=5, step_size=0.1)

    assert_as_alone(motion, {"drift": -MEANS, "noise": MEANS}, jq.Last("level"), [3, 17], order=1, paths=300)
    assert not alone


def test_a_shape_that_decides_the_verdict_splits_the_batch(alone):
    def queue(theta):
        return jq.Queue(arrival=jq.Exponential(mean=1.0), service=jq.Pareto(mean=theta[0], shape=theta[1]), customers=3)

    thetas = np.stack([np.r_[MEANS, 0.7], np.r_[np.full(20, 5.0), 1.5]], 1)
    sweep = jq.sweep(queue, thetas, jq.Last("wait"), order=0, paths=300)
    assert len(alone) == 1
    assert [any(c.kind == "infinite_variance" for c in sweep[i].caveats) for i in (0, 20)] == [False, True]


def test_a_setting_on_a_kink_is_refused_as_it_would_be_alone():
    with pytest.raises(ValueError, match=r"(?s)At setting 16 .*kink"):
        jq.sweep(lambda x: mm1(1 + jnp.abs(x) / 40), np.arange(-16.0, 4), jq.Last("wait"), order=1, paths=300)


@pytest.mark.parametrize(
    ("law", "words"),
    [
        (lambda x: jq.Exponential(mean=x), "mean must be positive"),
        (lambda x: jq.Uniform(low=1.0, high=1 + x), "low < high"),
        (lambda x: jq.Uniform(low=x, high=9.0), "can be as low as|zero or more"),
    ],
)
def test_an_invalid_setting_is_named_before_any_is_run(law, words, alone):
    def queue(x):
        return jq.Queue(arrival=jq.Exponential(mean=1.0), service=law(x), customers=3)

    with pytest.raises(ValueError, match=f"At setting 20 .*({words})"):
        jq.sweep(queue, np.r_[MEANS, -0.1], jq.Last("wait"))
    assert not alone
