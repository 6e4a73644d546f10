"""An appointment book, as the length of each slot."""

import numpy as np
from jax.typing import ArrayLike
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from jaxqueue import checks
from jaxqueue.engine.moments import critical_value
from jaxqueue.optimize import Optimum
from jaxqueue.plot import style


def schedule(gaps: Optimum | ArrayLike, *, service_mean: float | None = None, ax: Axes | None = None) -> Axes:
    """Draw each customer's slot as a bar that runs from that appointment to the next.

    Args:
        gaps: The times between appointments: `np.diff(appointments)`, or an optimum whose θ is the gaps.
            An optimum adds a 95% interval for each gap.
        service_mean: If given, marks how far into each slot a service of mean length would last.
        ax: Where to draw. By default, a new figure.

    Returns:
        The axes that were drawn on.

    Raises:
        ValueError: If `gaps` is not a flat list of times.

    Example:
        >>> import jaxqueue as jq
        >>> from matplotlib.figure import Figure
        >>> ax = jq.plot.schedule([10, 15, 12], service_mean=11, ax=Figure().subplots())
    """
    lengths = np.asarray(checks.nonnegative("gaps", gaps.theta if isinstance(gaps, Optimum) else gaps), float)
    if lengths.ndim != 1 or not lengths.size:
        raise ValueError("gaps must list the times between appointments, such as [10, 15, 12].")
    mean = None if service_mean is None else float(checks.positive("service_mean", service_mean, rank=0))
    ax, times, customers = style.axes(ax), np.r_[0, lengths.cumsum()], np.arange(1, len(lengths) + 2)
    color = style.line(0, 1)["color"]
    bars = ax.barh(customers[:-1], lengths, 0.6, times[:-1], color=color, alpha=0.25, label="slot")
    ax.plot(times, customers, "o", color=color, markersize=5, clip_on=False, label="appointment")
    labels = [f"{length:.4g}" if length >= 1000 else f"{length:.3g}" for length in lengths]
    if isinstance(gaps, Optimum):
        reach = critical_value(10**9) * np.asarray(gaps.stderr)
        labels = [f"{length:.4g} ± {error:.2g}" for length, error in zip(lengths, reach, strict=True)]
    if len(lengths) <= 30:
        ax.bar_label(bars, labels, padding=5, fontsize="small")
    if mean is not None:
        ax.hlines(customers, times, times + mean, color=color, linewidth=1.4, label="mean service")
    ax.yaxis.set_major_locator(MaxNLocator(20, integer=True))
    ax.set(xlabel="time from the first appointment", ylabel="customer", ylim=(len(customers) + 0.6, 0.4))
    ax.set_xlim(0, 1.12 * ax.get_xlim()[1])
    ax.legend(frameon=False, loc="lower left")
    return ax
