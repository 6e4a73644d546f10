"""Check a `custom_jvp` rule against its function. Autodiff follows the rule, so a wrong one is a wrong derivative."""

from collections.abc import Hashable, Sequence
from typing import Any

import jax
import numpy as np
from jax.extend.core import JaxprEqn, jaxpr_as_fun
from jaxtyping import Array

from jaxqueue.calculus import rules
from jaxqueue.calculus.intervals import Interval
from jaxqueue.calculus.jaxprs import operation

_PROBES = 64
_verdicts: dict[Hashable, bool] = {}


def agrees(eqn: JaxprEqn, ranges: Sequence[Interval], moving: Sequence[bool]) -> bool:
    """Whether the rule gives the function's own slope, at points of all sizes within the operands' ranges."""
    # Only the signs count, unless an operand is a constant, so that a new θ needs no new check.
    ranges = [_signs(span) if moves else span for span, moves in zip(ranges, moving, strict=True)]
    key = operation(eqn), tuple(ranges), tuple(moving)
    if key not in _verdicts:
        if len(_verdicts) > 256:
            _verdicts.clear()
        with jax.core.eval_context():  # pyright: ignore[reportAttributeAccessIssue]
            _verdicts[key] = _probe(eqn, ranges, moving)
    return _verdicts[key]


def _signs(span: Interval) -> Interval:
    return Interval(0.0 if span.low >= 0 and span.high > 0 else -np.inf, 0.0 if span.high < 0 else np.inf)


def _probe(eqn: JaxprEqn, ranges: Sequence[Interval], moving: Sequence[bool]) -> bool:
    rng, avals = np.random.default_rng(0), list[Any](var.aval for var in eqn.invars)
    active = [i for i, aval in enumerate(avals) if moving[i] and rules.is_float(aval)]
    points = [_points(rng, span, (_PROBES, *x.shape)).astype(x.dtype) for span, x in zip(ranges, avals, strict=True)]
    tangents = [rng.uniform(0.5, 1.5, points[i].shape).astype(avals[i].dtype) for i in active]

    def slopes(point: list[Array], tangent: list[Array]) -> list[list[Array]]:
        def slope(function: Any) -> list[Array]:
            def moved(*xs: Array) -> list[Array]:
                results = function(*(dict(zip(active, xs, strict=True)).get(i, x) for i, x in enumerate(point)))
                return [result for result in results if rules.is_float(result)]

            return jax.jvp(moved, [point[i] for i in active], tangent)[1]

        return [slope(lambda *xs: rules.bind(eqn, xs)), slope(jaxpr_as_fun(eqn.params["call_jaxpr"]))]

    try:
        by_rule, by_function = jax.device_get(jax.jit(jax.vmap(slopes))(points, tangents))
    except Exception:  # the rule is a user's code, and may be one that only raises
        return False
    # Where the function's own slope overflows or cancels, the rule is there to do better.
    pairs = zip(by_rule, by_function, strict=True)
    return all(np.all(np.isclose(ruled, own, rtol=1e-2, atol=1e-4) | ~np.isfinite(own)) for ruled, own in pairs)


def _points(rng: np.random.Generator, span: Interval, shape: tuple[int, ...]) -> np.ndarray:
    if np.isfinite(span.high - span.low):
        return rng.uniform(span.low, span.high, shape)
    sizes = 10 ** rng.uniform(-2, 2.5, shape)
    if np.isfinite(span.low) or np.isfinite(span.high):
        return span.low + sizes if np.isfinite(span.low) else span.high - sizes
    return sizes * rng.choice([-1, 1], shape)
