"""One path, as a plain JAX function whose derivatives are unbiased."""

from collections.abc import Hashable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray, PyTree

from jaxqueue import checks
from jaxqueue.calculus import smoothness
from jaxqueue.calculus.order_guard import Limit, guard, guard_tree
from jaxqueue.distributions import Distribution
from jaxqueue.distributions.base import tree_map
from jaxqueue.distributions.drawing import count_uniforms
from jaxqueue.drivers.run_setup import HIGHEST_ORDER
from jaxqueue.engine.streams import Stream, require_one_key
from jaxqueue.estimators import IPA, Leibniz
from jaxqueue.estimators.analysis import analysis, conditioning, dataflow, input_checks
from jaxqueue.estimators.analysis.verdicts import UNLIMITED, tightest
from jaxqueue.estimators.leibniz.corrected import split_step
from jaxqueue.estimators.leibniz.lindley import reflect_unbiased
from jaxqueue.estimators.problem import Problem, drawn, initial_state
from jaxqueue.models import Model
from jaxqueue.models.base import check_inputs, require_model
from jaxqueue.models.contract import as_events
from jaxqueue.models.walk import Pivot


def simulate(
    model: Model,
    key: PRNGKeyArray,
    *,
    order: int = 2,
    method: Leibniz | IPA = Leibniz(),  # noqa: B008
    rows: int | None = None,
) -> Any:
    """Simulate one path. Derivatives of it are unbiased under `jit`, `vmap`, `grad`, `hessian` and the rest.

    A derivative that cannot be made unbiased raises when it is traced. Lower ones still work.

    Warning:
        This cannot see what you do with the record. A jump such as `wait > 2` biases the first derivative,
        and a kink such as `maximum(wait - 2, 0)` the second. A second derivative is right for a sum over the
        steps of smooth functions of `wait` and `sojourn`, plus multiples of `idle` and `departure`; a product
        of two steps' waits is right too. From the third on, only linear functions of the record are right.
        Give anything else to `expectation`, which reads the measure and is a JAX function too.

    Args:
        model: A model, whose parameters may be traced.
        key: A key from `jax.random.key`.
        order: The highest derivative that you will take. Each order costs more.
        method: `Leibniz()`, or `IPA()` for plain autodiff with no correction and no guard.
        rows: For a `Station`, how many rows the record has. The default is far more than the day is likely to need,
            and can be left out unless the rates are traced. A day that needs more raises an error.

    Returns:
        The model's record, with a leading axis of steps on every field. A station's has its customers in the
        order of arrival, and then rows of zeros, in which `present` is false.

    Raises:
        TypeError: If `key` is not one key.
        ValueError: If the model has no length, or the method is neither `Leibniz` nor `IPA`.

    Example:
        >>> import jax, jaxqueue as jq
        >>> def last_wait(mean, key):
        ...     queue = jq.Queue(arrival=jq.Exponential(rate=1.0), service=jq.Exponential(mean=mean), customers=8)
        ...     return jq.simulate(queue, key).wait[-1]
        >>> keys = jax.random.split(jax.random.key(0), 100_000)
        >>> print(abs(jax.vmap(jax.hessian(last_wait), (None, 0))(0.7, keys).mean() - 5.336) < 0.3)
        True
    """
    check_inputs(require_model(model))
    order = checks.count("order", order, least=0, most=HIGHEST_ORDER)
    if model.length is None:
        raise ValueError(
            f"simulate needs a run of finite length. Give {type(model).__name__} its {model._length_name}."
        )
    if not (method == IPA() or (isinstance(method, Leibniz) and method.carry == "hazard")):
        raise ValueError(f"simulate takes method=jq.Leibniz() or jq.IPA(). For {method!r}, use jq.derivatives.")
    require_one_key(key)
    rows = _rows(model, rows)
    reach = 6 if method == IPA() else order
    model, inputs = analysis.floats_as_arrays((model, tree_map(lambda part: part._prepared(reach), model.inputs())))
    traced = dataflow.trace(model, inputs)
    code = dataflow.code(model, inputs, traced)
    programs = [
        traced.init,
        traced.step,
        *(program for law in input_checks.laws(inputs) for program in input_checks.programs(law)),
    ]
    hidden = [x for program in programs for x in program.consts if checks.is_traced(x) and eqx.is_inexact_array(x)]
    if method == IPA() or not checks.is_traced((model, inputs, hidden)):
        return _path(model, inputs, key, None, order, code, rows)
    pivot, limit = _plan(model, inputs, traced, order)
    record = _path(*_guarded(model, inputs, limit), key, pivot, order, code, rows)
    return _guard_closures(record, hidden, limit) if hidden else record


def one_path(model: Model, rows: int) -> Any:
    """The record of an event model in which nothing is random."""
    model, inputs = analysis.floats_as_arrays((model, model.inputs()))
    # Like sizes share a compiled program.
    record = _path(model, inputs, jax.random.key(0), None, 0, None, max(64, 1 << (rows - 1).bit_length()))
    return jax.tree.map(lambda field: np.asarray(field)[:rows], record)


def _rows(model: Model, rows: int | None) -> int:
    if not model._has_events:
        if rows is not None:
            raise ValueError(f"A {type(model).__name__}'s record has a row for each step, so leave out rows=.")
        return model.length or 0
    if rows is None and (rows := as_events(model)._most_records()) is None:
        raise ValueError(
            "The rates are traced, so the size of the record is not known. Pass rows=, well above the number expected."
        )
    return checks.count("rows", rows)


def _plan(model: Model, inputs: PyTree[Distribution], traced: dataflow.Flow, order: int) -> tuple[Pivot | None, Limit]:
    """The input to condition on, and how far derivatives are then unbiased."""
    draws = jax.tree.leaves(tree_map(lambda part: dataflow.draw_facts(part)(dataflow.Motion.ALL), inputs))
    record = traced.record_facts(dataflow.parameter_facts(model), draws)
    limit = dataflow.rough_limit(smoothness.join(jax.tree.leaves(record)), "model")
    pivot, verdict = conditioning.best(model, inputs, max(order, 2))  # so an error can advise order=2
    pivot = pivot if order > 1 else None
    if limit.order == 1:
        limit = verdict.unbiased
    drawing = [input_checks.draw_limit(law) for law in input_checks.laws(inputs) if input_checks.moves(law)]
    limit = tightest(limit, *drawing)
    advice = limit._replace(reason=f"{limit.reason} Use jq.expectation or jq.derivatives, which have other methods.")
    return pivot, tightest(advice, Limit(order, f"simulate was called with order={order}. Raise it."))


def _guarded(model: Model, inputs: PyTree[Distribution], limit: Limit) -> tuple[Model, PyTree[Distribution]]:
    weights = {id(weight) for weight in input_checks.weights(inputs)}
    by_jumps = input_checks.WEIGHTS_MOVE._replace(reason=f"{input_checks.WEIGHTS_MOVE.reason} Use jq.derivatives.")
    return guard_tree((model, inputs), lambda leaf: by_jumps if id(leaf) in weights else limit)


def _guard_closures(record: Any, hidden: list[Array], limit: Limit) -> Any:
    """Parameters that a function in the model closes over get no correction, and no guard on their way in."""
    limit = tightest(limit, Limit(1, "A function in the model closes over a parameter. Hold it in a field instead."))
    leaves, structure = jax.tree.flatten(record)
    return structure.unflatten(
        guard([*leaves, *hidden], [UNLIMITED] * len(leaves) + [limit] * len(hidden))[: len(leaves)]
    )


@eqx.filter_jit
def _path(
    model: Model, inputs: PyTree[Distribution], key: Array, pivot: Pivot | None, order: int, code: Hashable, rows: int
) -> Any:
    stream = Stream.from_key(key, count_uniforms(inputs))
    problem = Problem(model, inputs, (), (), rows, order, 0)
    if problem.has_events:
        return _events(problem, stream, rows)

    def step(carry: Any, index: Array) -> tuple[Any, Any]:
        state, spread = carry
        if pivot is None:
            state, record = model.step(state, drawn(problem.draws(stream, index)))
        else:
            approach, settle = split_step(problem, stream, pivot, state, spread, index)
            level, spread = reflect_unbiased(approach, sign=pivot.sign)
            state, record = settle(level)
        return (state, spread), record

    start = initial_state(model, inputs), (jnp.zeros(()),) * (order - 2 if pivot else 0)
    return jax.lax.scan(step, start, jnp.arange(rows, dtype=jnp.int32))[1]


def _events(problem: Problem, stream: Stream, rows: int) -> Any:
    model = problem.events

    def step(state: Any, index: Array) -> tuple[Any, Any]:
        return model.step(state, drawn(problem.draws(stream, index, state)))

    steps = jnp.arange(model._steps(rows), dtype=jnp.int32)
    state, records = jax.lax.scan(step, initial_state(problem.model, problem.inputs), steps)
    shown = model._shown(records)
    is_cut = ~state.ledger.is_over | jnp.any(shown.present[rows:])
    message = f"This path needs more than the record's {rows:,} rows. Pass a larger rows= to jq.simulate."
    return eqx.error_if(jax.tree.map(lambda field: field[:rows], shown), is_cut, message)
