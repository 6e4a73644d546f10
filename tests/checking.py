"""Compare estimates with exact values, in standard errors."""

import jax
import numpy as np

STANDARD_ERRORS = 4.5
# For an estimate with no variance, whose only errors are float32's and the oracle's.
ROUNDING = 2e-5


def assert_close(result, exact_by_order, max_stderr):
    """Each order is flagged unbiased, is precise enough to be wrong, and is within 4.5 standard errors.

    `exact_by_order` is a sequence from order 0, or a dict by order. `max_stderr` is one bound or one an order.
    """
    orders = exact_by_order if isinstance(exact_by_order, dict) else dict(enumerate(exact_by_order))
    assert orders, "There is nothing to compare."
    bounds = [max_stderr] * len(orders) if np.isscalar(max_stderr) else max_stderr
    for (order, exact), bound in zip(orders.items(), bounds, strict=True):
        stderr = _flat(result.stderr[order])
        assert result.unbiased[order], f"Order {order} is flagged as biased: {result.caveats}"
        assert np.all(stderr <= bound), f"Order {order} has standard errors {stderr}, above {bound}."
        assert not misses(result, order, exact), (
            f"Order {order} is {_flat(result.mean[order])} ± {stderr}, but should be {_flat(exact)}."
        )


def misses(result, order, exact):
    """Whether any entry of one order is further from its exact value than chance allows."""
    return _far(_flat(result.mean[order]), _flat(result.stderr[order]), _flat(exact))


def assert_mean_close(samples, exact, max_stderr):
    """The same check for independent samples along the first axis, such as `simulate` gives under `vmap`."""
    mean, stderr = _summary(samples)
    assert np.all(stderr <= max_stderr), f"The standard errors are {stderr}, above {max_stderr}."
    assert not mean_misses(samples, exact), f"The mean is {mean} ± {stderr}, but should be {exact}."


def mean_misses(samples, exact):
    return _far(*_summary(samples), np.asarray(exact))


def _summary(samples):
    samples = np.asarray(samples, float)
    return samples.mean(0), samples.std(0, ddof=1) / np.sqrt(len(samples))


def _far(mean, stderr, exact):
    assert np.all(np.isfinite([mean, stderr])) and np.all(np.isfinite(exact))
    return bool(np.any(np.abs(mean - exact) > STANDARD_ERRORS * stderr + ROUNDING * (1 + np.abs(exact))))


def _flat(tree):
    return np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(tree)])
