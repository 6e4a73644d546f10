"""A Taylor series beside direct simulation."""

import warnings

import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Float
from matplotlib.axes import Axes

from jaxqueue import checks
from jaxqueue.drivers.derivatives import derivatives
from jaxqueue.drivers.taylor import TaylorSeries, is_scalar
from jaxqueue.engine.moments import critical_value
from jaxqueue.plot import style

_CHECKS = 9  # the most points that are simulated directly
_FEWEST_PATHS = 4096  # a series may be exact from two paths, but a simulation is not


def series(series: TaylorSeries, thetas: ArrayLike | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw each order of a series with its 95% band, and direct simulations to judge them by.

    The bands show sampling error alone. The simulations take another seed, and at least as many paths.

    Args:
        series: From `jq.taylor`, for one number θ and a measure that is one number.
        thetas: The curves span these, and up to nine of them are simulated. By default, all of [0, 1] for
            a probability, and otherwise from half of θ₀ to one and a half times it.
        ax: Where to draw. By default, a new figure.

    Returns:
        The axes that were drawn on.

    Raises:
        TypeError: If `series` does not come from `jq.taylor`.
        ValueError: If θ or the measure is more than one number.

    Example:
        >>> import jaxqueue as jq
        >>> def queue(service):  # the waits are 0, 0.5, 1 and 1.5
        ...     gap = jq.Deterministic(value=1.0)
        ...     return jq.Queue(arrival=gap, service=jq.Deterministic(value=service), customers=4)
        >>> series = jq.taylor(queue, 1.5, jq.Last("wait"), order=1, paths=100)
        >>> from matplotlib.figure import Figure
        >>> ax = jq.plot.series(series, [1.25, 2.0], ax=Figure().subplots())
    """
    if not isinstance(series, TaylorSeries):
        raise TypeError(f"series must come from jq.taylor, but is {series!r:.60}.")
    if not is_scalar(series.derivatives._parameters) or np.ndim(series.derivatives.mean[0]):
        raise ValueError("This plot needs theta0 and the measure to be one number each. Expand in one at a time.")
    points = _points(series, thetas)
    series(points)  # warns, once, of any that lie outside the domain
    ax, width = style.axes(ax), critical_value(series.derivatives.paths)
    paths = max(series.derivatives.paths, _FEWEST_PATHS)
    grid, orders = np.linspace(points[0], points[-1], 201), range(min(1, series.order), series.order + 1)
    for order in orders:
        mean, stderr, _ = series._evaluate(grid[:, None], order)
        look = style.line(series.order - order, len(orders))
        ax.plot(grid, mean, label=f"order {order}{'' if series.derivatives.unbiased[order] else ' (biased)'}", **look)
        ax.fill_between(grid, mean - width * stderr, mean + width * stderr, color=look["color"], **style.BAND)
    at, mean, stderr = _simulate(series, points, paths)
    ax.errorbar(at, mean, critical_value(paths) * stderr, label="direct simulation", **style.POINTS)
    ax.axvline(series.theta0, color="0.7", linewidth=0.8, zorder=0)
    ax.set(xlabel=f"θ (expanded about {series.theta0:g})", ylabel=style.literal(f"mean of {series._source[1]!r}"))
    ax.legend(frameon=False, handlelength=3.5, title="with 95% intervals")
    return ax


def _points(series: TaylorSeries, thetas: ArrayLike | None) -> Float[np.ndarray, " points"]:
    if thetas is None:
        centre, known = series.theta0, series._domain
        if known and known.has_low:
            return np.linspace(0, known.high, _CHECKS)
        if centre == 0:
            raise ValueError("A series about 0 has no natural range. Pass thetas, such as np.linspace(0, 1, 9).")
        low, high = sorted((centre / 2, 1.5 * centre))
        return np.linspace(low, min(high, known.high) if known else high, _CHECKS)
    points = np.unique(checks.array("thetas", thetas))
    if len(points) < 2:
        raise ValueError("thetas must hold at least two different numbers.")
    return points[np.linspace(0, len(points) - 1, min(len(points), _CHECKS)).round().astype(int)]


def _simulate(
    series: TaylorSeries, points: Float[np.ndarray, " points"], paths: int
) -> Float[np.ndarray, "3 simulated"]:
    (model, measure, seed), rows = series._source, []
    for theta in points:
        try:
            result = derivatives(model, theta, measure, order=0, paths=paths, seed=seed ^ 1)
            rows.append((theta, result.mean[0], result.stderr[0]))
        except ValueError as error:  # such as an overloaded queue
            warnings.warn(f"There is no direct simulation at theta = {theta:g}. {error}", stacklevel=3)
    return np.reshape(rows, (-1, 3)).T
