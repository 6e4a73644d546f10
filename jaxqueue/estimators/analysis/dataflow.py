"""How facts about a model's parameters and draws flow through its steps into its record."""

import functools
import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from enum import Enum
from typing import Any, NamedTuple

import equinox as eqx
import jax
from jax.extend.core import ClosedJaxpr
from jaxtyping import PyTree

from jaxqueue.calculus import intervals, series, smoothness
from jaxqueue.calculus.intervals import Interval
from jaxqueue.calculus.jaxprs import fingerprint
from jaxqueue.calculus.order_guard import Limit
from jaxqueue.calculus.smoothness import Facts, Roughness
from jaxqueue.calculus.traced import Traced
from jaxqueue.distributions import Distribution
from jaxqueue.distributions.base import is_distribution
from jaxqueue.estimators.analysis import input_checks
from jaxqueue.estimators.analysis.verdicts import UNLIMITED
from jaxqueue.estimators.problem import initial_state
from jaxqueue.models import Model

LIGHT = 1e-9  # the degree of an input all of whose moments are finite


class Motion(Enum):
    """Which draws move with θ. Parameters that the step reads directly always do."""

    ALL = "all of them"
    UNSCORED = "those without a density"
    STRUCTURE = "none"


class Flow(NamedTuple):
    """A model's traced `init` and `step`. Their first operands are the model's arrays."""

    init: ClosedJaxpr
    step: ClosedJaxpr
    record: Any  # shapes and types
    fields: dict[Any, Traced]  # readers of single fields, kept as they are traced
    is_shared: bool = True  # by every θ, so that what is read from it is worth keeping

    @property
    def width(self) -> int:
        """How many numbers a step works on."""
        return sum(aval.size for aval in self.step.out_avals)  # pyright: ignore[reportAttributeAccessIssue]

    @property
    def work(self) -> int:
        """How many numbers a step computes on its way."""
        return sum(getattr(var.aval, "size", 1) for eqn in self.step.jaxpr.eqns for var in eqn.outvars)

    def record_facts(self, parameters: Sequence[Facts], draws: Sequence[Facts]) -> Any:
        """A record of facts that hold at every step."""
        if self.is_shared:
            facts = _settle(self.init, self.step, tuple(map(_coarse, parameters)), tuple(map(_coarse, draws)))
        else:
            facts = _settle.__wrapped__(self.init, self.step, tuple(parameters), tuple(draws))
        return jax.tree.structure(self.record).unflatten(facts)


def _coarse(facts: Facts) -> Facts:
    """Keep of a moving range only its sign and whether it is bounded, so that a new θ finds it in the cache."""
    if not facts.moves:
        return facts
    marks = (-math.inf, -1e30, -1e-30, 0.0, 1e-30, 1e30, math.inf)
    low, high = max(m for m in marks if m <= facts.range.low), min(m for m in marks if m >= facts.range.high)
    return replace(facts, range=Interval(low, high))


@functools.lru_cache(maxsize=1024)
def _settle(
    init: ClosedJaxpr, step: ClosedJaxpr, parameters: tuple[Facts, ...], draws: tuple[Facts, ...]
) -> list[Facts]:
    state = smoothness.read(init, [*parameters, *draws])
    return smoothness.read_loop(step, [*parameters, *state, *draws], len(parameters), len(state))[len(state) :]


def code(model: Model, inputs: PyTree[Distribution], traced: Flow) -> Hashable:
    """What users' own classes compute just now. As a static argument, it keeps `jit` from serving stale code."""
    methods = [program for law in input_checks.laws(inputs) for program in input_checks.programs(law)]
    return fingerprint(methods if model._is_built_in else [traced.init, traced.step, *methods])


def trace(model: Model, inputs: PyTree[Distribution]) -> Flow:
    arrays, rest = eqx.partition(model, eqx.is_array)
    types, tree = jax.tree.flatten(jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, jax.typeof(x).dtype), arrays))
    others, other_tree = jax.tree.flatten(rest)
    draws = jax.tree.structure(inputs, is_leaf=is_distribution)
    # Our own steps are pure. A user's may read a variable that has changed since it was last traced.
    tracer = _trace if model._is_built_in else _trace.__wrapped__
    traced = tracer(tuple(types), tree, tuple(others), other_tree, draws, jax.dtypes.canonicalize_dtype(float))
    return traced._replace(is_shared=model._is_built_in)


@functools.lru_cache(maxsize=256)
def _trace(types: Any, tree: Any, others: Any, other_tree: Any, draw_tree: Any, precision: Any) -> Flow:
    def build(arrays: PyTree) -> Model:
        return eqx.combine(tree.unflatten(arrays), other_tree.unflatten(others))

    draws = draw_tree.unflatten([jax.ShapeDtypeStruct((), precision)] * draw_tree.num_leaves)
    init, state = jax.make_jaxpr(lambda a, d: initial_state(build(a), d), return_shape=True)(types, draws)
    step, (_, record) = jax.make_jaxpr(lambda a, s, d: build(a).step(s, d), return_shape=True)(types, state, draws)
    return Flow(init, step, record, {})


def parameter_facts(model: Model) -> list[Facts]:
    marked = jax.tree.leaves(model, is_leaf=series.is_series)
    return [
        Facts.of(series.values(leaf), input_checks.moves(leaf)) for leaf in marked if eqx.is_array(series.values(leaf))
    ]


def draw_facts(distribution: Distribution) -> Callable[[Motion], Facts]:
    every, present = distribution._laws(), distribution._present_laws()
    moving, plain = [law for law in present if input_checks.moves(law)], series.values(present)
    ends = [end for law in plain for end in law.support()] + [0.0] * (len(present) < len(every))
    span = intervals.hull([intervals.of(end) for end in ends])
    index = min((intervals.of(law.tail_index()).low for law in plain), default=math.inf)
    facts = Facts(range=span, random=True, degree=0.0 if intervals.bounded(span) else max(1 / index, LIGHT))
    moves = {Motion.ALL: bool(moving), Motion.UNSCORED: not all(law._has_density for law in moving)}
    return lambda motion: replace(facts, moves=moves.get(motion, False))


def rough_limit(facts: Facts, place: str) -> Limit:
    if facts.roughness == Roughness.SMOOTH:
        return UNLIMITED
    if facts.roughness == Roughness.KINK:
        return Limit(1, f"The {place} has a kink ({facts.cause}), whose motion autodiff misses.")
    return Limit(0, f"The {place} has a jump or a singularity ({facts.cause}), which autodiff cannot see.")
