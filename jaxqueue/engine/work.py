"""Count a kernel's work from its program. Unlike its time, the count is the same on every run and every machine."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from jax.extend.core import Jaxpr, jaxprs_in_params

from jaxqueue import backend
from jaxqueue.calculus.jaxprs import live_equations, operation

# Against an addition of two numbers in a vector. Whatever only renames or moves its operand is free.
_COSTS = dict.fromkeys(["exp", "log", "log1p", "expm1", "pow", "tanh", "logistic", "erf", "erfc", "erf_inv"], 16.0)
_COSTS |= dict.fromkeys(["div", "sqrt", "rsqrt", "rem"], 4.0) | dict.fromkeys(["gather", "scatter-add", "lgamma"], 32.0)
_COSTS |= dict.fromkeys(["broadcast_in_dim", "reshape", "squeeze", "stop_gradient", "slice", "real", "imag"], 0.0)
_COSTS |= dict.fromkeys(["optimization_barrier", "dynamic_update_slice", "dynamic_slice", "iota"], 0.0)
# On each path, for the covariances with control variates. They are a product of matrices and a merge on the host.
REGRESSION = 16_000.0


class Work(NamedTuple):
    """Operations on one block of paths."""

    once: float
    each_round: float  # of the loop over a path's steps, whose length is not part of the program


def count(jaxpr: Jaxpr) -> Work:
    """That of one block. On a CPU, that lies within a loop over blocks."""
    parts = list(_parts(jaxpr, 1, int(not backend.on_cpu())))
    return Work(*(sum(cost for cost, loops in parts if (loops > 1) == inner) for inner in (False, True)))


def _parts(jaxpr: Jaxpr, times: int, loops: int) -> Iterator[tuple[float, int]]:
    """The cost of each equation, and within how many loops of unknown length it lies."""
    for eqn in _distinct(jaxpr):
        name, inner = eqn.primitive.name, list(jaxprs_in_params(eqn.params))
        if name == "cond":
            continue  # a branch is for pilots alone
        if inner and not name.startswith("scatter"):
            for one in inner:
                yield from _parts(one, times * eqn.params.get("length", 1), loops + (name == "while"))
            continue
        atoms = eqn.invars[2:] if name.startswith("scatter") else eqn.invars if "reduce" in name else eqn.outvars
        yield _COSTS.get(name, 1.0) * times * max((math.prod(atom.aval.shape) for atom in atoms), default=0), loops


def _distinct(jaxpr: Jaxpr) -> list[Any]:
    """The equations that are needed, without those that repeat another, which the compiler merges."""
    names: dict[int, int] = {}
    seen: dict[Any, Any] = {}
    for eqn in live_equations(jaxpr):
        operands = [repr(atom) if hasattr(atom, "val") else names.get(id(atom), id(atom)) for atom in eqn.invars]
        is_loop = eqn.primitive.name in ("scan", "while", "cond")
        first = seen.setdefault((id(eqn) if is_loop else operation(eqn, None), eqn.primitive, *operands), eqn)
        names.update({id(var): id(same) for var, same in zip(eqn.outvars, first.outvars, strict=True)})
    return list(seen.values())
