"""Read a jaxpr for the kinks and jumps that bias a pathwise derivative, and for how fast it grows.

The reading errs on one side only: what it cannot prove smooth, it calls rough. `primitives.py` has the verdict on
each operation, and `idioms.py` the exceptions that can be proved.
"""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any

from jax.extend.core import ClosedJaxpr, JaxprEqn, Literal

from jaxqueue import checks
from jaxqueue.calculus import custom_rules, idioms, intervals, primitives, rules
from jaxqueue.calculus.intervals import Interval
from jaxqueue.calculus.jaxprs import called, custom_rule, live_equations, name_of, operation
from jaxqueue.calculus.marks import CONTINUOUS
from jaxqueue.calculus.primitives import Roughness

WRONG_RULE = "a custom_jvp whose rule is not its slope"
_POWERS = {"cbrt": 1 / 3, "rsqrt": -0.5, "sqrt": 0.5, "square": 2.0}
_EXPONENTIAL = ("cosh", "exp", "exp2", "expm1", "pow", "sinh")
_HUGE = 1e30  # a constant this large is there to stand for infinity, or to overflow


class Dependence(IntEnum):
    NONE = 0
    LINEAR = 1  # with a coefficient that is not random
    OTHER = 2


@dataclass(frozen=True)
class Facts:
    """What is known of an array."""

    moves: bool = False  # with θ, at fixed randomness
    roughness: Roughness = Roughness.SMOOTH  # as a function of θ
    cause: str = ""  # the operation that made it that rough
    range: Interval = intervals.ANYTHING
    random: bool = False
    degree: float = 0.0  # it grows no faster than this power of the random inputs
    marked: Dependence = Dependence.NONE  # on whichever arrays the caller marked
    pole: bool = False  # it may divide by a random number near 0
    finite: bool = True  # it is never infinite or NaN
    diverges: bool = False  # θ may carry it from finite to infinite or NaN, though it has no jump
    log_degree: float = 0.0  # the degree of its logarithm

    @staticmethod
    def of(array: Any, moves: bool = False) -> "Facts":
        """The facts of a constant."""
        span = intervals.of(array)
        finite = checks.is_traced(array) or intervals.absolute(span).high < _HUGE or not getattr(array, "size", 1)
        return Facts(moves=moves, range=span, finite=finite)

    @property
    def fixed(self) -> float | None:
        """The one value that it always has, if there is one."""
        return self.range.low if self.range.low == self.range.high and not self.moves else None


def join(facts: Sequence[Facts]) -> Facts:
    """What holds of an array that may be any of these."""
    roughest = max(facts, key=lambda fact: fact.roughness, default=Facts())
    return Facts(
        moves=any(fact.moves for fact in facts),
        roughness=roughest.roughness,
        cause=roughest.cause,
        range=intervals.hull([fact.range for fact in facts]),
        random=any(fact.random for fact in facts),
        degree=max((fact.degree for fact in facts), default=0.0),
        marked=max((fact.marked for fact in facts), default=Dependence.NONE),
        pole=any(fact.pole for fact in facts),
        finite=all(fact.finite for fact in facts),
        diverges=any(fact.diverges for fact in facts),
        log_degree=max((fact.log_degree for fact in facts), default=0.0),
    )


def read(closed: ClosedJaxpr, operands: Sequence[Facts], *, poles: bool = True) -> list[Facts]:
    """The facts of a jaxpr's outputs. `poles=False` trusts roots, logarithms and quotients to be smooth."""
    return _Reader(poles).program(closed, operands)


def read_equation(eqn: JaxprEqn, operands: Sequence[Facts], *, poles: bool = True) -> list[Facts]:
    return _Reader(poles).equation(eqn, list(operands), idioms.Origins([]))


def read_loop(body: ClosedJaxpr, operands: Sequence[Facts], first: int, count: int) -> list[Facts]:
    """Like `read`, for a body whose first `count` outputs come back as the operands from `first` on."""
    return _Reader(True).loop(body, operands, first, count)


@dataclass(frozen=True)
class _Reader:
    poles: bool
    assumed_smooth: tuple[Hashable, ...] = ()  # the functions whose own derivative rules are being read

    def program(self, closed: ClosedJaxpr, operands: Sequence[Facts]) -> list[Facts]:
        jaxpr, live = closed.jaxpr, live_equations(closed.jaxpr)
        # A traced constant belongs to a transformation further out, which may be a derivative.
        constants = [Facts.of(constant, checks.is_traced(constant)) for constant in closed.consts]
        known: dict[Any, Facts] = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*constants, *operands], strict=True))
        origins, shifts = idioms.Origins(live), idioms.cancelled_shifts(jaxpr)

        def fact(atom: Any) -> Facts:
            return Facts.of(atom.val) if isinstance(atom, Literal) else known[atom]

        for eqn in live:
            known.update(zip(eqn.outvars, self.equation(eqn, list(map(fact, eqn.invars)), origins), strict=True))
            if shifts and eqn.outvars[0] in shifts:
                known[eqn.outvars[0]] = Facts(range=Interval(0.0, 0.0))
        return [fact(var) for var in jaxpr.outvars]

    def loop(self, body: ClosedJaxpr, operands: Sequence[Facts], first: int, count: int) -> list[Facts]:
        operands = list(operands)
        for turn in range(4 * count + 16):
            results = self.program(body, operands)
            before = operands[first : first + count]
            after = [_widen(old, join([old, new]), turn) for old, new in zip(before, results, strict=False)]
            if after == before:
                return results
            operands[first : first + count] = after
        unknown = Facts(True, Roughness.JUMP, "a loop", intervals.ANYTHING, True, math.inf, Dependence.OTHER)
        return [replace(unknown, finite=False, log_degree=math.inf)] * len(body.jaxpr.outvars)

    def equation(self, eqn: JaxprEqn, operands: list[Facts], origins: idioms.Origins) -> list[Facts]:
        name, params = name_of(eqn), eqn.params
        if name == "scan":
            results = self.loop(params["jaxpr"], operands, *rules.scan_counts(eqn))
            return [replace(fact, range=intervals.ANYTHING) for fact in results]
        if name == "cond":
            switch = replace(_nonlinear(operands[0]), degree=0.0)
            branches = [self.program(branch, operands[1:]) for branch in params["branches"]]
            return [_switched(switch, cases) for cases in zip(*branches, strict=True)]
        if name == "custom_jvp_call":
            return self.ruled(eqn, operands)
        if body := called(eqn):
            results = self.program(body, operands)
            if params.get("name") == CONTINUOUS or idioms.is_kinked_function(eqn):
                kinked = _roughen(_nonlinear(join(operands)), Roughness.KINK, "max")
                return [replace(kinked, range=fact.range) for fact in results]
            return results
        if name in ("sort", "top_k"):
            return _sorted(eqn, operands)
        return [_settled(eqn, operands, origins) or _primitive(eqn, operands, origins, self.poles)] * len(eqn.outvars)

    def ruled(self, eqn: JaxprEqn, operands: list[Facts]) -> list[Facts]:
        """A function with a derivative rule of its own.

        If it is continuous, and its slope is a smooth function of its operands and of itself, then by induction it is
        smooth, whatever `max` it was written with. That is how `softplus` passes.
        """
        body, moving = eqn.params["call_jaxpr"], [fact.moves for fact in operands]
        results = self.program(body, operands)
        if not any(moving):
            return results
        own = join(self.program(body, [replace(fact, roughness=Roughness.SMOOTH) for fact in operands]))
        if own.roughness == Roughness.JUMP:
            return results
        if (identity := operation(eqn, None)) not in self.assumed_smooth:
            rule = custom_rule(eqn)
            if rule is None or not custom_rules.agrees(eqn, [fact.range for fact in operands], moving):
                return [_roughen(fact, Roughness.JUMP, WRONG_RULE) for fact in results]
            primals = [replace(fact, roughness=Roughness.SMOOTH) for fact in operands[eqn.params["num_consts"] :]]
            inner = replace(self, assumed_smooth=(*self.assumed_smooth, identity))
            slopes = inner.program(rule, [*primals, *[Facts()] * len(primals)])[len(results) :]
            if join(slopes).roughness:
                return [_roughen(fact, Roughness.KINK, own.cause or "a custom_jvp") for fact in results]
        given = join(operands)
        return [replace(fact, roughness=given.roughness, cause=given.cause) for fact in results]


def _widen(old: Facts, new: Facts, turn: int) -> Facts:
    """Send whatever keeps growing to infinity, so that a loop's facts settle."""
    low = new.range.low if new.range.low >= old.range.low else 0.0 if new.range.low >= 0 else -math.inf
    high = new.range.high if new.range.high <= old.range.high else math.inf
    degree = math.inf if turn > 4 and new.degree > old.degree > 0 else new.degree
    log_degree = math.inf if turn > 4 and new.log_degree > old.log_degree > 0 else new.log_degree
    return replace(new, range=Interval(low, high), degree=degree, log_degree=log_degree)


def _nonlinear(fact: Facts) -> Facts:
    return replace(fact, marked=Dependence.OTHER) if fact.marked else fact


def _roughen(fact: Facts, roughness: Roughness, cause: str) -> Facts:
    return replace(fact, roughness=roughness, cause=cause) if fact.moves and roughness > fact.roughness else fact


def _switched(switch: Facts, cases: Sequence[Facts]) -> Facts:
    """A choice is linear only if its switch is not random."""
    result = replace(join([switch, *cases]), range=join(cases).range)
    return _nonlinear(result) if switch.random else result


def _sorted(eqn: JaxprEqn, operands: list[Facts]) -> list[Facts]:
    """Where two keys cross, the first key has a kink, and all that is carried along with it jumps."""
    keys = join(operands[: eqn.params.get("num_keys", 1)])
    first = _roughen(_nonlinear(operands[0]), Roughness.KINK, eqn.primitive.name.replace("_", " "))
    order = _roughen(replace(_nonlinear(keys), degree=0.0), Roughness.JUMP, "the order of a sort")
    carried = operands[1:] if len(operands) == len(eqn.outvars) else [Facts(range=intervals.NONNEGATIVE)]
    return [first, *(_switched(order, [fact]) for fact in carried)]


def _settled(eqn: JaxprEqn, operands: list[Facts], origins: idioms.Origins) -> Facts | None:
    """The result of a test for NaN or infinity that can have only one answer, and of what hangs on that answer."""
    name = name_of(eqn)
    if name == "is_finite" and operands[0].finite:
        return Facts.of(True)
    if name in ("eq", "ne"):
        itself = operands[0].finite and origins.same(*eqn.invars)
        infinity = any(a.finite and b.fixed in (math.inf, -math.inf) for a, b in (operands, operands[::-1]))
        if itself or infinity:
            return Facts.of((name == "eq") == itself)
    tests = name == "is_finite" or (
        name in ("eq", "ne") and (origins.same(*eqn.invars) or any(x.fixed in (math.inf, -math.inf) for x in operands))
    )
    if tests and not (given := join(operands)).diverges and given.roughness < Roughness.JUMP:
        # Infinities that come from constants, as in a (max,+) matrix, stay where they are as θ moves.
        return Facts(range=intervals.TRUTH, random=given.random, marked=_nonlinear(given).marked)
    if name == "select_n" and (case := operands[0].fixed) is not None and 0 <= case < len(operands) - 1:
        return operands[1 + int(case)]
    if name in ("and", "not", "or", "reduce_and", "reduce_or") and _is_truth(eqn.outvars[0].aval):
        values = [fact.fixed for fact in operands]
        if name in ("and", "or") and float(name == "or") in values:
            return Facts.of(name == "or")
        return None if None in values else Facts.of(bool(values[0]) != (name == "not"))
    return None


def _is_truth(aval: Any) -> bool:
    return aval.dtype == bool


def _primitive(eqn: JaxprEqn, operands: list[Facts], origins: idioms.Origins, poles: bool) -> Facts:
    name, exponent, given = name_of(eqn), _exponent(eqn, operands), join(operands)
    span = intervals.apply(eqn, [fact.range for fact in operands], exponent)
    if _is_square(eqn, origins):
        span = Interval(max(span.low, 0.0), span.high)
    share = name == "div" and operands[0].range.low > 0 and origins.is_share(eqn)
    span = Interval(1e-300, 1.0) if share else span
    singular, bounded = _is_singular(name, operands, exponent), intervals.bounded(span)
    degree = 0.0 if bounded else _degree(name, operands, exponent)
    roughness = Roughness.JUMP if poles and singular and singular.moves else _roughness(eqn, operands, poles)
    overflows = name in _EXPONENTIAL and span.high > _HUGE and (given.random or intervals.bounded(given.range))
    # A product with an infinity, or a quotient by a fixed 0, takes its sign from an operand that moves.
    flips = bool(singular) or (name in primitives.PRODUCTS and not given.finite)
    result = replace(
        given,
        diverges=given.diverges or (poles and given.moves and (overflows or flips)),
        range=span,
        degree=degree,
        log_degree=max(given.log_degree, given.degree if name in _EXPONENTIAL else 0.0),
        pole=not bounded and _has_pole(name, operands, exponent),
        finite=share or _is_finite(eqn, given, span, bool(poles and (singular or overflows))),
    )
    result = result if _is_linear(eqn, operands) else _nonlinear(result)
    return _roughen(result, roughness, "a comparison" if name in primitives.COMPARISONS else name.replace("_", " "))


def _is_square(eqn: JaxprEqn, origins: idioms.Origins) -> bool:
    name, aval = name_of(eqn), eqn.outvars[0].aval
    inner = (
        name == "dot_general" and not getattr(aval, "shape", None) and len({*eqn.params["dimension_numbers"][0]}) == 1
    )
    return (name == "mul" or inner) and origins.same(*eqn.invars)


def _is_finite(eqn: JaxprEqn, given: Facts, span: Interval, escapes: bool) -> bool:
    name = name_of(eqn)
    if not any(rules.is_float(var.aval) for var in eqn.outvars):
        return True
    fills = name == "gather" and "FILL" in str(eqn.params["mode"])  # with NaN, past the end
    known = primitives.verdict(name) != Roughness.JUMP or name in (
        "ceil",
        "floor",
        "iota",
        "round",
        "sign",
        "stop_gradient",
    )
    return given.finite and known and not (escapes or fills)


def _exponent(eqn: JaxprEqn, operands: list[Facts]) -> float | None:
    """The fixed exponent of a power."""
    name = name_of(eqn)
    if name == "pow":
        return operands[1].fixed
    return float(eqn.params["y"]) if name == "integer_pow" else _POWERS.get(name)


def _is_singular(name: str, operands: list[Facts], exponent: float | None) -> Facts | None:
    """The operand that may reach a point where the operation is infinite, undefined or has no slope."""
    if name in primitives.DOMAINS:
        low, high = primitives.DOMAINS[name]
        inside = operands[0].range.low > low and (operands[0].range.high < high or high == math.inf)
        return None if inside else operands[0]
    if exponent is None and name not in ("div", "pow"):
        return None
    whole = name == "div" or (exponent is not None and exponent == int(exponent))
    if whole and exponent is not None and exponent >= 0:
        return None
    argument = operands[name == "div"]
    clear = argument.range.low > 0 or ((whole or name == "cbrt") and argument.range.high < 0)
    return None if clear else argument


def _is_linear(eqn: JaxprEqn, operands: list[Facts]) -> bool:
    name = name_of(eqn)
    if name in primitives.PRODUCTS:
        return sum(fact.random for fact in operands) <= 1
    if name == "div":
        return not operands[1].random
    indices = [fact for fact, var in zip(operands, eqn.invars, strict=True) if not rules.is_float(var.aval)]
    return (name in primitives.ADDITIVE or name == "select_n") and not any(fact.random for fact in indices)


def _has_pole(name: str, operands: list[Facts], exponent: float | None) -> bool:
    divisors = operands[1:] if name == "div" else operands[:1] if exponent is not None and exponent < 0 else []
    return any(x.pole for x in operands) or any(x.random and x.range.low <= 0 <= x.range.high for x in divisors)


def _degree(name: str, operands: list[Facts], exponent: float | None) -> float:
    degrees = [fact.degree for fact in operands]
    # One over something that decays exponentially grows exponentially.
    divisors = operands[1:] if name == "div" else operands[:1] if exponent is not None and exponent < 0 else []
    if any(x.log_degree and intervals.absolute(x.range).low < 1 / _HUGE for x in divisors):
        return math.inf
    if exponent is not None:
        return degrees[0] * exponent if exponent > 0 else 0.0
    if name in primitives.PRODUCTS:
        return sum(degrees)
    if name == "div":
        return degrees[0]
    if name in ("log", "log1p"):
        return max(min(degrees[0], 0.01), operands[0].log_degree)
    if name in _EXPONENTIAL and any(degrees):
        return math.inf
    return max(degrees, default=0.0)


def _roughness(eqn: JaxprEqn, operands: list[Facts], poles: bool) -> Roughness:
    name = name_of(eqn)
    if name == "convert_element_type" and rules.is_float(eqn.invars[0].aval):
        aval: Any = eqn.outvars[0].aval
        # Half precision rounds so coarsely that its steps are jumps.
        return Roughness.SMOOTH if rules.is_float(aval) and aval.dtype.itemsize >= 4 else Roughness.JUMP
    if name == "abs" and intervals.absolute(operands[0].range).low > 0:
        return Roughness.SMOOTH
    return Roughness.SMOOTH if not poles and name in primitives.OF_DENSITIES else primitives.verdict(name)
