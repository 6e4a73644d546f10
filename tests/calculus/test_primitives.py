"""Compare the reader's verdicts with what functions do on a fine grid."""

import gc

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jax import lax
from jax.extend.core import Primitive, jaxprs_in_params

from jaxqueue.calculus import primitives, smoothness
from jaxqueue.calculus.intervals import Interval
from jaxqueue.calculus.primitives import Roughness
from jaxqueue.calculus.smoothness import Facts

LOW, HIGH = 0.1, 0.9
MOVING = Facts(moves=True, range=Interval(LOW, HIGH), random=True, degree=1.0)
GRID = np.linspace(LOW, HIGH, 4097) + 1e-5 * np.pi


def verdict(function):
    return smoothness.read(jax.make_jaxpr(lambda x: jnp.sum(function(x)))(0.5), [MOVING])[0].roughness


def behaviour(function):
    """A jump's largest step does not shrink on a finer grid, and nor does a kink's largest change of slope."""
    with jax.enable_x64(True):
        y = np.asarray(jax.vmap(lambda x: jnp.sum(function(x)))(jnp.asarray(GRID)), float)
    if not np.all(np.isfinite(y)):
        return Roughness.JUMP
    for order, roughness in ((1, Roughness.JUMP), (2, Roughness.KINK)):
        fine, coarse = (np.max(np.abs(np.diff(y[::stride], order))) / stride ** (order - 1) for stride in (1, 16))
        if fine > 0.3 * coarse and fine > 1e-9 * np.max(np.abs(y)):
            return roughness
    return Roughness.SMOOTH


def three(x):
    return jnp.stack([x, 1 - x, 0.2 + 0 * x])


def weighed(function):
    return lambda x: function(three(x)).ravel()[:2] * jnp.array([1.0, 3.0])


def scattered(how):
    return weighed(lambda v: getattr(jnp.full(3, 0.4, v.dtype).at[jnp.array([1, 0, 2])], how)(v))


def windowed(start, combine):
    return weighed(lambda v: lax.reduce_window(v, start, combine, (2,), (1,), "VALID"))


UNARY = primitives.ELEMENTARY - {"acosh"} | {"exp", "log", "neg", "rsqrt", "sqrt", "square"}
EXAMPLES = {
    **{name: getattr(lax, name) for name in UNARY},
    **{
        name: lambda x, name=name: getattr(lax, name)(x, 1 - x)
        for name in ("add", "div", "max", "min", "mul", "pow", "sub")
    },
    **{name: weighed(getattr(lax, name)) for name in ("cumlogsumexp", "cummax", "cummin", "cumprod", "cumsum", "sort")},
    **{f"reduce_{name}": lambda x, name=name: getattr(jnp, name)(three(x)) for name in ("max", "min", "prod", "sum")},
    **{
        f"scatter-{name}": scattered({"mul": "multiply", "sub": "subtract"}.get(name, name))
        for name in ("add", "max", "min", "sub")
    },
    "abs": lambda x: jnp.abs(x - 0.5),
    "acosh": lambda x: lax.acosh(x + 1),
    "add_any": jax.grad(lambda x: jnp.sin(x) * jnp.cos(x)),
    "broadcast_in_dim": lambda x: jnp.full(2, x),
    "clamp": lambda x: lax.clamp(0.3, x, 0.6),
    "concatenate": weighed(lambda v: jnp.concatenate([v, v])),
    "conv_general_dilated": weighed(lambda v: jnp.convolve(v, v)),
    "convert_element_type": lambda x: lax.convert_element_type(x, float),
    "copy": jnp.copy,
    "device_put": jax.device_put,
    "dot_general": lambda x: three(x) @ three(x),
    "dynamic_slice": weighed(lambda v: lax.dynamic_slice(v, [jnp.int32(1)], [2])),
    "dynamic_update_slice": weighed(lambda v: lax.dynamic_update_slice(v, v[:1], [1])),
    "gather": weighed(lambda v: v[jnp.array([1, 0])]),
    "integer_pow": lambda x: x**-2,
    "name": lambda x: jax.ad_checkpoint.checkpoint_name(x, "kept"),
    "optimization_barrier": lax.optimization_barrier,
    "pad": weighed(lambda v: jnp.pad(v, 1)),
    "reduce_window_max": windowed(-np.inf, lax.max),
    "reduce_window_min": windowed(np.inf, lax.min),
    "reduce_window_sum": windowed(0.0, lax.add),
    "reshape": weighed(lambda v: v.reshape(1, 3)),
    "rev": weighed(jnp.flip),
    "scatter": scattered("set"),
    "select_n": weighed(lambda v: jnp.where(jnp.arange(3) > 0, v, v**2)),
    "slice": weighed(lambda v: v[1:]),
    "split": lambda x: jnp.split(three(x), 3)[1],
    "squeeze": lambda x: lax.squeeze(x[None], [0]),
    "stack": three,
    "tile": weighed(lambda v: jnp.tile(v, 2)),
    "top_k": weighed(lambda v: lax.top_k(v, 2)[0]),
    "transpose": weighed(lambda v: jnp.outer(v, v).T),
    "unstack": lambda x: jnp.unstack(three(x))[1],
}


def defined_by_jax():
    import jax.ad_checkpoint
    import jax.scipy.linalg  # noqa: F401

    return {thing.name for thing in gc.get_objects() if isinstance(thing, Primitive)}


def used(jaxpr):
    return {
        name
        for eqn in jaxpr.eqns
        for name in [eqn.primitive.name, *(n for j in jaxprs_in_params(eqn.params) for n in used(j))]
    }


def test_every_primitive_of_jax_is_a_jump_unless_an_example_shows_otherwise():
    names = defined_by_jax()
    assert len(names) > 200
    trusted = {name for name in names if primitives.verdict(name) != Roughness.JUMP}
    assert trusted <= set(EXAMPLES)
    for name in sorted(trusted):
        function = EXAMPLES[name]
        assert name in used(jax.make_jaxpr(function)(0.5).jaxpr), name
        assert primitives.verdict(name) == verdict(function) == behaviour(function), name


def test_a_primitive_that_borrows_a_smooth_name_is_a_jump():
    impostor = Primitive("exp")
    impostor.def_abstract_eval(lambda x: x)
    assert verdict(impostor.bind) == Roughness.JUMP


SMOOTH = [
    jnp.sin,
    jnp.tanh,
    jax.nn.softplus,
    jax.nn.sigmoid,
    lambda x: 1 / (1 + x * x),
    lambda x: jax.nn.softmax(three(x))[0],
]
ROUGH = [
    jnp.abs,
    jax.nn.relu,
    jax.nn.leaky_relu,
    jnp.floor,
    jnp.sign,
    jnp.sqrt,
    jnp.arcsin,
    lambda x: jnp.tan(3 * x),
    lambda x: 1 / x,
    lambda x: x % 0.3,
    lambda x: jnp.isnan(jnp.log(x)) + 0.0,
    lambda x: jnp.isfinite(jnp.arccos(x)) + 0.0,
    lambda x: jnp.nan_to_num(jnp.sqrt(x) + 1),
    lambda x: jnp.median(three(x)),
    lambda x: lax.cummax(three(x))[1],
    lambda x: lax.sort_key_val(three(x), jnp.arange(3.0))[1][0],
    lambda x: jnp.interp(x, jnp.array([-1.0, 0.2, 1]), jnp.array([0.0, 1, 0])),
    lambda x: jnp.where(x > 0, x + 1, x),
]


def compositions(pieces):
    def applied(piece, slope, shift, inner):
        return lambda x: piece(slope * inner(x) + shift)

    def joined(combine, left, right):
        return lambda x: combine(left(x), right(x))

    return st.recursive(
        st.just(lambda x: x),
        lambda inner: (
            st.builds(
                applied,
                st.sampled_from(pieces),
                st.sampled_from([-2.0, 1.0, 3.0]),
                st.sampled_from([-1.0, -0.4, 0.0, 0.7]),
                inner,
            )
            | st.builds(joined, st.sampled_from([jnp.add, jnp.multiply]), inner, inner)
        ),
        max_leaves=3,
    )


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(compositions(SMOOTH + ROUGH))
def test_no_composition_is_rougher_than_its_verdict(function):
    assert verdict(function) >= behaviour(function)


@settings(max_examples=30, derandomize=True, deadline=None, database=None)
@given(compositions(SMOOTH))
def test_compositions_of_smooth_functions_raise_no_alarm(function):
    assert verdict(function) == Roughness.SMOOTH


@pytest.mark.parametrize("function", ROUGH)
def test_the_grid_sees_each_rough_piece(function):
    assert behaviour(lambda x: function(3 * x - 1.4)) > Roughness.SMOOTH
