"""A sweep's results against one or two of its parameters."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes

from jaxqueue import checks
from jaxqueue.calculus import monomials
from jaxqueue.drivers.sweep.grid import Sweep
from jaxqueue.engine.moments import critical_value
from jaxqueue.plot import style

Column = Float[np.ndarray, " settings"]

_MOST_CURVES = 10


def curves(sweep: Sweep, x: str | None = None, *, derivative: str | Sequence[str] = (), ax: Axes | None = None) -> Axes:
    """Draw a sweep against one parameter, with 95% intervals. Each value of the other parameters gets a curve.

    Args:
        sweep: From `jq.sweep` or `jq.Sweep.load`.
        x: The parameter on the horizontal axis, named as in `to_frame`. By default, the one with the most values.
        derivative: The parameters to differentiate in, such as `"mean"` or `("mean", "mean")`. By default, none.
        ax: Where to draw. By default, a new figure.

    Returns:
        The axes that were drawn on.

    Raises:
        ValueError: If a parameter is unknown, or there would be more than 10 curves.

    Example:
        >>> import jaxqueue as jq
        >>> def queue(mean):
        ...     return jq.Queue(arrival=jq.Exponential(mean=1.0), service=jq.Exponential(mean=mean), customers=8)
        >>> sweep = jq.sweep(queue, [0.5, 0.7, 0.9], jq.Last("wait"), order=1)
        >>> from matplotlib.figure import Figure
        >>> ax = jq.plot.curves(sweep, ax=Figure().subplots())
    """
    columns = _varying(sweep)
    x = _horizontal(x, columns)
    mean, stderr, label = _quantity(sweep, derivative)
    along, width = columns.pop(x), critical_value(sweep[0].paths)
    keys = [tuple(column[i] for column in columns.values()) for i in range(len(sweep))]
    if len(levels := sorted(set(keys))) > _MOST_CURVES:
        raise ValueError(f"That would be {len(levels):,} curves, and {_MOST_CURVES} can be told apart. Use heat_map.")
    ax = style.axes(ax)
    for rank, level in enumerate(levels):
        chosen = [i for i in np.argsort(along) if keys[i] == level]
        look, reach = style.line(rank, len(levels)), width * stderr[chosen]
        marker = "osD"[rank // 4] if len(chosen) <= 30 or len(levels) > 5 else ""  # the dashes repeat after five
        name = ", ".join(f"{value:g}" for value in level)
        ax.plot(along[chosen], mean[chosen], marker=marker, markersize=3.5, label=name or None, **look)
        ax.fill_between(along[chosen], mean[chosen] - reach, mean[chosen] + reach, color=look["color"], **style.BAND)
    ax.set(xlabel=style.literal(x), ylabel=f"{label}\nwith 95% intervals")
    if columns:
        ax.legend(frameon=False, handlelength=3.5, title=style.literal(", ".join(columns)))
    return ax


def heat_map(
    sweep: Sweep, x: str | None = None, *, derivative: str | Sequence[str] = (), ax: Axes | None = None
) -> Axes:
    """Draw a sweep in which two parameters vary, with a cell for each setting. Larger values are lighter.

    Args:
        sweep: From `jq.sweep` or `jq.Sweep.load`.
        x: The parameter on the horizontal axis, named as in `to_frame`. By default, the one with more values.
        derivative: The parameters to differentiate in, as for `curves`. By default, none.
        ax: Where to draw. By default, a new figure.

    Returns:
        The axes that were drawn on.

    Raises:
        ValueError: Unless exactly two parameters vary.

    Example:
        >>> import jaxqueue as jq
        >>> def queue(theta):
        ...     gap, service = jq.Exponential(mean=theta["gap"]), jq.Exponential(mean=theta["service"])
        ...     return jq.Queue(arrival=gap, service=service, customers=8)
        >>> thetas = {"gap": [1.0, 1.0, 2.0, 2.0], "service": [0.5, 0.7, 0.5, 0.7]}
        >>> sweep = jq.sweep(queue, thetas, jq.Last("wait"), order=0, paths=1000)
        >>> from matplotlib.figure import Figure
        >>> ax = jq.plot.heat_map(sweep, ax=Figure().subplots())
    """
    columns = _varying(sweep)
    if len(columns) != 2:
        raise ValueError(f"A heat map needs two parameters that vary, but there are {len(columns)}. Use curves.")
    x = _horizontal(x, columns)
    (y,) = set(columns) - {x}
    mean, stderr, label = _quantity(sweep, derivative)
    (xs, across), (ys, up) = (np.unique(columns[name], return_inverse=True) for name in (x, y))
    cells = np.ma.masked_all((len(ys), len(xs)))
    cells[up, across] = mean
    ax = style.axes(ax)
    mesh = ax.pcolormesh(xs, ys, cells, shading="nearest", cmap="viridis")
    ax.figure.colorbar(mesh, ax=ax, label=f"{label}\nstandard errors up to {stderr.max():.2g}")
    ax.set(xlabel=style.literal(x), ylabel=style.literal(y))
    for axis, values in ((ax.xaxis, xs), (ax.yaxis, ys)):
        if len(values) <= 10:
            axis.set_ticks(values, [f"{value:.4g}" for value in values])
    return ax


def _varying(sweep: Sweep) -> dict[str, Column]:
    if not isinstance(sweep, Sweep):
        raise TypeError(f"sweep must come from jq.sweep, but is {sweep!r:.60}.")
    values = np.transpose([result._parameters.flat for result in sweep])
    columns = {name: column for name, column in zip(sweep[0]._parameters.names, values, strict=True) if np.ptp(column)}
    if not columns:
        raise ValueError("No parameter varies in this sweep, so there is nothing to draw. Print it instead.")
    return columns


def _horizontal(x: str | None, columns: dict[str, Column]) -> str:
    return checks.one_of("parameter", x or max(columns, key=lambda name: len(set(columns[name]))), columns)


def _quantity(sweep: Sweep, derivative: str | Sequence[str]) -> tuple[Column, Column, str]:
    """One derivative's estimates, their standard errors, and its label."""
    names, chosen = sweep[0]._parameters.names, [derivative] if isinstance(derivative, str) else derivative
    if not isinstance(chosen, Sequence):
        raise TypeError(f"derivative must name parameters, as in {(names[0],) * 2}, not {derivative!r:.60}.")
    partial = sorted(names.index(checks.one_of("parameter", name, names)) for name in chosen)
    if (order := len(partial)) >= len(sweep.mean):
        raise ValueError(f"The sweep stops at order {len(sweep.mean) - 1}. Run it with order={order}.")
    if np.ndim(sweep.mean[0]) > 1:
        raise ValueError("The measure has several entries at each setting. Sweep one number, or plot to_frame().")
    place = [list(one) for one in monomials.distinct(len(names), order)].index(partial)
    mean, stderr = np.transpose([[part[order][place] for part in result._summary] for result in sweep])
    label = sweep[0]._title + f", derivative in {', '.join(chosen)}" * bool(order)
    return mean, stderr, style.literal(label + " (biased)" * (not sweep.unbiased[order]))
