"""The docs' table of what is unbiased where, from the rules that choose the default method."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp

import jaxqueue as jq
from experiments import pages
from jaxqueue.drivers.run_setup import begin
from jaxqueue.estimators.choice import CANDIDATES

ORDER = 6
WAIT = jq.Last("wait")
POISSON, FIXED = jq.Exponential(mean=1.0), jq.Deterministic(value=1.0)


def service(family: Callable[[Any], jq.Distribution], arrival: jq.Distribution = POISSON, **more: Any) -> Any:
    return lambda theta: jq.Queue(arrival=arrival, service=family(theta), customers=8, **more)


def exponential(mean: Any) -> jq.Distribution:
    return jq.Exponential(mean=mean)


def erlang(mean: Any) -> jq.Distribution:
    return jq.Gamma(mean=mean, shape=2.0)


def no_shows(mean: Any, absent: Any = 0.3) -> jq.Distribution:
    return jq.Mixture([jq.Deterministic(value=0.0), erlang(mean)], weights=[absent, 1 - absent])


def slots(gap: Any) -> jq.Queue:
    return jq.Queue(arrival=jq.Deterministic(value=gap), service=jq.LogNormal(mean=0.6, cv=0.5), customers=8)


CASES = [
    ("M/M/1", "service mean", "wait", service(exponential), WAIT),
    ("M/M/1", "service mean", "wait²", service(exponential), jq.Last(lambda r: r.wait**2)),
    ("M/M/1", "service mean", "idle²", service(exponential), jq.Last(lambda r: r.idle**2)),
    ("M/M/1", "service mean", "max(wait - 2, 0)", service(exponential), jq.Last(lambda r: jnp.maximum(r.wait - 2, 0))),
    ("M/M/1", "service mean", "wait > 2", service(exponential), jq.Last(lambda r: r.wait > 2)),
    ("M/M/2", "service mean", "wait", service(exponential, servers=2), WAIT),
    ("M/D/1", "service time", "wait", service(lambda t: jq.Deterministic(value=t)), WAIT),
    ("M/D/1", "service time", "wait > 2", service(lambda t: jq.Deterministic(value=t)), jq.Last(lambda r: r.wait > 2)),
    ("Resampled service", "its mean", "wait", service(lambda t: jq.Empirical([1, 2, 4], mean=t)), WAIT),
    ("Uniform service", "its upper end", "wait", service(lambda t: jq.Uniform(low=0.0, high=t)), WAIT),
    ("Uniform gaps", "service mean", "wait", service(exponential, jq.Uniform(low=0.2, high=1.8)), WAIT),
    ("Gamma gaps, cv 2", "service mean", "wait", service(exponential, jq.Gamma(mean=1.0, cv=2.0)), WAIT),
    ("Fixed gaps, exponential service", "service mean", "wait", service(exponential, FIXED), WAIT),
    ("Fixed gaps, Erlang-2 service", "service mean", "wait", service(erlang, FIXED), WAIT),
    ("Fixed gaps, lognormal service", "the gap", "wait", slots, WAIT),
    ("Fixed gaps, no-shows", "service mean", "wait", service(no_shows, FIXED), WAIT),
    ("Fixed gaps, no-shows", "their probability", "wait", service(lambda p: no_shows(0.7, p), FIXED), WAIT),
]


def table() -> str:
    def cell(verdict: Any) -> str:
        unbiased, finite = verdict.unbiased.order, verdict.finite_variance.order
        highest = "any" if unbiased >= ORDER else f"{unbiased:.0f}" if unbiased else "none"
        return f"{highest} ({finite:.0f})" if finite < min(unbiased, ORDER) else highest

    rows = []
    for *labels, model, measure in CASES:
        _, analysis = begin(model, 0.7, ORDER, None)
        readings = list(map(analysis.reading, measure._terms))
        rows.append([*labels, *(cell(method._judge(analysis, readings)) for method in CANDIDATES)])
    return pages.table(["Model", "θ", "Measure", *(f"`{method}`" for method in CANDIDATES)], rows)


def main() -> None:
    pages.publish("methods.md", "bias", table())
