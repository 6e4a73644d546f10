r"""The Lindley step and its boundary rule: the idea behind this library.

A step is `wait = max(work - gap, 0)`. Autodiff follows whichever branch was taken, and so misses that the
boundary `gap = work` moves with θ. That costs nothing at first order. At second order it leaves out

    busy:  wait'' = work'' - gap''
    idle:  wait'' = hazard(work) · (work' - edge')²        where autodiff has 0

The edge is the gap that equals the work now, followed as θ moves. The term belongs to paths on which the
queue is only just empty, so it is carried on idle steps alone, weighted by the gap's hazard rate.

From third order on, one number no longer describes the wait's perturbation δ. With M[m] = E[δᵐ] / m!, and N
the same moments of `work - edge`, an idle step gives

    M[m] = Σⱼ f⁽ʲ⁾(edge) / survival(work) · N[m + j + 1]

We add M[1] to the wait, where ordinary differentiation takes it onwards, and carry the central moments as the
*spread*. A busy step leaves the spread alone.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.lax import stop_gradient
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxqueue.calculus import series
from jaxqueue.calculus.expand import taylor_terms
from jaxqueue.calculus.marks import displacement
from jaxqueue.calculus.order_guard import Limit, guard_tree
from jaxqueue.distributions.base import Branch, Distribution, require_distribution
from jaxqueue.models.walk import reflect

Scalar: TypeAlias = Float[Array, ""]
Spread: TypeAlias = tuple[Scalar, ...]  # central moments over m!, for m from 2 to order - 1


class Approach(NamedTuple):
    """A step just before its reflection."""

    free: Scalar  # the level, which may be negative
    spread: Spread
    branches: list[Branch]  # the laws that the draw to condition on may have come from
    threshold: Scalar  # the draw for which the level would be exactly zero


class Boundary(NamedTuple):
    """M[1], M[2], ... under two weightings."""

    if_idle: list[Scalar]  # by the hazard rate, to carry on idle steps
    always: list[Scalar]  # by the density, to report on any step


def boundary(branches: Sequence[Branch], threshold: Scalar, sign: int, spread: Spread) -> Boundary:
    """The boundary term of a step whose free level is `sign * (draw - threshold)`.

    A mixture is conditioned on the component that was drawn, with that component's edge and hazard rate.
    """
    order = len(spread) + 2
    result = Boundary([jnp.zeros(())] * (order - 1), [jnp.zeros(())] * (order - 1))
    for law, chosen, _ in branches:
        if not law._has_hazard:
            continue
        hazard, density, point = weights_at(law, threshold, sign, chosen)
        edge = law._follow(point)
        crossing = _shift([1.0, None, *spread, None], sign * (displacement(edge) - displacement(threshold)))
        slopes = _density_slopes(law, edge, -sign, order - 2)
        for m in range(1, order):
            moment = sum(slope * crossing[m + j + 1] for j, slope in enumerate(slopes[: order - m]))
            result.if_idle[m - 1] += hazard * moment
            result.always[m - 1] += density * moment
    return result


def corrected(step: Approach, sign: int) -> tuple[Scalar, Spread, Boundary]:
    """Reflect a level, and give an idle step the boundary's moments."""
    term = boundary(step.branches, step.threshold, sign, step.spread)
    busy, moments = step.free > 0, term.if_idle
    central = _shift([1.0, *moments], -moments[0])[2:]
    level = jnp.where(busy, step.free, moments[0])
    return level, tuple(jnp.where(busy, a, b) for a, b in zip(step.spread, central, strict=True)), term


def _shift(moments: Sequence[Any], x: Scalar) -> list[Any]:
    """The moments of δ + x, from those of δ. None is a moment that is zero."""
    powers = [1.0, *(x**j / math.factorial(j) for j in range(1, len(moments)))]
    return [
        series.total([moments[m - j] * powers[j] for j in range(m + 1) if moments[m - j] is not None])
        for m in range(len(moments))
    ]


def weights_at(law: Distribution, threshold: Scalar, sign: int, chosen: Any) -> tuple[Scalar, Scalar, Scalar]:
    """The hazard rate and the density at the threshold, and a point at which the law is safe to evaluate."""
    low, high = law.support()
    inside = chosen & (threshold >= low) & (threshold <= high)
    law, point = stop_gradient((law, threshold))
    hazard = law._hazard(point, upper=sign < 0)
    inside &= (hazard > 0) & (hazard < math.inf)
    point = jnp.where(inside, point, law._draw(jnp.full((), 0.5)))
    return jnp.where(inside, hazard, 0.0), jnp.where(inside, jnp.exp(law._log_density(point)), 0.0), point


def _density_slopes(law: Distribution, edge: Scalar, sign: int, most: int) -> list[Any]:
    """signʲ f⁽ʲ⁾(edge) over the density's present value there, for j up to `most`."""
    if most == 0:
        return [1.0]
    logarithm: Any = taylor_terms(law._log_density, edge, most)
    terms = series.each(lambda term: term[None], logarithm)
    ratio = series.exponential(terms, jnp.exp(displacement(logarithm[0]))[None])
    return [0.0 if term is None else sign**j * math.factorial(j) * term[0] for j, term in enumerate(ratio)]


@eqx.filter_custom_jvp
def reflect_unbiased(step: Approach, *, sign: int) -> tuple[Scalar, Spread]:
    """max(free, 0), with unbiased derivatives under JAX's own transformations."""
    return reflect(step.free), step.spread


@reflect_unbiased.def_jvp
def _(primals: Any, tangents: Any, *, sign: int) -> Any:
    # The rule differentiates a surrogate. One that called itself would be dropped inside a scan.
    result, slopes = eqx.filter_jvp(lambda step: corrected(step, sign)[:2], primals, tangents)
    return result, jax.tree.map(lambda x, slope: jnp.zeros_like(x) if slope is None else slope, result, slopes)


def lindley_step(wait: ArrayLike, service: ArrayLike, gap: ArrayLike, *, arrival: Distribution) -> Float[Array, "..."]:
    """The next customer's wait, `max(wait + service - gap, 0)`, with unbiased first and second derivatives.

    Use it in your own scans. What you compute must depend on `gap` only through this wait, and smoothly.
    A third derivative raises, and so does a second one if the gaps have no density.

    Args:
        wait: This customer's wait.
        service: This customer's service time.
        gap: The time to the next arrival, from `arrival.sample`, independent of all before it.
        arrival: The distribution of this gap.

    Returns:
        The next customer's wait.

    Raises:
        ValueError: If `arrival` is a mixture, or has parameters that vary by step.

    Example:
        >>> import jax, jaxqueue as jq
        >>> arrival = jq.Exponential(mean=1.0)
        >>> def wait(service):
        ...     return jq.lindley_step(0.0, service, 3.0, arrival=arrival)
        >>> print(wait(0.5), jax.hessian(wait)(0.5))  # an idle step, and the hazard rate
        0.0 1.0
    """
    require_distribution("arrival", arrival)
    if arrival._lengths():
        raise ValueError("arrival must be the distribution of one gap, so its parameters must be numbers.")
    if arrival._choices:
        raise ValueError("arrival cannot be a mixture, as the step must know the component. Use jq.simulate.")
    smooth = arrival._has_hazard
    limit = Limit(2, "lindley_step stops at order 2.") if smooth else Limit(1, "The gaps have no density.")
    times = jnp.broadcast_arrays(*(jnp.asarray(time, float) for time in (wait, service, gap)))
    times, law = guard_tree((times, arrival._prepared(2)), lambda _: limit)

    def one(work: Scalar, gap: Scalar) -> Scalar:
        return reflect_unbiased(Approach(work - gap, (), [Branch(law)], work), sign=-1)[0]

    return jnp.vectorize(one)(times[0] + times[1], times[2])
