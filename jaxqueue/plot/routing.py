"""A drawing of a network with routing: its stations, their loads, and where customers go."""

import textwrap
from collections import Counter

import matplotlib
import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch

from jaxqueue.models import QueueingNetwork
from jaxqueue.plot import style

_MOST_STATIONS = 24
_ACROSS = 6  # stations in a row of the drawing, before a long chain turns back


def network(model: QueueingNetwork, *, ax: Axes | None = None) -> Axes:
    """Draw a network's stations with their loads, and on each arrow the share of a station's customers who take it.

    The busiest station has a heavy outline. A closed network's loads depend on its queues, so only
    `jq.planning.analyze_network(model).draw(...)` shows them.

    Args:
        model: A `QueueingNetwork` of up to 24 stations.
        ax: The axes to draw on. By default, new ones.

    Returns:
        The axes.

    Raises:
        TypeError: If `model` is another kind of model.
        ValueError: If it has too many stations to draw.

    Example:
        >>> import jaxqueue as jq
        >>> desk = {"arrivals": [jq.PoissonArrivals(rate=0.3)], "services": [jq.Exponential(mean=1.0)]}
        >>> ax = jq.plot.network(jq.QueueingNetwork(**desk, routing=[[0.5]]))
    """
    if not isinstance(model, QueueingNetwork):
        raise TypeError(f"model must be a jq.QueueingNetwork, not {model!r:.60}.")
    flow, load, _ = model.traffic() if model._layout.entries else (None, None, None)
    return draw(model, None if flow is None else np.asarray(flow), None if load is None else np.asarray(load), ax)


def draw(
    model: QueueingNetwork,
    flows: Float[np.ndarray, " classes"] | None,
    loads: Float[np.ndarray, " stations"] | None,
    ax: Axes | None,
    word: str = "load",
    may_resize: bool = False,
) -> Axes:
    if (count := len(model._layout.servers)) > _MOST_STATIONS:
        raise ValueError(f"A drawing takes up to {_MOST_STATIONS} stations, and this network has {count}.")
    layout, is_new, ax = model._layout, ax is None or may_resize, style.axes(ax)
    at, routing = layout.membership.astype(float), np.asarray(model.routing)
    weights = at * (1.0 if flows is None else np.maximum(flows, 1e-300))
    shares = weights @ routing @ at.T / weights.sum(1, keepdims=True)
    fed = at @ np.asarray(model._outside())
    places = _places(shares, np.flatnonzero(fed if fed.any() else at @ layout.start))
    if is_new:
        _fit(ax, places)
    boxes = []
    for i, (name, size) in enumerate(zip(layout.station_names, layout.servers, strict=True)):
        title = f"station {name}" if name.isdigit() else textwrap.fill(name, 14, max_lines=2, placeholder="…")
        lines = [title, *[f"{size} servers"] * (size > 1), *([] if loads is None else [f"{word} {loads[i]:.0%}"])]
        shade = matplotlib.colormaps["YlOrRd"](0.0 if loads is None else 0.55 * min(loads[i], 1) ** 2)
        box = {
            "boxstyle": "round,pad=0.5",
            "facecolor": shade,
            "linewidth": 2.8 if loads is not None and i == loads.argmax() else 0.9,
        }
        (x, y), text = places[i], style.literal("\n".join(lines))
        boxes.append(ax.text(x, y, text, ha="center", va="center", bbox=box).get_bbox_patch())

    def arrow(start: np.ndarray, end: np.ndarray, label: str, bend: float, at: float = 0.5, **ends: object) -> None:
        line = {"arrowstyle": "-|>", "mutation_scale": 13, "color": "0.25", "connectionstyle": f"arc3,rad={bend}"}
        # In front of the boxes, so that they have their sizes by the time that the arrow is cut to them.
        ax.add_artist(FancyArrowPatch(tuple(start), tuple(end), zorder=4, **line, **ends))  # pyright: ignore[reportArgumentType]
        x, y = start + at * (end - start) + 2 * at * (1 - at) * bend * (end - start)[::-1] * [1, -1]
        backing = {"facecolor": "white", "linewidth": 0, "pad": 1}
        ax.text(x, y, label, ha="center", va="center", size=8.5, zorder=5, bbox=backing)

    for i, j in zip(*np.nonzero(shares), strict=True):
        label = "" if flows is None and at[i].sum() > 1 else f"{shares[i, j]:.0%}"
        if i == j:
            arrow(
                places[i] + [0.1, 0.12],
                places[i] + [-0.1, 0.12],
                f"{label} again",
                2.2,
                patchA=boxes[i],
                patchB=boxes[i],
            )
        else:
            distance = np.hypot(*(places[j] - places[i]))
            bend = 0.9 / distance if distance > 1.9 else 0.35 if shares[j, i] else 0.0
            arrow(places[i], places[j], label, bend, patchA=boxes[i], patchB=boxes[j])
    for i, (rate, leaving) in enumerate(zip(fed, 1 - shares.sum(1), strict=True)):
        if rate:
            arrow(places[i] + [-0.5, 0.42], places[i], f"arrive at {rate:.3g}", 0.0, -0.12, patchB=boxes[i])
        if leaving > 1e-6:
            arrow(places[i], places[i] + [0.22, -0.45], f"{leaving:.0%} leave", 0.0, 1.1, patchA=boxes[i])
    (left, bottom), (right, top) = places.min(0), places.max(0)
    ax.set(xlim=(left - 0.9, right + 0.6), ylim=(bottom - 0.65, top + 0.65), aspect="equal")
    ax.set_axis_off()
    return ax


def _fit(ax: Axes, places: Float[np.ndarray, "stations 2"]) -> None:
    """Give the figure the size at which the boxes have room."""
    ax.get_figure(root=True).set_size_inches(*(np.ptp(places, axis=0) + np.array([1.5, 1.3])) * 2)  # pyright: ignore[reportOptionalMemberAccess]


def _places(shares: Float[np.ndarray, "stations stations"], firsts: np.ndarray) -> Float[np.ndarray, "stations 2"]:
    """A column for each number of steps from where customers begin."""
    from scipy.sparse import csgraph

    depths = csgraph.shortest_path(shares > 0, unweighted=True, indices=firsts).min(0).astype(int)
    heights, seen, places = Counter(depths), Counter(), []
    for depth in depths:
        band, column = divmod(depth, _ACROSS)
        height = (heights[depth] - 1) / 2 - seen[depth] - band * (max(heights.values()) + 0.2)
        places.append([_ACROSS - 1 - column if band % 2 else column, 1.15 * height])
        seen[depth] += 1
    return np.array(places, float)
