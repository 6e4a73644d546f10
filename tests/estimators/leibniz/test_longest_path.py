import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxqueue as jq
from tests.checking import assert_close, assert_mean_close, misses
from tests.networks import exact_orders, mean_completion

THETA, LAST = np.array([1.0, 1.3]), jq.Last("departure")
LOOP = [("a", "a", 1), ("b", "b", 1), ("a", "b", 2), ("b", "a", 3), ("a", "c", 0), ("b", "c", 0), ("c", "c", 1)]
REDUNDANT = {"b": ["a"], "d": ["a", "b", "c"]}


def exponentials(*means):
    return {name: jq.Exponential(mean=mean) for name, mean in zip("abcd", means, strict=False)}


def chain(means, arcs, steps, **more):
    return mean_completion(dict(zip("abcde", means, strict=False)), arcs, steps, **more)


def blocked(t):
    return jq.Line(services=exponentials(t[0], t[1], 0.8), jobs=5, buffers=[0, 1])


def blocked_exactly(t):
    # d and e are the instants at which a job leaves a and b.
    arcs = [("a", "d", 0), ("d", "a", 1), ("e", "d", 1), ("d", "b", 0), ("b", "e", 0), ("e", "b", 1), ("c", "e", 2)]
    return chain([t[0], t[1], 0.8, None, None], [*arcs, ("e", "c", 0)], 5)


def open_by_rates(t):
    services = [jq.Exponential(rate=t[1]), jq.Exponential(mean=0.8)]
    return jq.Line(services=services, arrival=jq.Exponential(rate=t[0]), jobs=4, buffers=[1], blocking="before")


def sojourn_exactly(t):
    return chain([1 / t[0], 1 / t[1], 0.8], [("a", "b", 0), ("b", "c", 0), ("c", "b", 2)], 4, done="a") - 3 / t[0]


def mixed_project(t):
    mixture = jq.Mixture([jq.Exponential(mean=t[0]), jq.Exponential(mean=3 * t[1])], weights=[0.7, 0.3])
    return jq.Project(activities=exponentials(t[0], t[1], 1.0, 0.5) | {"c": mixture}, after=REDUNDANT)


def mixed_project_exactly(t):
    arcs = [(earlier, name, 0) for name in REDUNDANT for earlier in REDUNDANT[name]]
    return sum(weight * chain([t[0], t[1], c, 0.5], arcs, 1) for weight, c in [(0.7, t[0]), (0.3, 3 * t[1])])


def long_loop(t):
    return jq.Line(services=exponentials(t[0], t[1] - 0.3), jobs=25, buffers=[8], blocking="before")


CASES = {
    "buffers": (blocked, LAST, blocked_exactly),
    "before, arrivals, sojourn, rates": (open_by_rates, jq.Last("sojourn"), sojourn_exactly),
    "redundant arc, mixture": (mixed_project, LAST, mixed_project_exactly),
    "several tokens": (
        lambda t: jq.EventGraph(events=exponentials(t[0], t[1], 0.5), arcs=LOOP, steps=7),
        LAST,
        lambda t: chain([t[0], t[1], 0.5], LOOP, 7),
    ),
    "a long buffer": (long_loop, LAST, lambda t: chain([t[0], t[1] - 0.3], [("a", "b", 0), ("b", "a", 9)], 25)),
}


@pytest.mark.parametrize("case", CASES)
def test_the_slack_hessian_matches_a_markov_chain(case):
    model, measure, function = CASES[case]
    exact, result = exact_orders(function, THETA), jq.derivatives(model, THETA, measure, paths=100_000)
    assert result.method == jq.Leibniz()
    assert_close(result, exact, [0.006 * np.max(np.abs(exact[0])), *(0.015 * np.max(np.abs(e)) for e in exact[1:])])


@pytest.mark.parametrize("case", ["buffers", "before, arrivals, sojourn, rates"])
def test_ipa_misses_the_same_hessian(case):
    model, measure, function = CASES[case]
    with pytest.warns(jq.BiasWarning):
        result = jq.derivatives(model, THETA, measure, method=jq.IPA(), paths=100_000)
    assert not result.unbiased[2] and misses(result, 2, exact_orders(function, THETA)[2])


def test_a_density_whose_ends_move_has_the_right_hessian():
    # The mean of max(U, 1), for U uniform from t to t + 1, is 1 + t² / 2.
    def model(t):
        return jq.Project(activities={"a": jq.Uniform(low=t, high=t + 1), "b": jq.Deterministic(value=1.0)}, after={})

    assert_close(jq.derivatives(model, 0.5, LAST), [1.125, 0.5, 1.0], 0.002)


def pair(mean):
    return jq.Line(services=exponentials(mean, 1.0), jobs=2, buffers=[0])


def pair_exactly(t):
    """a + max(a', b) + b'."""
    return t[0] + (t[0] + 1 - t[0] / (t[0] + 1)) + 1


@pytest.mark.parametrize(
    ("measure", "order", "function"),
    [(LAST, 3, pair_exactly), (jq.Total("departure"), 2, lambda t: t[0] + 1 + pair_exactly(t))],
    ids=["order 3", "a total"],
)
def test_what_the_formula_does_not_cover_falls_back_and_is_right(measure, order, function):
    result = jq.derivatives(pair, 1.0, measure, order=order, paths=1_000_000)
    assert result.method == jq.Hybrid()
    assert_close(result, exact_orders(function, [1.0], order), 0.02)


def test_simulate_has_an_unbiased_gradient_and_refuses_a_hessian():
    makespan = lambda t, key: jq.simulate(blocked(t), key).departure[-1]
    keys = jax.random.split(jax.random.key(0), 50_000)
    slopes = jax.jit(jax.vmap(jax.grad(makespan), (None, 0)))(jnp.asarray(THETA), keys)
    assert_mean_close(slopes, exact_orders(blocked_exactly, THETA, 1)[1], 0.015)
    with pytest.raises(ValueError, match=r"jq\.derivatives"):
        jax.hessian(makespan)(jnp.asarray(THETA), keys[0])


def test_one_variable_on_two_equal_paths_has_gradient_1():
    def end(time):
        twins = dict.fromkeys("ab", jq.Deterministic(value=time))
        return jq.simulate(jq.Project(activities=twins, after={}), jax.random.key(0)).departure[-1]

    assert jax.grad(end)(2.0) == 1
