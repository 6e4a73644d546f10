"""Everyday code that is smoother than its operations. Each idiom is proved from what it does, never from its name."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend.core import Jaxpr, JaxprEqn, Literal

from jaxqueue.calculus.jaxprs import called, fingerprint, live_equations, name_of, operation

# These have no jump, though JAX writes them with `where`.
_KINKED_FUNCTIONS: dict[str, Callable[..., Any]] = {
    name: getattr(jax.nn, name) for name in ("celu", "elu", "hard_tanh", "leaky_relu", "selu")
}


def is_kinked_function(eqn: JaxprEqn) -> bool:
    """Whether a call runs the very program that JAX has for one of its activations. The name only says which to try."""
    if (function := _KINKED_FUNCTIONS.get(eqn.params.get("name", ""))) is None:
        return False
    avals: Any = [var.aval for var in eqn.invars]
    try:
        own = jax.make_jaxpr(function)(*(jax.ShapeDtypeStruct(x.shape, x.dtype, weak_type=x.weak_type) for x in avals))
    except TypeError:
        return False
    return len(own.eqns) == 1 and fingerprint(called(own.eqns[0])) == fingerprint(called(eqn))


class Origins:
    """Which variables of a jaxpr hold the same numbers, so that `(x - 1) * (x - 1)` is known for a square."""

    def __init__(self, equations: Sequence[JaxprEqn]) -> None:
        self._makers = {var: eqn for eqn in equations for var in eqn.outvars}
        self._numbers: dict[Any, int] = {}
        self._recipes: dict[Hashable, int] = {}

    def same(self, a: Any, b: Any) -> bool:
        # Numbering reads whole subprograms, so it is spared where the last operations already differ.
        makers = [maker.primitive.name for maker in map(self._maker, (a, b)) if maker]
        if "convert_element_type" not in makers and (len(makers) == 1 or len({*makers}) == 2):
            return False
        return a is b or self._number(a, 8) == self._number(b, 8)

    def is_share(self, eqn: JaxprEqn) -> bool:
        """Whether a quotient is `x / x.sum(axes, keepdims=True)`."""
        part, whole = eqn.invars
        spread = None
        if (maker := self._maker(whole)) and name_of(maker) == "broadcast_in_dim":
            spread, maker = maker.params["broadcast_dimensions"], self._maker(maker.invars[0])
        if not (maker and name_of(maker) == "reduce_sum" and self.same(maker.invars[0], part)):
            return False
        kept = tuple(axis for axis in range(len(_shape(part))) if axis not in maker.params["axes"])
        return tuple(spread or ()) == kept

    def _maker(self, atom: Any) -> JaxprEqn | None:
        return None if isinstance(atom, Literal) else self._makers.get(atom)

    def _number(self, atom: Any, depth: int) -> Hashable:
        if isinstance(atom, Literal):
            return fingerprint(np.asarray(atom.val)), atom.aval
        if (eqn := self._makers.get(atom)) is None or eqn.effects or not depth:
            return atom
        if name_of(eqn) == "convert_element_type" and _dtype(eqn.invars[0]) == _dtype(atom):
            return self._number(eqn.invars[0], depth)
        if atom not in self._numbers:
            operands = tuple(self._number(operand, depth - 1) for operand in eqn.invars)
            recipe = operation(eqn, None), eqn.outvars.index(atom), operands
            self._numbers[atom] = self._recipes.setdefault(recipe, len(self._recipes))
        return self._numbers[atom]


def cancelled_shifts(jaxpr: Jaxpr) -> set[Any]:
    """The maxima that are taken out before an exponential and cancel after it, as in `softmax` and `logsumexp`.

    The outputs are the same whatever such a shift is, so neither its kink nor its `stop_gradient` matters.
    """
    if not any(eqn.primitive.name == "exp" for eqn in jaxpr.eqns):
        return set()
    live = live_equations(jaxpr)
    shifts = [
        (i, eqn.outvars[0]) for i, eqn in enumerate(live) if name_of(eqn) in ("max", "reduce_max", "stop_gradient")
    ]
    return {shift for i, shift in shifts if _cancels(shift, live[i + 1 :], jaxpr.outvars)}


class _Trace(NamedTuple):
    """How an array depends on a shift `s`: it is `x + times · s`, or, as a `factor`, `x · exp(times · s)`."""

    factor: bool
    times: int
    axes: tuple[int, ...]  # along which the shift varies


def _cancels(shift: Any, later: Sequence[JaxprEqn], outputs: Sequence[Any]) -> bool:
    traces = {shift: _Trace(False, 1, tuple(axis for axis, size in enumerate(_shape(shift)) if size > 1))}
    for eqn in later:
        operands = [None if isinstance(atom, Literal) else traces.get(atom) for atom in eqn.invars]
        if any(operands):
            if (trace := _follow(eqn, operands)) is None:
                return False
            if trace.times:
                traces[eqn.outvars[0]] = trace
    return not any(atom in traces for atom in outputs if not isinstance(atom, Literal))


def _follow(eqn: JaxprEqn, operands: list[_Trace | None]) -> _Trace | None:
    """How an equation's result depends on the shift, or None if that is not known."""
    name, trace = name_of(eqn), next(filter(None, operands))
    if name in (("mul", "div") if trace.factor else ("add", "sub")):
        if any(other and other._replace(times=0) != trace._replace(times=0) for other in operands):
            return None
        first, second = (other.times if other else 0 for other in operands)
        return trace._replace(times=first + second if name in ("add", "mul") else first - second)
    if name in ("convert_element_type", "copy") and _dtype(eqn.outvars[0]) == _dtype(eqn.invars[0]):
        return trace
    if name == "broadcast_in_dim":
        return trace._replace(axes=tuple(eqn.params["broadcast_dimensions"][axis] for axis in trace.axes))
    if name == ("log" if trace.factor else "exp"):
        return trace._replace(factor=not trace.factor)
    if name == "abs" and trace.factor:
        return trace
    if name in ("reduce_sum", "squeeze") and (trace.factor or name == "squeeze"):
        gone = eqn.params["axes" if name == "reduce_sum" else "dimensions"]
        if not set(gone) & set(trace.axes):
            return trace._replace(axes=tuple(axis - sum(other < axis for other in gone) for axis in trace.axes))
    return None


def _shape(atom: Any) -> tuple[int, ...]:
    return atom.aval.shape


def _dtype(atom: Any) -> Any:
    return atom.aval.dtype
