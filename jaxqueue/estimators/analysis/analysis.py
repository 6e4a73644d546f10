"""A model at one θ: its parameters as series, and what can be proved about its paths before any is run."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr
from jaxtyping import Array, Float, PyTree

from jaxqueue import checks
from jaxqueue.calculus import intervals, series, smoothness
from jaxqueue.calculus.expand import expand, used_operands
from jaxqueue.calculus.order_guard import Limit
from jaxqueue.calculus.smoothness import Dependence, Facts, Roughness
from jaxqueue.calculus.tolerant_comparisons import tolerant
from jaxqueue.calculus.traced import Traced
from jaxqueue.distributions import Distribution
from jaxqueue.distributions.base import leaves, tree_map
from jaxqueue.distributions.drawing import count_uniforms
from jaxqueue.estimators.analysis import conditioning, dataflow, input_checks, lattice, model_function, precision
from jaxqueue.estimators.analysis.dataflow import Motion, draw_facts, parameter_facts, rough_limit
from jaxqueue.estimators.analysis.verdicts import Verdict, tightest
from jaxqueue.estimators.problem import Reading
from jaxqueue.measures import Term
from jaxqueue.models import Model
from jaxqueue.models.base import check_inputs, require_model
from jaxqueue.models.contract import as_events, is_longest_path
from jaxqueue.models.walk import Pivot

_MANY = 128  # parameters


class Analysis:
    """`build` makes the model from a flat θ.

    A `narrow` analysis follows θ along one line, in a direction of no special kind. That gives the same verdicts at a
    cost that does not grow with the number of parameters, and is all that reverse mode needs. By default, a gradient
    in very many parameters is narrow.
    """

    def __init__(
        self,
        build: Callable[[Any], Model],
        theta: Float[np.ndarray, " parameters"],
        order: int,
        *,
        narrow: bool | None = None,
    ) -> None:
        self.build, self.theta, self.order = lambda flat: require_model(build(flat))._simplest(), theta, order
        self.concrete = self.build(theta)  # built from known numbers, so that its checks run
        check_inputs(self.concrete)
        self.rests_on_paths = False  # whether pilot paths had a say in a verdict, which then holds at this θ alone
        # A large network has about a parameter for each input, and its own reverse mode, which needs them apart.
        graph = self.concrete
        is_network = is_longest_path(graph) and len(graph._timed) > _MANY / 4
        self.is_narrow = order == 1 and len(theta) > _MANY and not is_network if narrow is None else narrow
        self._bits = precision.bits(theta, self.concrete)
        precision.require_range(self._bits, order + 1)
        ties: list[Array] | None = [] if order else None
        self.model, self.inputs = self._expand(theta, order, ties)
        self.plain_inputs = series.values(self.inputs)
        model_function.require_no_closure(series.values(self.model), self.plain_inputs)
        self.flow = dataflow.trace(series.values(self.model), self.plain_inputs)
        self.code = dataflow.code(self.concrete, self.plain_inputs, self.flow)
        self.at_kink = any(np.any(tie) for tie in ties or []) and model_function.is_kinked(
            lambda point: self._expand(point, order, None), theta
        )
        self._has_atoms = lattice.has_atoms(self.plain_inputs) or lattice.makes_atoms(
            self.concrete, self.flow.step, len(self._parameters)
        )
        # The share within which the step's own numbers tie, or 0 if no tie can reach a jump in it.
        jumps = self._has_atoms and lattice.jumps(self.flow.step, not self.concrete._is_built_in)
        self.tolerance = self._tolerance(self.flow.step) if jumps else 0.0

    @functools.cached_property
    def whole(self) -> "Analysis":
        """This analysis with a direction for each parameter, as forward mode needs."""
        return Analysis(self.build, self.theta, self.order, narrow=False) if self.is_narrow else self

    def pullback(self, moving: Sequence[int]) -> Traced:
        """From cotangents of some leaves of the model and its inputs, in one vector, to that of θ."""

        def entries(theta: Array) -> Array:
            model = self.build(theta)
            model, inputs = floats_as_arrays((model, model.inputs()))
            own = jax.tree.leaves((model, tree_map(lambda part: part._prepared(self.order), inputs)))
            return jnp.concatenate([jnp.ravel(own[i]) for i in moving])

        known = jax.tree.leaves(series.values((self.model, self.inputs)))
        theta, size = floats_as_arrays(self.theta), sum(known[i].size for i in moving)
        return Traced(lambda pulled: jax.vjp(entries, jnp.asarray(theta))[1](pulled)[0], np.zeros(size, theta.dtype))

    def at(self, theta: Float[np.ndarray, " parameters"]) -> tuple[Model, PyTree[Distribution]]:
        """The model and its inputs at another θ, without derivatives."""
        self.build(theta)
        return series.values(self._expand(theta, 0, None))

    def inputs_at(self, theta: Float[np.ndarray, " parameters"]) -> PyTree[Distribution]:
        """The inputs alone, and sooner: from known numbers, unless those give them another structure."""
        inputs = tree_map(lambda part: part._prepared(0), floats_as_arrays(self.build(theta).inputs()))
        ours, theirs = (
            (jax.tree.structure(x), list(map(np.shape, jax.tree.leaves(x)))) for x in (self.plain_inputs, inputs)
        )
        alike = ours == theirs
        return inputs if alike else self.at(theta)[1]

    def _expand(self, theta: np.ndarray, order: int, ties: list[Array] | None) -> tuple[Model, PyTree]:
        def parts(theta: Array) -> tuple[Model, PyTree]:
            model = self.build(theta)
            return floats_as_arrays((model, model.inputs()))

        try:
            model, inputs = expand(
                parts, series.variable(floats_as_arrays(theta), order, narrow=self.is_narrow), order=order, ties=ties
            )
        except jax.errors.JAXTypeError as error:
            raise TypeError(
                "The model function must pass theta through jax.numpy, so that it can be differentiated. "
                "Use jnp in place of np and math, jnp.where in place of `if`, and no float() or int()."
            ) from error
        if precision.is_wide() and lattice.has_atoms(inputs):
            model, inputs = lattice.mended((model, inputs))
        return model, tree_map(lambda part: part._prepared(order), inputs)

    @functools.cached_property
    def moving_laws(self) -> list[Distribution]:
        return [law for law in input_checks.laws(self.inputs) if input_checks.moves(law)]

    @functools.cached_property
    def pivot(self) -> tuple[Pivot | None, Verdict]:
        """The input to condition on, and how far that is sound."""
        return conditioning.best(self.concrete, self.plain_inputs, self.order)

    @property
    def is_random(self) -> bool:
        return bool(count_uniforms(self.plain_inputs))

    @property
    def varies_by_step(self) -> bool:
        return any(part._lengths() for part in leaves(self.plain_inputs))

    def reading(self, term: Term, then: Callable[[Array], Array] | None = None) -> Reading:
        """Trace one term of a measure on this model's record, and then a function of that."""
        arrays, rest = eqx.partition(series.values(self.model), eqx.is_array)
        fields, weighed = self.fields, self.concrete._has_events
        if weighed and isinstance(term.quantity, str) and term.quantity in self.concrete._derived():
            return self._summed(lambda model, record: model._named(term.quantity, term.kind)[0](record), term)
        if isinstance(term.quantity, str):
            checks.one_of("field", term.quantity, [*fields, *self.concrete._derived()])

        def read(arrays: PyTree, record: Any) -> Array:
            if not isinstance(term.quantity, str):
                if (value := term.quantity(record)) is None:
                    raise TypeError("A measure's function must return a number or an array, but returned None.")
                return jnp.asarray(value, float)
            if term.quantity in fields:
                return jnp.asarray(getattr(record, term.quantity), float)
            return eqx.combine(arrays, rest)._derived()[term.quantity](record)

        def trace(function: Callable[..., Array]) -> Traced:
            def whole(arrays: PyTree, record: Any) -> Array:
                x = jnp.asarray((then or (lambda x: x))(function(arrays, record)), float)
                return eqx.combine(arrays, rest)._weighed(record, x) if weighed else x

            return Traced(whole, arrays, self.flow.record)

        try:
            if term.quantity in fields:  # no code of a user's, so one trace serves every call
                traced = self.flow.fields.get(term.quantity) or Traced(read, arrays, self.flow.record)
                own, tolerance = Reading(self.flow.fields.setdefault(term.quantity, traced), term.kind), 0.0
            else:
                own = Reading(Traced(read, arrays, self.flow.record), term.kind)
                tolerance = self._fit_precision(own)
            function = trace(read) if then or weighed else own.function
            return Reading(function, term.kind, trace(tolerant(read, tolerance)) if tolerance else None, tolerance)
        except AttributeError as error:
            if error.obj is None or not hasattr(error.obj, "_fields"):
                raise
            raise ValueError(f"Unknown field {error.name!r}. The record has {', '.join(fields)}.") from None
        except jax.errors.JAXTypeError as error:
            raise TypeError(
                "A measure must be written in jax.numpy: jnp.maximum in place of max, jnp.where in place of `if`."
            ) from error

    @property
    def fields(self) -> list[str]:
        """Those of the record that users may name."""
        return [name for name in self.flow.record._fields if name not in self.concrete._hidden]

    def divisor(self, term: Term) -> Reading | None:
        """What an event model's average is divided by: the weight of its records, unless the model says otherwise."""
        if not self.concrete._has_events or term.kind == "Total":
            return None
        if not (isinstance(term.quantity, str) and term.quantity in self.concrete._derived()):
            return self._summed(lambda model, record: model._weighed(record, jnp.ones(())), term)
        if as_events(self.concrete)._named(term.quantity, term.kind)[1] is None:
            return None
        return self._summed(lambda model, record: model._named(term.quantity, term.kind)[1](record), term)

    def _summed(self, function: Callable[[Any, Any], Array], term: Term) -> Reading:
        arrays, rest = eqx.partition(series.values(self.model), eqx.is_array)
        traced = Traced(lambda arrays, record: function(eqx.combine(arrays, rest), record), arrays, self.flow.record)
        return Reading(traced, term.kind)

    def _fit_precision(self, reading: Reading) -> float:
        """Ask for float64 if a reading needs it. Returns the share within which its numbers tie, or 0 for none."""
        degree = self._read(reading, jax.tree.map(lambda _: Facts(random=True, degree=1.0), self.flow.record)).degree
        precision.require_range(self._bits, self.order + (degree if math.isfinite(degree) else 1))
        if not self._has_atoms:
            return 0.0
        record = jax.tree.map(lambda f: replace(f, moves=True, roughness=Roughness.SMOOTH), self._record(Motion.ALL))
        if self._read(reading, record).roughness < Roughness.JUMP:
            return 0.0
        blurred = self.concrete._blurs(self.plain_inputs, self.fields_read(reading))
        return 0.0 if blurred else self._tolerance(reading.function.jaxpr)

    def _tolerance(self, program: ClosedJaxpr) -> float:
        precision.widen()
        return lattice.tolerance(self.concrete, program)

    def path_limit(self, readings: list[Reading], motion: Motion) -> Limit:
        """To what order the readings can be differentiated along a path."""
        record = self._record(motion)
        limits = []
        for reading in readings:
            facts = self._read(reading, record)
            own = self._read(reading, jax.tree.map(lambda f: replace(f, roughness=Roughness.SMOOTH), record))
            limits.append(
                rough_limit(own, "measure") if own.roughness == facts.roughness else rough_limit(facts, "model")
            )
        return tightest(*limits)

    def draw_limit(self) -> Limit:
        return input_checks.inputs_limit(self.inputs)

    def pathwise_verdict(self, readings: list[Reading]) -> Verdict:
        """How far autodiff can be trusted, with every draw moving."""
        return Verdict(tightest(self.path_limit(readings, Motion.ALL), self.draw_limit()))

    def score_verdict(self, readings: list[Reading]) -> Verdict:
        """How far a likelihood ratio can be trusted, with every draw held still."""
        for law in self.moving_laws:
            if not law._has_density:
                limit = Limit(0, f"{input_checks.name(law)} moves with θ and has no density, so it has no score.")
                return Verdict(limit, computable=limit)
        limits = [*map(input_checks.score_limit, self.moving_laws), input_checks.weight_limit(self.inputs)]
        return Verdict(tightest(*limits, self.path_limit(readings, Motion.STRUCTURE)))

    def measure_facts(self, reading: Reading) -> Facts:
        """A reading as a function of the record alone, with a walk's fields other than its level marked."""
        record = self._record(Motion.ALL)
        level_fields = self.concrete._level_fields

        def fresh(name: str) -> Any:
            marked = Dependence.NONE if name in level_fields else Dependence.LINEAR
            changes = {"roughness": Roughness.SMOOTH, "random": True, "marked": marked}
            return jax.tree.map(lambda facts: replace(facts, **changes), getattr(record, name))

        return self._read(reading, type(record)(*map(fresh, record._fields)))

    def fields_read(self, reading: Reading) -> list[str]:
        def reads(name: str) -> bool:
            blank = jax.tree.map(lambda _: Facts(), self.flow.record)
            marked = jax.tree.map(lambda _: Facts(marked=Dependence.LINEAR), getattr(blank, name))
            return bool(self._read(reading, blank._replace(**{name: marked})).marked)

        return [name for name in self.flow.record._fields if reads(name)]

    def leaves_read(self, readings: Sequence[Reading]) -> set[int]:
        """The places of the model's leaves that its steps or the readings use directly."""
        places = [i for i, leaf in enumerate(jax.tree.leaves(series.values(self.model))) if eqx.is_array(leaf)]
        programs = [self.flow.init, self.flow.step, *(reading.function.jaxpr for reading in readings)]
        return {places[i] for program in programs for i in used_operands(program.jaxpr) if i < len(places)}

    def reads_theta(self, readings: Sequence[Reading]) -> bool:
        """Whether θ enters the model or a reading other than through a distribution."""
        parameters = jax.tree.leaves(self.model, is_leaf=series.is_series)
        return any(input_checks.moves(parameters[i]) for i in self.leaves_read(readings))

    def growth(self, reading: Reading) -> float:
        """The reading's degree in the inputs, each over its tail index. Moments are finite below 1 / growth."""
        record = self._record(Motion.ALL)
        if self.concrete._lowering:
            bounded = self._record(Motion.ALL, light=self.concrete._lowering)
            record = record._replace(**{name: getattr(bounded, name) for name in self.concrete._level_fields})
        return self._read(reading, record).degree

    def heaviest_tail(self) -> float:
        """The least tail index among the inputs that can build up a backlog."""
        lowering = self.concrete._lowering
        inputs = (
            {name: part for name, part in self.plain_inputs.items() if name not in lowering}
            if lowering
            else self.plain_inputs
        )
        return min((float(np.min(law.tail_index())) for law in input_checks.laws(inputs)), default=math.inf)

    @functools.cached_property
    def _parameters(self) -> list[Facts]:
        return parameter_facts(self.model)

    @functools.cached_property
    def _draws(self) -> PyTree:
        return tree_map(draw_facts, self.inputs)

    @functools.cached_property
    def _records(self) -> dict[Any, Any]:
        return {}

    def _record(self, motion: Motion, light: tuple[str, ...] = ()) -> Any:
        if (motion, light) not in self._records:
            draws = jax.tree.map(lambda by_motion: by_motion(motion), self._draws)
            draws = (
                {**draws, **{name: replace(draws[name], degree=dataflow.LIGHT) for name in light}} if light else draws
            )
            record = self.flow.record_facts(self._parameters, jax.tree.leaves(draws))
            if self.concrete._nonnegative:
                record = jax.tree.map(lambda facts: replace(facts, range=intervals.NONNEGATIVE), record)
            self._records[motion, light] = record
        return self._records[motion, light]

    def _read(self, reading: Reading, record: Any) -> Facts:
        return smoothness.read(reading.function.jaxpr, [*self._parameters, *jax.tree.leaves(record)])[0]


def floats_as_arrays(tree: PyTree) -> PyTree:
    """So that a new number does not recompile, and the working precision is JAX's."""

    def convert(leaf: Any) -> Any:
        return np.asarray(leaf, jax.dtypes.canonicalize_dtype(float)) if is_host_float(leaf) else leaf

    return jax.tree.map(convert, tree)


def is_host_float(leaf: Any) -> bool:
    return isinstance(leaf, float | np.floating) or (isinstance(leaf, np.ndarray) and leaf.dtype.kind == "f")
