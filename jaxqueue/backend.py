"""What suits the hardware. Every trick that is for CPUs alone is here, behind `cpu_tricks`.

XLA runs each operation of a loop's body as a task of its own, which on a CPU costs more than the arithmetic.
So we ask it to compile a whole scan as one function, on tiles of paths that fit the first-level cache. The
tricks change no result beyond rounding.
"""

import functools
import os
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, jaxpr_as_fun, jaxprs_in_params
from jaxtyping import Array, PyTree

from jaxqueue.calculus import primitives, rules
from jaxqueue.calculus.expand import evaluate
from jaxqueue.calculus.jaxprs import fingerprint, live_equations, operation

# What XLA can emit inside one function. It leaves sorts, scatters and matrix products to libraries.
_PLAIN = (primitives.LINEAR | primitives.ELEMENTARY) - {"cumsum", "scatter", "scatter-add"} | frozenset(
    """abs add add_any and argmax argmin bitcast_convert_type ceil clamp closed_call complex custom_jvp_call div eq
    eval_jaxpr exp floor ge gt imag integer_pow iota is_finite jaxqueue_tripwire jit le log lt max min mul ne neg not
    or pow real reduce_and reduce_max reduce_min reduce_or reduce_sum rem remat2 round rsqrt scan select_n
    shift_left shift_right_arithmetic shift_right_logical sign sqrt square stop_gradient sub while
    xor""".split()  # noqa: SIM905
)
_TILE = 512
_NARROW_TILE = 128  # below this, LLVM unrolls the loops over paths and does not vectorise them
_STAGE = 14  # a call of more operations than this is worth storing
_CHAIN = 6  # and so is a chain longer than this, where it forks
_LONGEST = 6000  # operations in one function, whose time to compile grows faster than its length


def on_cpu() -> bool:
    chosen = jax.config.values["jax_default_device"]
    return getattr(chosen, "platform", chosen or jax.default_backend()) == "cpu"


def cpu_tricks() -> bool:
    """The tricks lean on how XLA works, which is one reason why `pyproject.toml` caps JAX's version."""
    return on_cpu() and os.environ.get("JAXQUEUE_CPU_TRICKS") != "0"


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def threads() -> int:
    """XLA does not spread a scan over cores, so each core gets a host thread with blocks of its own."""
    return cores() if on_cpu() else 2  # one feeds the device while the other merges


def workers(devices: int) -> int:
    """How many blocks one process works on at once."""
    return max(threads(), devices) if on_cpu() else devices


def lanes(working: int, stored: int, length: int, paths: int) -> int:
    """Paths in a block, if each works on `working` numbers at every step and keeps `stored` in all."""
    # A CPU wants the working numbers in its cache, and a GPU wants enough lanes to fill it.
    most, cache, memory = (2048 if length < 64 else _TILE, 2**18, 2**23) if on_cpu() else (2**17, 2**26, 2**27)
    if not on_cpu():  # A few sizes, since each is compiled apart.
        most = next((size for size in (2**11, 2**14) if paths <= size), most)
    fitting = min(most, max(cache // working, _TILE), max(memory // (working + stored), 2))
    return 1 << (fitting.bit_length() - 1)


def settings(lanes: int, cost: int) -> int:
    """How many settings of a sweep to put side by side, each with a block of so many paths."""
    return max(1, 2048 // min(lanes, _TILE)) if on_cpu() else max(1, min(2**17, 2**33 // cost) // lanes)


def tile(lanes: int, wide: bool) -> int:
    """How many of a block's paths to scan at once. It is fewer if an operation works on many numbers of each."""
    size = _NARROW_TILE if wide else _TILE
    return size if cpu_tricks() and lanes % size == 0 else lanes


def compiler_options() -> dict[str, Any]:
    wanted = {"xla_cpu_prefer_vector_width": 512, "xla_cpu_experimental_ynn_fusion_type": ""}
    return {name: value for name, value in wanted.items() if cpu_tricks() and _accepts(name, value)}


@functools.cache
def _accepts(name: str, value: Any) -> bool:
    try:
        jax.jit(lambda: 0, compiler_options={name: value}).lower().compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True


def as_one_function(function: Callable[[], PyTree]) -> PyTree:
    """Call a function that loops, compiled as one piece if all that it does can be."""
    closed, shapes = jax.make_jaxpr(function, return_shape=True)()

    @jax.jit
    def call(operands: list[Array]) -> tuple[list[Array], list[Array]]:
        # XLA aborts on an operand that it finds unused, so each is handed back.
        return jaxpr_as_fun(_staged(ClosedJaxpr(closed.jaxpr, operands)))(), jax.lax.optimization_barrier(operands)

    names = [eqn.primitive.name for eqn in _walk(closed.jaxpr)]
    if not cpu_tricks():
        results = jaxpr_as_fun(closed)()
    elif len(names) <= _LONGEST and _PLAIN.issuperset(names):
        marked = set_xla_metadata(call(closed.consts), xla_cpu_small_call="true", inlineable="false")
        results = jax.lax.optimization_barrier(marked)[0]
    else:
        results = jaxpr_as_fun(_staged(closed))()
    return jax.tree.structure(shapes).unflatten(results)


def _staged(closed: ClosedJaxpr) -> ClosedJaxpr:
    """The same program, but it stores the result of each long call, such as a draw, and of each long chain that forks.

    XLA would work such a result out again in each place that uses it: along a line of stations, at a cost
    that grows as the square of their number.
    """
    atoms = [*closed.jaxpr.outvars, *(atom for eqn in live_equations(closed.jaxpr) for atom in eqn.invars)]
    uses = Counter(atom for atom in atoms if not isinstance(atom, Literal))
    outputs = {atom for atom in closed.jaxpr.outvars if not isinstance(atom, Literal)}
    depths: dict[Any, int] = {}  # operations since the last stored value

    seen: dict[Any, tuple[list[Array], list[Array]]] = {}

    def once(eqn: JaxprEqn, operands: list[Array]) -> list[Array]:
        """XLA cannot merge repeated work across our barriers, so we do."""
        pairs = zip(eqn.invars, operands, strict=True)
        names = [(atom.aval, fingerprint(np.asarray(x))) if isinstance(atom, Literal) else id(x) for atom, x in pairs]
        key = eqn.primitive, *names, id(eqn) if eqn.primitive.name in ("scan", "while") else operation(eqn, None)
        if key not in seen:
            seen[key] = bind(eqn, operands), operands  # kept, so that their ids stay theirs
        return seen[key][0]

    def bind(eqn: JaxprEqn, operands: list[Array]) -> list[Array]:
        name, params = eqn.primitive.name, eqn.params
        if name in ("scan", "while"):
            body = "jaxpr" if name == "scan" else "body_jaxpr"
            return rules.bind(eqn.replace(params={**params, body: _staged(params[body])}), operands)
        inner = [one.primitive.name for jaxpr in jaxprs_in_params(params) for one in _walk(jaxpr)]
        if name in ("closed_call", "eval_jaxpr", "remat2") or (name == "jit" and {"scan", "while"} & set(inner)):
            called = params.get("jaxpr") or params["call_jaxpr"]
            return jaxpr_as_fun(_staged(called if name != "remat2" else ClosedJaxpr(called, ())))(*operands)
        depth = 1 + max((depths.get(atom, 0) for atom in eqn.invars if not isinstance(atom, Literal)), default=0)
        # Nor should a path's number be worked out again for each of its servers.
        size = max(getattr(var.aval, "size", 0) for var in eqn.outvars)
        operands = [
            _stored(x)
            if _NARROW_TILE <= jnp.size(x) <= size / 4 and not isinstance(atom, Literal) and depths.get(atom, 0) > 2
            else x
            for atom, x in zip(eqn.invars, operands, strict=True)
        ]
        results, is_stage = rules.bind(eqn, operands), len(inner) > _STAGE
        for i, var in enumerate(eqn.outvars):
            if is_stage or (uses[var] > 1 and (var in outputs or depth > _CHAIN)):
                results[i] = _stored(results[i])
            else:
                depths[var] = depth
        return results

    return jax.make_jaxpr(lambda *args: evaluate(closed, args, closed.jaxpr.outvars, once))(*closed.in_avals)


def _stored(x: Array) -> Any:
    """A barrier to fusion. XLA removes `optimization_barrier` itself before it fuses."""
    return set_xla_metadata(jax.jit(jax.lax.optimization_barrier)(x), inlineable="false") if jnp.size(x) >= 16 else x


def _walk(jaxpr: Jaxpr) -> Iterator[JaxprEqn]:
    for eqn in jaxpr.eqns:
        yield eqn
        for inner in jaxprs_in_params(eqn.params):
            yield from _walk(inner)
