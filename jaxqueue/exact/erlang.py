"""GI/Erlang/1: any gaps, and services made of exponential phases.

The work in the queue is then a whole number of phases, and a gap completes a Poisson number of them.
"""

from collections.abc import Callable
from typing import Protocol

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxqueue.checks import count
from jaxqueue.exact.checks import Scalar, nonnegative, positive, stable
from jaxqueue.exact.poisson import poisson_probabilities, wait_behind

_NEWTON_STEPS = 40
_HALVINGS = 60


class Gaps(Protocol):
    """What is needed of a distribution."""

    def expect(self, fn: Callable[[Array], Array], /) -> Array: ...


def erlang_wait(
    *,
    arrival: Gaps,
    service_mean: ArrayLike,
    phases: int = 1,
    customers: int | None = None,
    tail: ArrayLike | None = None,
) -> Float[Array, "*customers"]:
    """The mean wait before service at one server with independent gaps and Erlang service.

    It is exact but for the quadrature over the gaps, and differentiable in their parameters too.

    Args:
        arrival: The distribution of the gaps between arrivals.
        service_mean: The mean of a whole service.
        phases: The service's gamma shape, a whole number. 1 is exponential service.
        customers: Give the wait of each of this many customers, from an empty start. The work grows as
            customers³ · phases². `None` gives the steady state.
        tail: Give P(wait > tail) in place of the mean. `tail=0` is the probability of waiting.

    Returns:
        The mean wait, or P(wait > tail). With `customers`, an array with an entry for each.

    Raises:
        ValueError: If a steady state is asked for at a load of 1 or more, or an argument is out of range.

    Example:
        >>> import jaxqueue as jq
        >>> print(f"{jq.exact.erlang_wait(arrival=jq.Deterministic(value=1.0), service_mean=0.5):.4f}")
        0.1275
    """
    if not hasattr(arrival, "expect"):
        raise TypeError(f"arrival must be a distribution, such as Exponential(rate=1.0), but it is {arrival!r}.")
    phases, service_mean = count("phases", phases), positive("service_mean", service_mean)
    tail = None if tail is None else nonnegative("tail", tail)
    gap_mean = arrival.expect(lambda gap: gap)
    if gap_mean.ndim:
        raise ValueError("arrival must be the same for every gap. Give it one number for each parameter.")
    if customers is not None:
        return _transient(arrival, phases / service_mean, tail, phases, count("customers", customers))
    # The quadrature may put a load of exactly 1 a little below it.
    load = service_mean / gap_mean
    load = stable(jnp.where(jnp.abs(load - 1) < jnp.finfo(load.dtype).eps ** 0.5, 1, load))
    # The rate is written through the load, so that a compiler cannot drop the check as unused.
    return _steady(arrival, phases / (load * gap_mean), tail, phases)


@eqx.filter_jit
def _transient(
    arrival: Gaps, rate: Scalar, tail: Scalar | None, phases: int, customers: int
) -> Float[Array, " customers"]:
    """Follow the distribution of the number of phases that each customer finds."""
    size = customers * phases
    completed = arrival.expect(lambda gap: poisson_probabilities(rate * gap, size))
    cost = wait_behind(rate, size, tail)
    found = jnp.arange(size)
    needed = found[:, None] + phases - found[None, 1:]
    to_busy = jnp.where(needed >= 0, jnp.pad(completed, (0, phases))[jnp.maximum(needed, 0)], 0)

    def next_customer(probability: Array, _: None) -> tuple[Array, Array]:
        busy = _product(probability, to_busy)
        return jnp.concatenate([1 - busy.sum(keepdims=True), busy]), (probability * cost).sum()

    return lax.scan(next_customer, jnp.zeros_like(completed).at[0].set(1), length=customers)[1]


@eqx.filter_jit
def _steady(arrival: Gaps, rate: Scalar, tail: Scalar | None, phases: int) -> Scalar:
    """The steady wait is the maximum of a random walk, so a sum of ladder heights, each a few phases long.

    `ladder[i]` is the probability of a further height of i + 1 phases. Counting phases down, and starting
    afresh from `ladder`, is a Markov chain, and `ladder` is where it stands one gap after a service begins.
    """

    def generator(ladder: Array) -> Array:
        return rate * (jnp.eye(phases, k=-1, dtype=rate.dtype).at[0].set(ladder) - _identity(ladder))

    def residual(ladder: Array) -> Array:
        after = jax.vmap(lambda gap: _exponential(generator(ladder) * gap)[-1])
        return arrival.expect(after) - ladder

    ladder = lax.custom_root(residual, jnp.zeros(phases, rate.dtype), _newton, _solve_linear)
    if tail is None:
        return (ladder * jnp.arange(1, phases + 1, dtype=rate.dtype)).sum() / (rate * (1 - ladder.sum()))
    return _product(ladder, _exponential(generator(ladder) * tail)).sum()


def _newton(residual: Callable[[Array], Array], start: Array) -> Array:
    """From zero, Newton's method rises steadily to the least root of this convex, monotone system."""

    def rising(state: tuple[Array, Array, Array]) -> Array:
        steps, root, rise = state
        return (steps < _NEWTON_STEPS) & (rise > 4 * jnp.finfo(root.dtype).eps * root.sum())

    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        steps, root, _ = state
        value, linear = jax.linearize(residual, root)
        change = -_solve_linear(linear, value)
        return steps + 1, root + change, change.sum()

    return lax.while_loop(rising, step, (jnp.array(0), start, jnp.ones((), start.dtype)))[1]


def _solve_linear(linear: Callable[[Array], Array], target: Array) -> Array:
    return jnp.linalg.solve(jax.vmap(linear, out_axes=1)(_identity(target)), target)


def _exponential(matrix: Float[Array, "phases phases"]) -> Float[Array, "phases phases"]:
    """The matrix exponential, by squaring its difference from the identity, which loses no digits.

    `jax.scipy.linalg.expm` returns NaN at the huge gaps that the quadrature of a long tail reaches.
    """
    norm = lax.stop_gradient(jnp.abs(matrix).sum(1).max())
    small = matrix / jnp.maximum(2.0**_HALVINGS, 4 * norm)
    change = lax.fori_loop(0, _HALVINGS, lambda _, part: 2 * part + _product(part, part), small)
    return change + _identity(matrix)


def _identity(like: Array) -> Array:
    return jnp.eye(len(like), dtype=like.dtype)


def _product(left: Array, right: Array) -> Array:
    return jnp.matmul(left, right, precision="highest")
