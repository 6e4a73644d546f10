import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxqueue.calculus.tolerant_comparisons import tolerant

A, B = (grid.ravel() for grid in np.meshgrid(np.arange(0.0, 60), np.arange(0.0, 60)))

# Each is a function of two times and of the length of a minute.
JUMPS = {
    "comparisons": lambda a, b, m: jnp.stack([a - b > 10 * m, a - b >= 10 * m, a + b == 30 * m, a + b != 30 * m]),
    "zero": lambda a, b, m: jnp.sign(jnp.maximum(a - b - 7 * m, 0)),
    "square": lambda a, b, m: (a - b) ** 2 < (10 * m) ** 2,
    "rounding": lambda a, b, m: jnp.stack([f((a - b) / (4 * m)) for f in (jnp.floor, jnp.ceil, jnp.round, jnp.trunc)]),
    "cast": lambda a, b, m: ((a + b) / m).astype(int),
    "remainder": lambda a, b, m: jnp.stack([(a - b) % (5 * m) == 0, (a - b) // (5 * m)]),
    "sum": lambda a, b, m: jnp.stack([a, -b, -3 * m]).sum() > 0,
    "argmin": lambda a, b, m: jnp.argmin(jnp.stack([a + 3 * m, b + 7 * m])),
    "argsort": lambda a, b, m: jnp.argsort(jnp.stack([a + 3 * m, b + 7 * m, 20 * m])),
    "searchsorted": lambda a, b, m: jnp.searchsorted(jnp.arange(0, 60, 5) * m, a - b),
    "cond": lambda a, b, m: jax.lax.cond(a > 0, lambda: a - b > 10 * m, lambda: b > 0),
    "while": lambda a, b, m: jax.lax.while_loop(lambda s: s[0] > 0, lambda s: (s[0] - m, s[1] + 1), (a, 0))[1],
    "checkpoint": lambda a, b, m: jax.checkpoint(lambda x: x - b > 10 * m)(a),
}


@pytest.mark.parametrize("name", JUMPS)
def test_a_jump_falls_in_any_unit_as_it_does_in_whole_numbers(name):
    with jax.enable_x64(True):
        exact = jax.jit(jax.vmap(JUMPS[name], (0, 0, None)))(A, B, 1.0)
        run = jax.jit(jax.vmap(tolerant(JUMPS[name], 2.0**-32), (0, 0, None)))
        for minute in (1 / 60, 1e-9, 1e9 / 7):
            np.testing.assert_array_equal(run(A * minute, B * minute, minute), exact)


def test_a_sum_that_cancels_keeps_its_derivative():
    with jax.enable_x64(True):
        assert jax.value_and_grad(tolerant(lambda x: 3 * x - 0.3, 2.0**-32))(0.1) == (0, 3)


def test_infinities_and_true_differences_are_left_alone():
    with jax.enable_x64(True):
        a, b = jnp.array([jnp.inf, jnp.inf, 1e-30, 1 + 1e-8]), jnp.array([jnp.inf, 1, 0, 1])
        above, total = tolerant(lambda a, b: (a > b, a + b), 2.0**-32)(a, b)
        assert above.tolist() == [False, True, True, True] and total.tolist() == (a + b).tolist()
