import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxqueue.calculus import lanes_last

FUNCTIONS = {
    "one entry": lambda row, x: jnp.where(jnp.arange(len(row)) == 2, x, row) + 1,
    "a long sum": lambda row, x: jnp.sum(row * x) + jnp.min(row - x) + jnp.any(row > x),
    "a shift": lambda row, x: jnp.minimum(jnp.pad(row[:-1:1], (1, 0)), x),
    "a join": lambda row, x: jnp.concatenate([x[None], row[::2] * x]),
    "a table": lambda row, x: (row[:, None] * jnp.arange(3.0) + x).T.sum(1),
    "a reshape": lambda row, x: (row[:6] + x).reshape(2, 3)[None].squeeze(0) * x,
    "no rule": lambda row, x: jnp.sort(row * x)[jnp.argmax(row + x)] + jnp.cumsum(row - x),
}


@pytest.mark.parametrize(("size", "lanes"), [(7, 16), (50, 16), (16, 16), (7, 3), (7, 1)])
@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_layout_changes_no_result(name, size, lanes):
    random, function = np.random.default_rng(0), jax.vmap(FUNCTIONS[name], -1, -1)
    operands = [random.normal(size=shape).astype(np.float32) for shape in ((size, lanes), lanes)]
    closed = jax.make_jaxpr(function)(*operands)
    ours = jax.jit(lambda *x: lanes_last.run(closed, x, closed.jaxpr.outvars, lanes)[0])(*operands)
    np.testing.assert_allclose(ours, jax.jit(function)(*operands), rtol=1e-4, atol=1e-5)


def test_no_transpose_is_left():
    operands = np.zeros((7, 16), np.float32), np.zeros(16, np.float32)
    closed = jax.make_jaxpr(jax.vmap(FUNCTIONS["one entry"], -1, -1))(*operands)
    ours = jax.make_jaxpr(lambda *x: lanes_last.run(closed, x, closed.jaxpr.outvars, 16))(*operands)
    assert "transpose" in str(closed) and "transpose" not in str(ours)
