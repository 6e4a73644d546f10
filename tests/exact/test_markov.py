"""M/M/c and Pollaczek-Khinchine, against mpmath and known values."""

import functools

import jax
import mpmath
import numpy as np
import pytest

from jaxqueue import exact


def last_wait(arrival_rate, service_rate, servers, customers, tail=None):
    """By recursion on the next event, in mpmath."""

    @functools.cache
    def wait(present, to_come):
        if to_come == 0:
            stages, capacity = max(present - servers, 0), servers * service_rate
            if tail is None:
                return stages / capacity
            return mpmath.gammainc(stages, capacity * tail, regularized=True) if stages else 0
        leaving = min(present, servers) * service_rate
        fewer = wait(present - 1, to_come) if present else 0
        return (arrival_rate * wait(present + 1, to_come - 1) + leaving * fewer) / (arrival_rate + leaving)

    return wait(0, customers)


@pytest.mark.parametrize(("servers", "tail"), [(1, None), (2, None), (3, 1.5), (2, 0)])
def test_transient_waits_and_their_derivatives_match_mpmath(servers, tail):
    def wait(rate):
        return exact.mmc_wait(arrival_rate=2.0, service_rate=rate, servers=servers, customers=8, tail=tail)[-1]

    results = jax.jit(lambda rate: (wait(rate), jax.jacfwd(jax.jacfwd(jax.grad(wait)))(rate)))(1.25)
    value, _, _, third = mpmath.diffs(lambda rate: last_wait(2, rate, servers, 8, tail), 1.25, 3)
    np.testing.assert_allclose(results, [float(value), float(third)], rtol=1e-10)


@pytest.mark.parametrize("x64", [False, True])
def test_a_queue_warms_up_slowly_and_an_overloaded_one_has_finite_waits(x64):
    with jax.enable_x64(x64):
        waits = np.asarray(exact.mm1_wait(arrival_rate=0.9, service_rate=1, customers=100))
        steady = exact.mm1_wait(arrival_rate=0.9, service_rate=1)
        overloaded = exact.mm1_wait(arrival_rate=1.2, service_rate=1, customers=100)[-1]
    results = [waits.mean(), waits[-1], steady, overloaded]
    np.testing.assert_allclose(results, [4.59354, 6.39923, 9, 20.2766], rtol=1e-5)
    assert waits[0] == 0


@pytest.mark.parametrize("tail", [None, 0.0, 2.0])
def test_a_long_run_reaches_the_steady_state(tail):
    queue = functools.partial(exact.mmc_wait, arrival_rate=2.0, service_rate=1.0, servers=3, tail=tail)
    np.testing.assert_allclose(queue(customers=800)[-1], queue(), rtol=1e-9)


def test_erlang_c_holds_where_its_factorials_overflow():
    top = mpmath.mpf(480) ** 500 / mpmath.factorial(500) / (1 - mpmath.mpf(480) / 500)
    delayed = top / (top + sum(mpmath.mpf(480) ** k / mpmath.factorial(k) for k in range(500)))
    result = exact.mmc_wait(arrival_rate=480, service_rate=1, servers=500, tail=0)
    np.testing.assert_allclose(result, float(delayed), rtol=1e-11)


def test_steady_derivatives_match_their_closed_forms():
    markov = lambda mean: exact.mm1_wait(arrival_rate=1, service_rate=1 / mean)
    general = lambda mean: exact.pollaczek_khinchine(arrival_rate=1, service_mean=mean, service_cv=0.5)
    np.testing.assert_allclose(jax.jit(jax.hessian(markov))(0.9), 2000, rtol=1e-10)
    np.testing.assert_allclose(jax.jit(jax.hessian(general))(0.7), 1.25 / 0.3**3, rtol=1e-10)


def test_an_overloaded_steady_state_is_refused_by_its_load():
    wait = lambda rate: exact.mm1_wait(arrival_rate=rate, service_rate=1)
    for function in (wait, jax.grad(wait)):
        with pytest.raises(ValueError, match=r"load below 1, but it is 1\.2\."):
            function(1.2)
    with pytest.raises(ValueError, match=r"load below 1, but it is 1\."):
        exact.pollaczek_khinchine(arrival_rate=2, service_mean=0.5, service_cv=1)
    for function in (wait, jax.grad(wait)):
        with pytest.raises(RuntimeError, match="load below 1"):
            jax.jit(function)(1.2).block_until_ready()


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("arrival_rate", 0),
        ("arrival_rate", np.nan),
        ("service_rate", np.inf),
        ("service_rate", [1.0, 2.0]),
        ("service_rate", "fast"),
        ("servers", 1.5),
        ("servers", True),
        ("customers", 0),
        ("tail", -1),
    ],
)
def test_a_bad_argument_is_refused_by_name(name, value):
    with pytest.raises((TypeError, ValueError), match=f"^{name} must be"):
        exact.mmc_wait(**{"arrival_rate": 1, "service_rate": 1, "servers": 2, name: value})
