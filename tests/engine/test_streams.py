import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.random import threefry_2x32
from scipy import stats

import jaxqueue as jq
from jaxqueue.distributions.random_bits import from_bits
from jaxqueue.engine.streams import Purpose, SobolStream, Stream, scramble, threefry


def uniforms(seed=0, purpose=Purpose.ESTIMATE, step=0, paths=20_000):
    return np.array(Stream.from_seed(seed, purpose, 3, paths).uniforms(jnp.int32(step)))


def test_threefry_gives_the_bits_of_jax():
    words = np.random.default_rng(0).integers(2**32, size=(2, 100), dtype=np.uint32)
    words[:, :2] = [0, 2**32 - 1]
    for key in words.T[:4]:
        np.testing.assert_array_equal(threefry(key, *words), threefry_2x32(key, words))


@pytest.mark.parametrize("x64", [False, True])
def test_the_extreme_bit_patterns_give_neither_0_nor_1(x64):
    with jax.enable_x64(x64):
        u = from_bits(jnp.asarray(np.r_[0:300, 2**32 - 300 : 2**32].astype(np.uint32)))
        assert np.all((u > 0) & (u < 1))
        for law in (jq.Exponential(mean=1.0), jq.LogNormal(mean=1.0, cv=2.0), jq.Weibull(mean=1.0, cv=2.0)):
            assert np.all(np.isfinite(jax.jit(jax.vmap(law._draw))(u)))


def test_a_draw_does_not_depend_on_the_other_paths():
    stream = Stream.from_seed(0, Purpose.ESTIMATE, 3).on(jnp.array([17, 5], jnp.uint32))
    np.testing.assert_array_equal(stream.uniforms(jnp.int32(0)), uniforms()[:, [17, 5]])


def test_inputs_steps_seeds_and_pilots_are_uniform_and_uncorrelated():
    rows = np.concatenate([uniforms(), uniforms(step=1), uniforms(seed=1), uniforms(purpose=Purpose.PILOT)])
    assert stats.kstest(rows.ravel(), "uniform").pvalue > 1e-4
    assert np.max(np.abs(np.corrcoef(rows) - np.eye(len(rows)))) < 4.5 / np.sqrt(rows.shape[1])


def test_a_table_holds_the_same_uniforms_and_the_spares_are_apart():
    stream, step = Stream.from_seed(0, Purpose.ESTIMATE, 3, 20_000), jnp.int32(5)
    np.testing.assert_array_equal(stream.table(step), stream.uniforms(step))
    rows = np.array([*stream.uniforms(step), stream.spare(0, step), stream.spare(1, step)])
    assert np.max(np.abs(np.corrcoef(rows) - np.eye(5))) < 4.5 / np.sqrt(20_000)


@pytest.mark.parametrize(("paths", "steps"), [(1, 0), (0, 1), (1, 1), (512, 0), (0, 2**16), (2**30, 0)])
def test_no_bit_foretells_a_bit_of_a_neighbour(paths, steps):
    path, step = (x.ravel() for x in np.mgrid[:512, :512].astype(np.uint32))
    key = Stream.from_seed(0, Purpose.ESTIMATE, 1).keys[0]
    words = scramble(key, path, step), scramble(key, path + np.uint32(paths), step + np.uint32(steps))
    here, there = (np.unpackbits(x.view(np.uint8)).reshape(-1, 32) * np.float32(2) - 1 for x in words)
    assert np.max(np.abs(here.T @ there)) < 4.7 * np.sqrt(len(path))


def test_a_net_is_unbiased_and_quieter_than_independent_paths():
    def mean(stream):
        u = np.concatenate([stream.uniforms(jnp.int32(step)) for step in range(2)])
        return u.max(0).mean()  # of six uniforms

    streams = [Stream.from_seed(seed, Purpose.ESTIMATE, 3, 256) for seed in range(200)]
    plain, net = np.array([[mean(stream), mean(SobolStream.over(stream, 2, 256))] for stream in streams]).T
    assert abs(net.mean() - 6 / 7) < 4.5 * stats.sem(net) < 0.002
    assert net.var() < plain.var() / 3
