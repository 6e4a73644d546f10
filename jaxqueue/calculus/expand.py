"""Run a JAX function on truncated series: Taylor-mode differentiation, at a cost polynomial in the order.

Nested `jacfwd` costs nearly three times more with each order, and `jax.experimental.jet` takes one direction
at a time and no `custom_jvp`. This reads the function's jaxpr once and gives all mixed partials.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal
from jaxtyping import Array, Bool, PyTree

from jaxqueue.calculus import idioms, kinks, rules
from jaxqueue.calculus.jaxprs import called, live_equations, name_of
from jaxqueue.calculus.marks import DISPLACEMENT
from jaxqueue.calculus.primitives import Roughness
from jaxqueue.calculus.series import Series, Terms, cover, each, is_series, lift, values

_KEEPS_ZERO = frozenset({"broadcast_in_dim", "convert_element_type", "reshape", "squeeze", "transpose"})
_MIXES_ZERO = frozenset({"add", "div", "mul", "neg", "select_n", "sub"})


def expand(
    function: Callable[..., PyTree], *args: PyTree, order: int, ties: list[Bool[Array, "..."]] | None = None
) -> PyTree:
    """Evaluate `function(*args)`, where any leaf may be a `Series`. Leaves that move come back as `Series`.

    `ties`, if given, collects a mask for each comparison: true where the two sides are equal at θ₀ and part
    company as θ moves, so that the result has no derivative there.
    """
    leaves, tree = jax.tree.flatten(args, is_leaf=is_series)
    traced = [i for i, leaf in enumerate(leaves) if is_series(leaf) or eqx.is_array(leaf)]
    returned: list[Any] = []  # the result's structure, and its leaves with None for each array

    def flat(*arrays: Array) -> list[Array]:
        replaced = dict(zip(traced, arrays, strict=True))
        result = function(*tree.unflatten([replaced.get(i, leaf) for i, leaf in enumerate(leaves)]))
        parts, structure = jax.tree.flatten(result)
        returned[:] = structure, [None if eqx.is_array(part) else part for part in parts]
        return list(filter(eqx.is_array, parts))

    closed = jax.make_jaxpr(flat)(*(values(leaves[i]) for i in traced))
    blank = (None,) * order
    operands = [leaves[i].terms if is_series(leaves[i]) else (leaves[i], *blank) for i in traced]
    results = _Interpreter(order, ties).run(closed, operands)
    outputs = map(_package, results, closed.out_avals)
    return returned[0].unflatten([next(outputs) if part is None else part for part in returned[1]])


def taylor_terms(function: Callable[[Array], Array], x: Array, order: int) -> Terms:
    """The Taylor coefficients of a function of one number, with None for those that are always zero.

    They are ordinary JAX values, so that they can be expanded or differentiated in turn. For that, the
    function must not call `displacement`, which here would mean a displacement in x alone.
    """
    result = expand(function, Series(x, (jnp.ones((1,), x.dtype), *(None,) * order)[:order]), order=order)
    if not is_series(result):
        return (result, *(None,) * order)
    return (result.value, *(None if term is None else term[0] for term in result.higher))


def push(function: Callable[..., PyTree], primals: tuple[PyTree, ...], tangents: tuple[PyTree, ...]) -> PyTree:
    """`jax.jvp` by our own rules, which follow one winner of each `max`. It nests as `taylor_terms` does.

    A tangent of None is zero on the way in, and belongs to what is not a float on the way out.
    """

    def pair(x: Any, slope: Any) -> Any:
        return x if slope is None else Series(x, (slope[None],))

    def slope(x: Any) -> Any:
        if is_series(x) and x.higher[0] is not None:
            return x.higher[0][0]
        return jnp.zeros_like(values(x)) if eqx.is_inexact_array(values(x)) else None

    result = expand(function, *jax.tree.map(pair, primals, tangents, is_leaf=lambda x: x is None), order=1)
    return values(result), jax.tree.map(slope, result, is_leaf=is_series)


def _package(terms: Terms, aval: Any) -> Series | Array:
    value: Any = np.zeros((), aval.dtype) if terms[0] is None and not aval.shape else rules.value_of(terms, aval)
    if rules.is_float(aval):  # what is on the host stays there until a kernel needs it
        value = (jnp if isinstance(value, jax.Array) else np).asarray(value, aval.dtype)
    return Series(value, terms[1:], terms[0] is None) if rules.moving(terms) or terms[0] is None else value


def used_operands(jaxpr: Jaxpr, wanted: Sequence[Any] | None = None) -> list[int]:
    """The places of the operands that the outputs, or those `wanted`, depend on."""
    wanted = jaxpr.outvars if wanted is None else wanted
    atoms = [*wanted, *(var for eqn in live_equations(jaxpr, wanted) for var in eqn.invars)]
    used = {atom for atom in atoms if not isinstance(atom, Literal)}
    return [i for i, var in enumerate(jaxpr.invars) if var in used]


def evaluate(
    closed: ClosedJaxpr,
    operands: Sequence[Any],
    wanted: Sequence[Any],
    bind: Callable[..., list[Array]] = rules.bind,
    constants: Sequence[Any] | None = None,
) -> list[Array]:
    """Some of a jaxpr's outputs, on plain arrays. Operands that they do not need may be anything."""
    held: Sequence[Any] = closed.consts if constants is None else constants
    known = dict(zip([*closed.jaxpr.constvars, *closed.jaxpr.invars], [*held, *operands], strict=True))

    def read(atom: Any) -> Any:
        return atom.val if isinstance(atom, Literal) else known[atom]

    for eqn in live_equations(closed.jaxpr, wanted):
        known.update(zip(eqn.outvars, bind(eqn, [read(var) for var in eqn.invars]), strict=True))
    return [jnp.asarray(read(var)) for var in wanted]


class _Interpreter:
    def __init__(self, order: int, ties: list[Array] | None) -> None:
        self.blank: Terms = (None,) * order
        self.ties = ties

    def run(self, closed: ClosedJaxpr, operands: Sequence[Terms]) -> list[Terms]:
        jaxpr = closed.jaxpr
        known: dict[Any, Terms] = {
            var: (const, *self.blank) for var, const in zip(jaxpr.constvars, closed.consts, strict=True)
        }
        known.update(zip(jaxpr.invars, operands, strict=True))

        def read(atom: Any) -> Any:
            if not isinstance(atom, Literal):
                return known[atom]
            zero = rules.is_float(atom.aval) and np.ndim(atom.val) == 0 and atom.val == 0
            return (None if zero else atom.val, *self.blank)

        # What serves only a shift that cancels may tie without harm.
        shifts = () if self.ties is None else idioms.cancelled_shifts(jaxpr)
        watched = {id(eqn) for eqn in live_equations(jaxpr, known=shifts)} if shifts else None
        unwatched = _Interpreter(len(self.blank), None)
        for eqn in live_equations(jaxpr):
            interpreter = self if watched is None or id(eqn) in watched else unwatched
            known.update(zip(eqn.outvars, interpreter.equation(eqn, [read(var) for var in eqn.invars]), strict=True))
        return [read(var) for var in jaxpr.outvars]

    def equation(self, eqn: JaxprEqn, operands: list[Terms]) -> list[Terms]:
        name = name_of(eqn)
        moves = any(map(rules.moving, operands))
        has_zero = any(terms[0] is None for terms in operands)
        if name == "jit" and eqn.params["name"] == DISPLACEMENT and len(operands) == 1:
            return [(None, *operands[0][1:])]
        if (moves or (has_zero and name == "jit")) and (body := called(eqn)):
            return self.run(body, operands)
        if name == "scan" and moves:
            return self.scan(eqn, operands)
        if (
            moves
            and self.ties is not None
            and name == "custom_jvp_call"
            and kinks.roughness_of_call(eqn, operands) == Roughness.KINK
        ):
            self.run(eqn.params["call_jaxpr"], operands)  # Its own `max` shows its ties, at less cost than a probe.
        elif moves and self.ties is not None:
            self.ties.extend(kinks.ties(eqn, operands))
        float_result = any(rules.is_float(var.aval) for var in eqn.outvars)
        if float_result and name in _KEEPS_ZERO and has_zero and not moves:
            return [(None, *self.blank)]
        if float_result and name != "stop_gradient" and (moves or (has_zero and name in _MIXES_ZERO)):
            results = rules.apply(eqn, operands)
            return results if self.ties is None else [kinks.snap(name, operands, terms) for terms in results]
        plain = [rules.value_of(terms, var.aval) for terms, var in zip(operands, eqn.invars, strict=True)]
        return [(result, *self.blank) for result in rules.bind(eqn, plain)]

    def scan(self, eqn: JaxprEqn, operands: list[Terms]) -> list[Terms]:
        params, order = eqn.params, len(self.blank)
        fixed, carried = rules.scan_counts(eqn)

        def packed(results: Sequence[Terms], atoms: Sequence[Any]) -> list[Any]:
            return lift([_package(terms, atom.aval) for terms, atom in zip(results, atoms, strict=True)], order)

        def unpacked(leaves: Sequence[Any]) -> list[Terms]:
            return [leaf.terms if is_series(leaf) else (leaf, *self.blank) for leaf in leaves]

        def swapped(leaves: Sequence[Any]) -> list[Any]:
            """A scan wants its steps on the first axis, where a term has its directions."""
            return [
                replace(x, higher=each(lambda t: t.swapaxes(0, 1), x.higher)) if is_series(x) else x for x in leaves
            ]

        @jax.jit(inline=True)
        def body(carry: list[Any], xs: list[Any]) -> tuple[list[Any], list[Any]]:
            found = None if self.ties is None else []
            results = _Interpreter(order, found).run(params["jaxpr"], [*operands[:fixed], *unpacked([*carry, *xs])])
            leaves = packed(results, params["jaxpr"].jaxpr.outvars)
            return list(map(cover, leaves[:carried], carry)), [*leaves[carried:], *(found or [])]

        leaves = packed(operands[fixed:], eqn.invars[fixed:])
        carry, xs = leaves[:carried], swapped(leaves[carried:])
        one = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[1:], x.dtype), xs)
        while jax.tree.structure(new := jax.eval_shape(body, carry, one)[0]) != jax.tree.structure(carry):
            carry = list(map(cover, carry, new))
        carry, ys = jax.lax.scan(body, carry, xs, length=params["length"], reverse=params["reverse"])
        stacked = len(eqn.outvars) - carried
        if self.ties is not None:
            self.ties.extend(ys[stacked:])
        return unpacked([*carry, *swapped(ys[:stacked])])
