"""What the estimators need to know of each law among a model's inputs."""

from typing import Any, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr
from jaxtyping import Array, PyTree

from jaxqueue import checks
from jaxqueue.calculus import series, smoothness
from jaxqueue.calculus.expand import expand
from jaxqueue.calculus.order_guard import Limit
from jaxqueue.calculus.smoothness import Facts, Roughness
from jaxqueue.distributions import Distribution
from jaxqueue.distributions.base import leaves
from jaxqueue.estimators.analysis.verdicts import UNLIMITED, tightest

WEIGHTS_MOVE = Limit(0, "A probability moves with θ, which changes draws by jumps.")


def laws(inputs: PyTree[Distribution]) -> list[Distribution]:
    return [law for part in leaves(inputs) for law in part._present_laws()]


def weights(inputs: PyTree[Distribution]) -> list[Any]:
    return [weight for part in leaves(inputs) for weight in part._weights()]


def moves(tree: PyTree) -> bool:
    """Whether any parameter depends on θ, or, being traced, may."""
    return series.moves(tree) or checks.is_traced(tree)


def name(law: Distribution) -> str:
    return type(law._unshifted).__name__


def is_built_in(law: Distribution) -> bool:
    return law._unshifted._is_built_in


def traced(law: Distribution, method: str) -> ClosedJaxpr:
    """One method of a law at one step, as a function of the law's arrays and a number."""
    arrays, rest = eqx.partition(series.values(law), eqx.is_array)

    def evaluate(arrays: PyTree, x: Array) -> Array:
        return getattr(eqx.combine(arrays, rest)._at(jnp.zeros((), int)), method)(x)

    return jax.make_jaxpr(evaluate)(arrays, 0.5)


def programs(law: Distribution) -> list[ClosedJaxpr]:
    """The methods of a user's law that the estimators call, as they are just now."""
    methods = ["_draw", *["log_density"] * law._has_density, *["cdf"] * law._has_cdf]
    return [] if is_built_in(law) else [traced(law, method) for method in methods]


def roughness(law: Distribution, what: Literal["draw", "density", "density in x"]) -> Roughness:
    """Read a user's law for kinks and jumps, in its moving parameters or in x. Ours declare theirs."""
    if is_built_in(law):
        return Roughness.SMOOTH
    marked = [leaf for leaf in jax.tree.leaves(law, is_leaf=series.is_series) if eqx.is_array(series.values(leaf))]
    operands = [Facts(moves=moves(leaf) and what != "density in x") for leaf in marked]
    jaxpr = traced(law, "_draw" if what == "draw" else "log_density")
    return smoothness.read(jaxpr, [*operands, Facts(moves=what == "density in x")], poles=False)[0].roughness


def draw_limit(law: Distribution) -> Limit:
    """To what order a moving law's draws can be differentiated at fixed randomness."""
    rough = roughness(law, "draw")
    if rough:
        kind, order = ("jumps", 0) if rough == Roughness.JUMP else ("has a kink", 1)
        return Limit(order, f"A draw from {name(law)} {kind} as θ moves.")
    return Limit(2, f"The corner of {name(law)}'s density moves with θ.") if law._has_corner else UNLIMITED


def inputs_limit(inputs: PyTree[Distribution]) -> Limit:
    """To what order the draws can be differentiated at fixed randomness."""
    if any(map(moves, weights(inputs))):
        return WEIGHTS_MOVE
    return tightest(*(draw_limit(law) for law in laws(inputs) if moves(law)))


def score_limit(law: Distribution) -> Limit:
    """To what order a moving law's density can be differentiated at a fixed point."""
    if support_moves(law):
        return Limit(0, f"The support of {name(law)} moves with θ.")
    rough = max(roughness(law, "density"), Roughness.KINK if law._has_corner else Roughness.SMOOTH)
    reason = f"The density of {name(law)} is not smooth in θ."
    return Limit(0 if rough == Roughness.JUMP else 1, reason) if rough else UNLIMITED


def weight_limit(inputs: PyTree[Distribution]) -> Limit:
    """A component of probability 0 is never drawn, so no score can tell what it would do."""
    vanishing = [w for w in weights(inputs) if moves(w) and np.any(_stirs(w) & (np.asarray(series.values(w)) == 0))]
    return tightest(*(Limit(0, "A probability that moves with θ is 0 here.") for _ in vanishing))


def _stirs(weight: Any) -> Any:
    """Which entries move by more than the rounding of those beside them in a row, as in 1 less their sum."""
    if not series.is_series(weight) or len(weight.shape) < 2:
        return True
    terms = [np.abs(np.asarray(term)) for term in weight.higher if term is not None]
    return np.any([(term > 1e-5 * term.max((0, -1), keepdims=True)).any(0) for term in terms], 0)


def support_moves(law: Distribution) -> bool:
    if all(type(end) is float for end in series.values(law).support()):
        return False  # The parameters are arrays, so these are constants. It saves a trace in most calls.
    order = max(len(leaf.higher) for leaf in jax.tree.leaves(law, is_leaf=series.is_series) if series.is_series(leaf))
    for end in expand(lambda law: law.support(), law, order=order):
        for term in end.higher if series.is_series(end) else ():
            # An end at 0 or at infinity, found through a quantile, may have a slope of 0 · inf.
            value, slope = np.asarray(end.value), np.asarray(0.0 if term is None else term)
            if np.any(np.isfinite(value) & (slope != 0) & ~(np.isnan(slope) & (value == 0))):
                return True
    return False
