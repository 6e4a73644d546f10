"""Find the ties of one equation: the entries that sit on a kink or a jump at θ₀, and leave it as θ moves.

The common primitives have exact rules. Any other that is not known to be smooth is probed on either side of θ₀.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import JaxprEqn
from jaxtyping import Array, Bool

from jaxqueue import checks
from jaxqueue.calculus import primitives, rules, smoothness
from jaxqueue.calculus.jaxprs import name_of
from jaxqueue.calculus.primitives import Roughness
from jaxqueue.calculus.series import Terms
from jaxqueue.calculus.smoothness import Facts

Mask = Bool[Array, "..."]


def ties(eqn: JaxprEqn, operands: list[Terms]) -> list[Mask]:
    """Masks that are true where the result has no derivative."""
    name = name_of(eqn)
    rounds = name == "convert_element_type" and not rules.is_float(eqn.outvars[0].aval)
    if name in ("is_finite", "stop_gradient") or (primitives.verdict(name) == Roughness.SMOOTH and not rounds):
        return []
    plain = [rules.value_of(terms, var.aval) for terms, var in zip(operands, eqn.invars, strict=True)]
    slopes = [jnp.zeros((1,)) if terms[1] is None else jnp.moveaxis(terms[1], 0, -1) for terms in operands]
    if name in ("abs", "sign"):
        return [_tied(plain[0], 0.0, slopes[0], 0.0)]
    if rounds or name in ("ceil", "floor", "round"):
        nearest = jnp.floor(plain[0]) + 0.5 if name == "round" else jnp.round(plain[0])
        return [_tied(plain[0], nearest, slopes[0], 0.0)]
    if name in primitives.COMPARISONS or name in ("max", "min"):
        return [_tied(plain[0], plain[1], slopes[0], slopes[1])]
    if name == "clamp":
        return [_tied(plain[1], plain[i], slopes[1], slopes[i]) for i in (0, 2)]
    if name in ("argmax", "argmin", "reduce_max", "reduce_min"):
        axes = eqn.params["axes"]
        best = (jnp.max if name.endswith("max") else jnp.min)(plain[0], axes, keepdims=True)
        winners = _close(plain[0], best)[..., None]
        most = jnp.max(jnp.where(winners, slopes[0], -jnp.inf), axes)
        least = jnp.min(jnp.where(winners, slopes[0], jnp.inf), axes)
        return [_tied(0.0, 0.0, most, least)]
    if name == "custom_jvp_call" and roughness_of_call(eqn, operands) == Roughness.SMOOTH:
        return []
    return _probed(eqn, operands, plain)


def snap(name: str, operands: list[Terms], result: Terms) -> Terms:
    """Round a sum that nearly cancels to zero, so that its tie with zero is seen."""
    if name not in ("add", "sub") or any(terms[0] is None for terms in operands):
        return result
    a, b = (jnp.asarray(terms[0]) for terms in operands)
    return (jnp.where(_close(a, b if name == "sub" else -b), 0, jnp.asarray(result[0])), *result[1:])


def is_abrupt(near: Any, far: Any, size: Any) -> Mask:
    """Whether a change across θ₀ is as large over a short distance as over four times that, and more than rounding."""
    return (jnp.abs(near) > 0.6 * jnp.abs(far)) & (jnp.abs(near) > 1e-4 * size)


def _close(a: Any, b: Any) -> Mask:
    # 0.1 + 0.2 is meant to tie with 0.3.
    tolerance = 8 * jnp.finfo(jnp.result_type(a, b, float)).eps
    return jnp.isfinite(a - b) & (jnp.abs(a - b) <= tolerance * jnp.maximum(jnp.abs(a), jnp.abs(b)))


def _tied(a: Any, b: Any, a_slope: Any, b_slope: Any) -> Mask:
    parting = jnp.abs(a_slope - b_slope) > 1e-4 * (jnp.abs(a_slope) + jnp.abs(b_slope))
    return _close(a, b) & jnp.any(parting, axis=-1)


def roughness_of_call(eqn: JaxprEqn, operands: list[Terms]) -> Roughness:
    """That of a function with a derivative rule of its own."""
    plain = [rules.value_of(terms, var.aval) for terms, var in zip(operands, eqn.invars, strict=True)]
    facts = [Facts.of(x, rules.moving(terms)) for x, terms in zip(plain, operands, strict=True)]
    result = smoothness.join(smoothness.read_equation(eqn, facts, poles=False))
    if result.cause == smoothness.WRONG_RULE and not checks.is_traced(plain):
        raise ValueError(
            f"The derivative rule of {eqn.params.get('name', 'a custom_jvp')} does not give that function's own "
            "slope, so every derivative through it would be wrong. Correct the rule, or remove it."
        )
    return result.roughness


def _probed(eqn: JaxprEqn, operands: list[Terms], plain: list[Array]) -> list[Mask]:
    """Compare the results, and their slopes, a few roundings to either side of θ₀."""
    active = {i: terms[1] for i, terms in enumerate(operands) if terms[1] is not None}
    if not active:
        return []
    # One direction stands for all: with these weights, it runs along no tie that a person would write.
    weights = np.random.default_rng(0).uniform(0.5, 1.5, len(next(iter(active.values()))))
    point = [jnp.asarray(plain[i]) for i in active]
    tangents = [jnp.tensordot(weights.astype(slope.dtype), slope, 1, precision="highest") for slope in active.values()]
    size, speed = (jnp.max(jnp.stack([_largest(x) for x in xs])) for xs in (point, tangents))
    step = 8 * jnp.finfo(size.dtype).eps * jnp.where((size > 0) & (speed > 0), size / speed, 1.0)

    def function(*xs: Array) -> list[Array]:
        return rules.bind(eqn, [dict(zip(active, xs, strict=True)).get(i, x) for i, x in enumerate(plain)])

    sides = [_near(function, point, tangents, distance * step) for distance in (1, -1, 4, -4)]
    masks = []
    for right, left, far_right, far_left in zip(*sides, strict=True):
        if rules.is_float(right):
            masks.append(is_abrupt(right - left, far_right - far_left, _largest(right) + _largest(left)))
        else:
            masks.append(right != left)
    return masks


def _near(function: Callable[..., list[Array]], point: list[Array], tangents: list[Array], step: Array) -> list[Array]:
    moved = [x + step.astype(x.dtype) * tangent for x, tangent in zip(point, tangents, strict=True)]
    results, slopes = jax.jvp(function, moved, tangents)
    return [*results, *(slope for result, slope in zip(results, slopes, strict=True) if rules.is_float(result))]


def _largest(x: Array) -> Array:
    return jnp.max(jnp.where(jnp.isfinite(x), jnp.abs(x), 0), initial=0)
