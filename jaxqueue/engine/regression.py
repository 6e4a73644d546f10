"""Take the control variates out of an estimate, without bias.

The paths fall into two folds. Each is corrected with coefficients fitted on the other, which are therefore
independent of it. So the correction has mean zero, and the spread of what remains is an honest error.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxqueue.engine.moments import Tally

_PATHS_A_CONTROL = 12  # with fewer in a fold, the fit adds more noise than it removes


@np.errstate(invalid="ignore", over="ignore")
def corrected(folds: Sequence[Tally], rows: int) -> Tally:
    """The first `rows` rows of two folds, less their regression on the other rows. Any leading axes are settings."""
    # A control may overflow where no estimate does, and then none is used.
    is_finite = np.all([np.isfinite(fold.squares).all((-2, -1)) for fold in folds], 0)
    first, second = (
        _less(fold, _coefficients(other, rows, is_finite)) for fold, other in zip(folds, folds[::-1], strict=True)
    )
    return first.merge(second)


def _coefficients(fold: Tally, rows: int, is_finite: Any) -> Float[np.ndarray, "... rows controls"]:
    squares = np.where(np.asarray(is_finite)[..., None, None], fold.squares, 0.0)
    gram, products = squares[..., rows:, rows:], squares[..., rows:, :rows]
    if fold.paths < _PATHS_A_CONTROL * gram.shape[-1]:
        return np.zeros_like(products.mT)
    # A control may be constant but for rounding, like the squared deviation of a two-point law, and then its
    # mean is not zero on its own scale. Others are multiples of each other, which the cut-off sees.
    usable = (np.abs(fold.mean) < 6 * fold.stderr)[..., rows:] & np.asarray(is_finite)[..., None]
    scale = np.sqrt(np.where(usable, fold.diagonal[..., rows:], np.inf))[..., None]
    sizes, axes = np.linalg.eigh(gram / scale / scale.mT)
    inverses = np.divide(1, sizes, out=np.zeros_like(sizes), where=sizes > 1e-5 * sizes[..., -1:])
    return (axes @ (inverses[..., None] * (axes.mT @ (products / scale))) / scale).mT


def _less(fold: Tally, coefficients: Float[np.ndarray, "... rows controls"]) -> Tally:
    rows, is_used = coefficients.shape[-2], np.asarray(coefficients.any((-2, -1)))[..., None]
    transform = np.concatenate([np.broadcast_to(np.eye(rows), (*coefficients.shape[:-1], rows)), -coefficients], -1)
    before, squares = fold.diagonal[..., :rows], transform @ fold.squares @ transform.mT
    # Rounding must not pass for a perfect fit.
    squares += np.eye(rows) * (1e-5 * before - np.minimum(np.diagonal(squares, 0, -2, -1), 0))[..., None]
    squares = np.where(is_used[..., None], squares, fold.squares[..., :rows, :rows])
    mean = np.where(is_used, (transform @ fold.mean[..., None])[..., 0], fold.mean[..., :rows])
    kept = np.diagonal(squares, 0, -2, -1) / np.maximum(before, np.finfo(float).tiny)
    return Tally(fold.paths, mean, squares, fold.peak[..., :rows] * kept)
