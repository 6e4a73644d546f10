import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal

from jaxqueue import maxplus
from jaxqueue.maxplus import add, eigen, iterate, multiply, power, star

E = -np.inf
quick = settings(derandomize=True, deadline=None, max_examples=50, database=None)


def weights(*shape, most=6):
    """Whole numbers, so that sums are exact and ties are common."""
    entry = st.one_of(st.just(E), st.integers(-6, most).map(float))
    return arrays(np.float32, shape, elements=entry, fill=st.nothing())


def times(a, b):
    return np.max(a[:, :, None] + b[None], 1)


def mean_weight(a, nodes):
    return np.mean(a[np.roll(nodes, -1), list(nodes)])


@quick
@given(weights(4, 4), weights(4, 4), weights(4, 4))
def test_the_semiring_laws_hold(a, b, c):
    zero, one = np.full((4, 4), E), power(a, 0)
    for left, right in [
        (multiply(a, b), times(a, b)),
        (multiply(a, b[:, 0]), times(a, b)[:, 0]),
        (add(a, b), np.maximum(b, a)),
        (add(add(a, b), c), add(a, add(b, c))),
        (add(a, a), a),
        (add(a, zero), a),
        (multiply(multiply(a, b), c), multiply(a, multiply(b, c))),
        (multiply(a, add(b, c)), add(multiply(a, b), multiply(a, c))),
        (multiply(add(a, b), c), add(multiply(a, c), multiply(b, c))),
        (multiply(a, one), a),
        (multiply(one, a), a),
        (multiply(a, zero), zero),
        (power(a, 5), times(a, times(times(a, a), times(a, a)))),
    ]:
        assert_array_equal(left, right)


@quick
@given(weights(4, 4), weights(4, 4))
def test_the_eigenvalue_is_the_largest_mean_of_all_circuits(a, mask):
    for matrix in (a, np.where(mask > E, a, E), np.where(np.tri(4, k=-1), a, E)):
        value, vector, circuit = map(np.asarray, eigen(matrix))
        best = max(mean_weight(matrix, nodes) for k in range(4) for nodes in itertools.permutations(range(4), k + 1))
        nodes = circuit[circuit >= 0]
        assert_allclose(value, best, atol=1e-6)
        assert_allclose(mean_weight(matrix, nodes) if len(nodes) else E, best)
        assert len(set(nodes)) == len(nodes) and vector.max() == 0
        assert_allclose(multiply(matrix, vector), value + vector, atol=1e-5)


@quick
@given(weights(4, 4, most=2))
def test_the_star_sums_all_powers_or_refuses_a_positive_circuit(a):
    if eigen(a).value > 0:
        with pytest.raises(ValueError, match="Every circuit must weigh 0 or less"):
            star(a)
    else:
        assert_array_equal(star(a), np.max([power(a, k) for k in range(5)], 0))


@quick
@given(weights(5, 3, 3), weights(5, 3), weights(3), st.booleans())
def test_both_scans_equal_a_plain_loop(a, b, start, driven):
    x, expected = start, []
    for matrix, vector in zip(a, b, strict=True):
        expected.append(x := np.maximum(np.max(matrix + x, 1), vector if driven else E))
    for associative in (False, True):
        assert_array_equal(iterate(a, b if driven else None, start=start, associative=associative), expected)


def test_both_scans_have_the_gradient_of_the_longest_path():
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(2, 4, 3, 3)), rng.normal(size=(2, 4, 3))
    a[:, :, 0, 1] = E

    def gradient(associative):
        last = lambda a, b: iterate(a, b, start=np.full(3, E), associative=associative)[-1, 0]
        return jax.jit(jax.vmap(jax.value_and_grad(last, (0, 1))))(a, b)

    (value, (da, db)), other = gradient(False), gradient(True)
    jax.tree.map(lambda x, y: assert_allclose(x, y, atol=1e-5), (value, (da, db)), other)
    assert_allclose(np.where(da == 1, a, 0).sum((1, 2, 3)) + (db * b).sum((1, 2)), value, atol=1e-5)


def test_a_loop_of_two_has_its_mean_as_eigenvalue_and_no_circuit_gives_no_nan():
    matrices = jnp.array([[[E, 2], [3, E]], [[E, E], [3, 1]], [[E, E], [3, E]]])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(lambda a: eigen(a).value)))(matrices)
    assert_array_equal(values, [2.5, 1, E])
    assert_array_equal(slopes, [[[0, 0.5], [0.5, 0]], [[0, 0], [0, 1]], np.zeros((2, 2))])
    slopes = jax.jit(jax.vmap(jax.jacrev(lambda a: eigen(a).vector)))(matrices)
    assert_array_equal(slopes[0, 0], [[0, 0.5], [-0.5, 0]])
    assert_array_equal(slopes[1:], 0)


def test_a_row_with_no_arc_has_gradient_zero():
    row = lambda t: multiply(jnp.array([[E, E], [1, E]]) + t, [t, t])
    assert_array_equal(row(1.0), [E, 3])
    assert_array_equal(jax.jit(jax.jacrev(row))(1.0), [0, 2])


def test_the_same_variable_on_two_equal_paths_has_gradient_one():
    def tied(t):
        t = 0.3 * t + 0.1  # which XLA may fuse
        diamond = [[E, E, E, E], [t, E, E, E], [t, E, E, E], [E, 1, 1, E]]
        return jnp.stack([add(t, t), multiply([[t, t]], [1, 1])[0], star(diamond)[3, 0], eigen([[t, E], [E, t]]).value])

    assert_allclose(jax.jit(jax.vmap(jax.jacrev(tied)))(jnp.linspace(0.1, 3, 101)), 0.3, rtol=1e-6)


def test_the_star_allows_rounding_and_is_infinite_past_a_positive_circuit_under_jit():
    assert_allclose(star([[E, E, -0.9], [0.3, E, E], [E, 0.6, E]])[:, 0], [0, 0.3, 0.9], atol=1e-6)
    result = jax.jit(star)(jnp.array([[E, E, E], [1, 1, E], [5, E, E]]))
    assert_array_equal(result, [[0, E, E], [np.inf, np.inf, E], [5, E, 0]])


def test_a_nan_is_not_lost_under_jit():
    a = jnp.array([[1.0, np.nan], [E, 0.0]])
    results = jax.jit(lambda a: [add(a, 5.0)[0, 1], add(5.0, a)[0, 1], multiply(a, a[0])[0], eigen(a).value])(a)
    assert np.all(np.isnan(results))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: add([1, 2], [[1, 2]]), r"a has shape \(2,\) and b has shape \(1, 2\)"),
        (lambda: multiply([[1, 2]], [1, 2, 3]), r"a has shape \(1, 2\) and b has shape \(3,\)"),
        (lambda: multiply([[1, np.nan]], [1, 2]), r"a\[0, 1\] must be .* nan"),
        (lambda: eigen([[1, 2], [np.inf, 0]]), r"matrix\[1, 0\] must be a finite number or -inf"),
        (lambda: eigen([[1, 2]]), "matrix must be a square matrix"),
        (lambda: power([[1]], -1), "exponent must be at least 0"),
        (lambda: star([[E, E, -1], [1, E, E], [E, 2, E]]), "circuit 0 -> 1 -> 2 -> 0 of matrix has weight 2"),
        (lambda: jax.grad(lambda t: star([[t]])[0, 0])(1.0), "circuit 0 -> 0 of matrix has weight 1"),
        (lambda: iterate([[1]], start=[0]), r"a has shape \(1, 1\). It needs \(steps, 1, 1\)"),
        (lambda: maxplus.iterate([[[1]]], [0], start=[0]), r"b has shape \(1,\). It needs \(1, 1\)"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
