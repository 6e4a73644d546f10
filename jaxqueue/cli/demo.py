"""`jaxqueue demo`: plain autodiff, the Leibniz correction and the exact answer, side by side."""

import warnings
from typing import Annotated

import jax
import typer

import jaxqueue as jq
from jaxqueue.cli import options, terminal
from jaxqueue.report import words

_CUSTOMERS = 8
_SERVICE_MEAN = 0.7
_ROWS = ("Wait", "First derivative", "Second derivative", "Third derivative")


def demo(
    paths: Annotated[int, typer.Option(metavar="N", min=2, help="Paths to simulate.")] = 1_000_000,
    seed: options.Seed = 0,
) -> None:
    """Compare plain autodiff and the Leibniz correction with an exact answer."""
    terminal.say(f"M/M/1: arrivals at rate 1, services of mean {_SERVICE_MEAN}, starting empty.", bold=True)
    terminal.say(
        f"The expected wait of customer {_CUSTOMERS} and its derivatives in the service mean, "
        f"from {paths:,} paths (± one standard error).\n"
    )
    with warnings.catch_warnings(action="ignore", category=jq.BiasWarning):  # The table shows it.
        results = [
            jq.derivatives(_queue, _SERVICE_MEAN, jq.Last("wait"), order=3, method=method, paths=paths, seed=seed)
            for method in (jq.IPA(), jq.Leibniz())
        ]
    exact = _exact()
    terminal.table(
        ("", "Plain autodiff (IPA)", "Leibniz", "Exact"),
        [(name, *(_cell(result, k) for result in results), f"{exact[k]:.5g}") for k, name in enumerate(_ROWS)],
    )
    terminal.say(
        "\nAutodiff follows each path as it is, so it misses the customers who begin to wait as service "
        "slows. The Leibniz term adds them.\n\nNext: jaxqueue analyze YOUR_LOG.csv"
    )


def _queue(service_mean: float) -> jq.Queue:
    service = jq.Exponential(mean=service_mean)
    return jq.Queue(arrival=jq.Exponential(rate=1.0), service=service, customers=_CUSTOMERS)


def _exact() -> list[float]:
    def wait(service_mean: float) -> jax.Array:
        return jq.exact.mm1_wait(arrival_rate=1.0, service_rate=1 / service_mean, customers=_CUSTOMERS)[-1]

    functions = [wait]
    for _ in _ROWS[1:]:
        functions.append(jax.jacfwd(functions[-1]))
    return [float(value) for value in jax.jit(lambda mean: [f(mean) for f in functions])(_SERVICE_MEAN)]


def _cell(result: jq.Result, order: int) -> str:
    text = words.estimate(float(result.mean[order]), float(result.stderr[order]))
    return text if result.unbiased[order] else f"(biased) {text}"
