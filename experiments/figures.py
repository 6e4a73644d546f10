"""Draw the docs' figures in the style of `jq.plot`."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from experiments.pages import DOCS
from jaxqueue.plot import style

EXACT: dict[str, Any] = {"color": "black", "linestyle": ":", "linewidth": 1.6, "zorder": 3}
_MARKERS = "osD^vPX<"


def grid(rows: int, columns: int, *, size: tuple[float, float], **options: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=size, layout="constrained")
    axes = figure.subplots(rows, columns, **options)
    for ax in figure.axes:
        style.axes(ax)
    return figure, axes


def estimates(ax: Axes, x: Any, mean: np.ndarray, stderr: np.ndarray, label: str, rank: int, count: int) -> None:
    """One line of `count`, with its 95% band."""
    line = style.line(rank, count)
    face = "white" if rank % 2 else line["color"]
    ax.plot(x, mean, label=label, marker=_MARKERS[rank], markersize=5, markerfacecolor=face, **line)
    ax.fill_between(x, mean - 1.96 * stderr, mean + 1.96 * stderr, color=line["color"], **style.BAND)


def save(figure: Figure, name: str) -> None:
    figure.savefig(DOCS / "figures" / f"{name}.png", dpi=110)
