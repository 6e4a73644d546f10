"""A station's day: what comes in, who is there to meet it, and how the customers fare."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from jaxqueue import checks
from jaxqueue.caveats import Kind, of_kind
from jaxqueue.drivers import Result, derivatives
from jaxqueue.measures import ByPeriod
from jaxqueue.models import Station
from jaxqueue.plot import style

_PANELS = 4
_MOST_POINTS = 48  # beyond which bars would hide each other, and a band takes their place


def day(
    station: Station, *, within: float, paths: int = 4000, seed: int = 0, axes: Sequence[Axes] | None = None
) -> tuple[Axes, ...]:
    """Simulate a day, and draw its demand, staff, wait and service level, one above the other.

    The last two are of those who arrive in each period, with 95% intervals. A period in which nobody arrived has none.

    Args:
        station: A station with periods. Its classes are pooled.
        within: The service level is the share of arrivals who are served after a wait of at most this.
        paths: How many days to simulate.
        seed: One seed gives one picture.
        axes: Four axes to draw on. By default, a new figure.

    Returns:
        The four axes, from the top.

    Raises:
        TypeError: If `station` is no `Station`, or `axes` is not four axes.
        ValueError: If the station has no periods, or `within` is negative.

    Example:
        >>> import jaxqueue as jq
        >>> from matplotlib.figure import Figure
        >>> times = {"service": jq.Exponential(mean=0.7), "patience": jq.Exponential(mean=2.0)}
        >>> desk = jq.Station(arrival=jq.PoissonArrivals(rate=[2, 5, 3, 1]), servers=[2, 5, 2, 1], period=3.0, **times)
        >>> axes = jq.plot.day(desk, within=0.5, axes=Figure().subplots(4))
    """
    if not isinstance(station, Station):
        raise TypeError(f"day takes a jq.Station(...), not {station!r:.60}.")
    if station.period is None:
        raise ValueError("This station has no day to draw. Give it lists and period=, or period= and horizon=.")
    limit = float(checks.nonnegative("within", within, rank=0))
    if axes is not None and (np.shape(np.array(axes, object)) != (_PANELS,)):
        raise TypeError(f"axes must be four Matplotlib Axes, as from figure.subplots(4), not {axes!r:.60}.")
    given = None if axes is None else tuple(map(style.axes, axes))
    measures = {
        "wait": ByPeriod("wait"),
        "level": ByPeriod(lambda r: r.served & (r.wait <= limit)),
        "anyone": ByPeriod(lambda r: 1.0),  # which is 0 where nobody came
    }
    results = derivatives(lambda _: station, 0.0, measures, order=0, paths=paths, seed=seed)
    for caveat in of_kind(results["wait"].caveats, Kind.INFINITE_VARIANCE):
        warnings.warn(f"The bars on the wait cannot be trusted. {caveat}", RuntimeWarning, stacklevel=2)
    demand, staff, wait, level = panels = given or _new_panels()
    edges, expected = np.arange(station.periods + 1) * float(station.period), station._expected()
    assert expected is not None
    color = style.line(0, 1)["color"]
    for ax, heights in (
        (demand, expected.sum(0) / edges[1]),
        (staff, np.broadcast_to(station.servers, len(edges) - 1)),
    ):
        ax.stairs(heights, edges, color=color, fill=True, **style.BAND)
        ax.stairs(heights, edges, color=color, baseline=None, linewidth=1.6)
        ax.set_ylim(0, 1.1 * heights.max() or 1)
    for ax, name in ((wait, "wait"), (level, "level")):
        _estimates(ax, edges, results[name], results["anyone"].mean[0] > 0, color)
    labels = "arrival rate", "servers", "mean wait", f"served within {limit:g}"
    for ax, label in zip(panels, labels, strict=True):
        ax.set(ylabel=label, xlim=(0, edges[-1]))
    staff.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    wait.set_ylim(0, 1.05 * wait.get_ylim()[1])
    level.yaxis.set_major_formatter(PercentFormatter(1))
    level.set(ylim=(0, 1.05), xlabel=f"time of arrival (95% intervals, from {results['wait'].paths:,} days)")
    return panels


def _new_panels() -> tuple[Axes, ...]:
    from matplotlib import pyplot  # only here, since it picks a back end

    figure, panels = pyplot.subplots(_PANELS, sharex=True, figsize=(6.4, 6.8), layout="constrained")
    figure.align_ylabels()
    return tuple(map(style.axes, panels))


def _estimates(ax: Axes, edges: np.ndarray, result: Result, has_arrivals: np.ndarray, color: Any) -> None:
    mean, low, high = (np.where(has_arrivals, x, np.nan) for x in (result.mean[0], *result.interval()))
    ax.stairs(mean, edges, color=color, baseline=None, linewidth=1.6)
    if len(mean) <= _MOST_POINTS:
        middles = (edges[:-1] + edges[1:]) / 2
        ax.errorbar(middles, mean, high - mean, fmt="none", color="black", capsize=2.5, linewidth=1)
    else:
        ax.fill_between(np.repeat(edges, 2)[1:-1], np.repeat(low, 2), np.repeat(high, 2), color=color, **style.BAND)
    ax.grid(axis="y", alpha=0.3)
