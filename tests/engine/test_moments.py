import jax.numpy as jnp
import numpy as np
import pytest

from jaxqueue.engine.moments import BlockMoments, Tally, of_block

LANES = 64


def tally(rows, cross=False):
    """The lanes past the last path hold NaN, which must not leak."""
    padded = np.pad(rows, [(0, 0), (0, -rows.shape[1] % LANES)], constant_values=np.nan)
    blocks = np.split(padded, padded.shape[1] // LANES, axis=1)
    parts = [of_block(jnp.asarray(block), ~np.isnan(block[0]), cross) for block in blocks]
    counts = np.array([np.sum(~np.isnan(block[0])) for block in blocks])
    return Tally.of(BlockMoments(*map(np.stack, zip(*parts, strict=True))), counts)


@pytest.mark.parametrize("cross", [False, True])
@pytest.mark.parametrize("centre", [0.0, 1e6])
def test_merged_blocks_give_the_moments_of_all_the_paths(cross, centre):
    rows = np.random.default_rng(0).normal(centre, size=(3, 300)).astype(np.float32)
    merged = tally(rows[:, :101], cross).merge(tally(rows[:, 101:], cross))
    covariance = np.cov(rows.astype(float)) / 300
    assert merged.paths == 300
    np.testing.assert_allclose(merged.mean, rows.astype(float).mean(1), rtol=0, atol=1e-6)
    np.testing.assert_allclose(merged.stderr, np.sqrt(np.diag(covariance)), rtol=1e-5)
    np.testing.assert_allclose(merged.covariance, covariance if cross else np.diag(covariance), atol=1e-8)


def test_equal_paths_have_exactly_no_variance():
    result = tally(np.full((1, 150), 0.1, np.float32))
    assert result.mean[0] == np.float32(0.1) and result.stderr[0] == 0


def test_one_outlier_holds_most_of_the_variance():
    rows = np.random.default_rng(0).normal(size=(2, 200)).astype(np.float32)
    rows[0, 77] = 1000
    outlying, plain = tally(rows).peak_share
    assert outlying > 0.9 and plain < 0.1
