"""A measure's mean as a pure JAX function of θ and a key, whose derivatives are unbiased."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from jaxqueue import checks
from jaxqueue.calculus.order_guard import Limit, guard
from jaxqueue.caveats import Kind, Refusal
from jaxqueue.distributions.base import leaves, tree_map
from jaxqueue.distributions.drawing import count_uniforms
from jaxqueue.drivers.measuring import means, quotients
from jaxqueue.drivers.measuring.means import Means
from jaxqueue.drivers.measuring.steady_state import means_of
from jaxqueue.drivers.parameters import Parameters
from jaxqueue.drivers.run_setup import begin
from jaxqueue.engine.streams import MOST_PATHS, Stream, require_one_key
from jaxqueue.estimators import BiasWarning, Method, plain_scan
from jaxqueue.estimators.analysis import lattice
from jaxqueue.estimators.analysis.analysis import floats_as_arrays
from jaxqueue.measures import Measure
from jaxqueue.models import Model
from jaxqueue.models.base import require_model
from jaxqueue.models.contract import as_events

_HEADROOM = 4  # A path of an event model may grow this much longer than it could be at θ₀.
_LOWER_ORDERS_MAY_SERVE = (Kind.NO_UNBIASED_METHOD, Kind.NO_DERIVATIVE, Kind.NO_MOMENTS)


def expectation(
    model: Callable[[Any], Model],
    theta0: PyTree,
    measure: Measure,
    *,
    order: int = 2,
    paths: int = 1024,
    method: Method | None = None,
) -> Callable[[PyTree, PRNGKeyArray], Float[Array, "..."]]:
    """A measure's mean as a function `cost(theta, key)`, to put inside any JAX program.

    It is pure, and works under `jit`, `vmap`, `grad`, `hessian`, `scan` and `shard_map`, at any θ. Its derivatives
    are unbiased up to `order`, through kinks and jumps too, and a gradient costs one backward pass. One that would be
    biased raises when it is traced. One key gives the same random numbers at every θ.

    Warning:
        Some things are checked at `theta0` alone: ties among fixed times, a probability of 0, the weight of a tail,
        the range of a divisor, and a steady state's warm-up. Take `theta0` at the heaviest load that you
        will visit. A quotient, such as a station's `Average`, has a bias that falls as one over `paths`.
        A negative mean or rate raises, under `jit` too, and so does a steady state at a load of 1 or more.
        Other ranges are checked only where θ is known.

    Args:
        model: A function from θ to a model.
        theta0: A θ at which to read the model and choose the method: any pytree. The leaves of an Equinox module
            that are not floating arrays stay fixed.
        measure: A mean, or a quotient of means.
        order: The highest derivative that you will take.
        paths: How many paths each call averages.
        method: By default, the quietest that is unbiased to the highest order. One that you name is used even where
            it is biased, with a `BiasWarning`.

    Returns:
        The function. Its value has the measure's shape.

    Raises:
        TypeError: If the measure is not a mean.
        ValueError: If the model has no such mean, or the method cannot be a JAX function.

    Example:
        >>> import jax, jaxqueue as jq
        >>> def queue(mean):
        ...     return jq.Queue(arrival=jq.Exponential(mean=1.0), service=jq.Exponential(mean=mean), customers=2)
        >>> waits = jq.expectation(queue, 1.0, jq.Last(lambda step: step.wait > 0), paths=100_000)
        >>> print(abs(jax.grad(waits)(1.0, jax.random.key(0)) - 0.25) < 0.01)  # plain autodiff gives 0
        True
    """
    if not isinstance(measure, Measure):
        raise TypeError(
            f'measure must be one mean, like jq.Average("wait"), not {measure!r:.60}. For several, return an array '
            "from the measure's function. For a quantile or a throughput, use jq.derivatives."
        )
    paths = checks.count("paths", paths, least=2, most=MOST_PATHS)
    parameters, group, limit = _settled(model, theta0, measure, order, method)
    choice = group.requests[0].choice
    if choice.unbiased.order < group.analysis.order:
        biased = f"{choice.method} is biased from order {choice.unbiased.order + 1:.0f}. {choice.unbiased.reason}"
        warnings.warn(biased, BiasWarning, stacklevel=2)
    for caveat in choice.caveats:
        warnings.warn(caveat, RuntimeWarning, stacklevel=2)

    @eqx.filter_jit
    def mean(flat: Float[Array, " parameters"], fixed: PyTree, key: PRNGKeyArray) -> Float[Array, "..."]:
        return _mean(group, lambda flat: model(parameters.unflatten(flat, fixed)), flat, key, paths)

    def cost(theta: PyTree, key: PRNGKeyArray) -> Float[Array, "..."]:
        require_one_key(key)
        flat, fixed = parameters.flatten_like(theta)
        if (known := checks.known(flat)) is not None and not checks.is_traced(fixed):
            _check(model(parameters.unflatten(known, fixed)), measure)
        return mean(guard([flat], [limit])[0], fixed, key)

    return cost


def _settled(
    model: Callable[[Any], Model], theta0: PyTree, measure: Measure, order: int, method: Method | None
) -> tuple[Parameters, Means, Limit]:
    """The run for the highest order that some method reaches, and why there is no higher one."""
    limit = Limit(checks.count("order", order, least=0), f"jq.expectation was called with order={order}. Raise it.")
    while True:
        parameters, analysis = begin(model, theta0, int(limit.order), method, narrow=True, name="theta0")
        try:
            request = means.request(analysis, None, measure, method, 0, as_function=True)
            return parameters, means_of(analysis, [request], 0), limit
        except Refusal as refusal:
            if method is not None or not limit.order or refusal.kind not in _LOWER_ORDERS_MAY_SERVE:
                raise
            limit = Limit(limit.order - 1, str(refusal).partition("\nAsk for")[0])


def _check(model: Model, measure: Measure) -> None:
    """Building the model has checked its parameters."""
    if measure._is_steady and (refusal := require_model(model)._stability().refusal):
        raise Refusal(Kind.NO_STEADY_STATE, refusal)


def _mean(group: Means, build: Callable[[Array], Model], flat: Array, key: PRNGKeyArray, paths: int) -> Array:
    analysis, whole = group.analysis, group.job.problem
    readings = tuple(replace(reading, is_live=True) for reading in whole.readings)
    outputs = whole.outputs[: len(group.plan.outputs)]
    template = plain_scan.with_periods_as_entries(replace(whole, readings=readings, outputs=outputs))
    tolerance = max([analysis.tolerance, *(reading.tolerance for reading in template.readings)])

    def parts(flat: Array) -> tuple[Model, PyTree]:
        model = require_model(build(flat))._simplest()
        model, inputs = floats_as_arrays((model, model.inputs()))
        references = iter(leaves(analysis.inputs))
        inputs = tree_map(lambda part: part._prepared(analysis.order)._following(next(references)), inputs)
        return lattice.with_tolerance(model, tolerance), inputs

    steps, is_random = group.length, template.has_events and not template.is_steady
    if is_random:
        events = as_events(analysis.concrete)
        steps = events._steps(_HEADROOM * (events._most_records() or 0))
    stream = Stream.from_key(key, count_uniforms(analysis.plain_inputs)).on(jnp.arange(paths, dtype=jnp.uint32))
    surrogates = group.requests[0].choice.method._as_function(analysis, template, parts, flat)
    totals, is_cut = [jnp.zeros(())] * len(template.outputs), False
    for weight, surrogate, (model, inputs) in surrogates:
        found, state = plain_scan.means(surrogate, replace(template, model=model, inputs=inputs), stream, steps)
        totals = [total + weight * x for total, x in zip(totals, found, strict=True)]
        is_cut = is_random and ~jnp.all(state.ledger.is_over)
    result = quotients.value_of(group.plan.formulas[0], totals)
    wrong_sign = "A mean, a rate or a cv is not positive at this theta. Bound it, or search over its logarithm."
    # Under `shard_map`, `error_if` can guard only a number that all devices share.
    result *= eqx.error_if(jnp.ones(()), checks.breaks_a_sign(lambda: build(flat).inputs()), wrong_sign)
    if template.is_steady:
        overloaded = (
            "A load is 1 or more at this theta, so there is no steady state. Bound theta, or take smaller steps."
        )
        result *= eqx.error_if(jnp.ones(()), build(jax.lax.stop_gradient(flat))._is_overloaded(), overloaded)
    message = f"A path has grown over {_HEADROOM} times as long as at theta0. Make the expectation at a busier theta0."
    return result * eqx.error_if(jnp.ones(()), is_cut, message) if is_random else result
