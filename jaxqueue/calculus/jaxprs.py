"""What every reader of a jaxpr needs: its live equations, its calls, and a value that stands for it."""

import functools
from collections.abc import Hashable, Sequence
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Primitive, primitives

from jaxqueue import checks

_CALLS = frozenset({"call", "closed_call", "composite", "custom_vjp_call", "eval_jaxpr", "jit", "remat2"})


def live_equations(jaxpr: Jaxpr, wanted: Sequence[Any] | None = None, known: Any = ()) -> list[JaxprEqn]:
    """The equations that the outputs, or those `wanted`, depend on, other than through the `known` variables."""
    needed = {var for var in (jaxpr.outvars if wanted is None else wanted) if not isinstance(var, Literal)}
    live = []
    for eqn in reversed(jaxpr.eqns):
        if any(var in needed and var not in known for var in eqn.outvars):
            live.append(eqn)
            needed.update(var for var in eqn.invars if not isinstance(var, Literal))
    return live[::-1]


@functools.cache
def _exported() -> dict[str, set[Primitive]]:
    found: dict[str, set[Primitive]] = {}
    for module in (jax.lax, primitives):
        for value in vars(module).values():
            if isinstance(value, Primitive):
                found.setdefault(value.name, set()).add(value)
    return found


def name_of(eqn: JaxprEqn) -> str:
    """The name of an equation's primitive. One that only borrows a name of JAX's gets none of its rules."""
    primitive = eqn.primitive
    return primitive.name if primitive in _exported().get(primitive.name, [primitive]) else f"another {primitive.name}"


def as_closed(jaxpr: Any) -> ClosedJaxpr:
    return jaxpr if isinstance(jaxpr, ClosedJaxpr) else ClosedJaxpr(jaxpr, ())


def called(eqn: JaxprEqn) -> ClosedJaxpr | None:
    """The program that an equation does no more than call. A `custom_vjp` is one, since we do not use its rule."""
    if name_of(eqn) not in _CALLS:
        return None
    return as_closed(eqn.params["jaxpr"] if "jaxpr" in eqn.params else eqn.params["call_jaxpr"])


def custom_rule(eqn: JaxprEqn) -> ClosedJaxpr | None:
    """A `custom_jvp`'s rule, from primals and tangents to primals and tangents, or None if it cannot be traced."""
    count = len(eqn.invars) - eqn.params["num_consts"]
    try:
        jaxpr, constants, _ = eqn.params["jvp_jaxpr_fun"].call_wrapped(*[False] * count)
    except Exception:  # the rule is a user's code, and may be one that only raises
        return None
    return ClosedJaxpr(jaxpr, constants)


def fingerprint(thing: Any, inside: tuple[Hashable, ...] | None = ()) -> Hashable:
    """A value that is equal for two jaxprs that compute the same thing, and its derivatives, in the same way.

    `inside` holds the functions whose derivative rules are being read. With None, no rule is read.
    """
    if isinstance(thing, ClosedJaxpr | Jaxpr):  # one class, after JAX 0.10
        jaxpr, constants = (thing.jaxpr, thing.consts) if isinstance(thing, ClosedJaxpr) else (thing, ())
        numbers: dict[Any, int] = {}

        def name(atom: Any) -> Hashable:
            if isinstance(atom, Literal):
                return fingerprint(np.asarray(atom.val)), atom.aval
            return numbers.setdefault(atom, len(numbers)), atom.aval

        head = tuple(map(name, [*jaxpr.constvars, *jaxpr.invars]))
        body = tuple((operation(eqn, inside), tuple(map(name, [*eqn.invars, *eqn.outvars]))) for eqn in jaxpr.eqns)
        return head, body, tuple(map(name, jaxpr.outvars)), fingerprint(constants)
    if isinstance(thing, list | tuple):
        return tuple(fingerprint(part, inside) for part in thing)
    if isinstance(thing, dict):
        return fingerprint(list(thing.items()), inside)
    if isinstance(thing, jax.Array) and checks.is_traced(thing):
        return object()  # closed over from an outer transformation, so good for this call alone
    if isinstance(thing, np.ndarray | jax.Array):
        is_key = jax.numpy.issubdtype(thing.dtype, jax.dtypes.prng_key)
        return thing.shape, np.asarray(jax.random.key_data(thing) if is_key else thing).tobytes()
    if hasattr(thing, "call_wrapped"):
        return type(thing)  # a rule, which each trace wraps afresh, and which `operation` reads
    return thing if isinstance(thing, Hashable) else object()


def operation(eqn: JaxprEqn, inside: tuple[Hashable, ...] | None = ()) -> Hashable:
    """The `fingerprint` of what an equation does to its operands."""
    settings = eqn.primitive, fingerprint(eqn.params, inside)
    if inside is None or eqn.primitive.name != "custom_jvp_call" or inside.count(settings) > 1:
        return settings  # a rule usually calls its own function, and would be read for ever
    return settings, fingerprint(custom_rule(eqn), (*inside, settings))
