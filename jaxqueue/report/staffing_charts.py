"""The charts of a staffing plan, from its plain data."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from jaxqueue.plot import style
from jaxqueue.report.charts import INK

# Each staffing: its key in a period, and how it is drawn.
_STAFFINGS = {
    "": {"label": "Plan", "color": INK, "linewidth": 2},
    "erlang_c": {"label": "Erlang C", "color": "#b4530a", "linewidth": 1.2, "linestyle": (0, (3, 1.5))},
    "roster": {"label": "Roster", "color": "#2d7a4b", "linewidth": 1.2, "linestyle": (0, (1, 1))},
}
_FIGURES = {
    "service_level": ("Service level", "share"),
    "wait": ("Average wait (s)", "max_wait"),
    "abandoned": ("Share who abandon", "max_abandoned"),
    "occupancy": ("Occupancy", "max_occupancy"),
}


def servers(plan: dict[str, Any]) -> Axes:
    ax, periods = _axes(plan, "Servers"), plan["periods"]
    load = [period["calls"] * period["handling"] / plan["model"]["period"] for period in periods]
    ax.stairs(load, fill=True, color="#d5e0ea", label="Work that arrives")
    for rows, look in _staffings(plan):
        ax.stairs([row["servers"] for row in rows], baseline=None, **look)
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    return ax


def achieved(plan: dict[str, Any]) -> Axes:
    name = plan["what_if"][0]["figure"]
    label, target = _FIGURES[name]
    ax, has_calls = _axes(plan, label), np.array([period["calls"] > 0 for period in plan["periods"]])
    for rows, look in _staffings(plan):
        ax.stairs(np.where(has_calls, [row[name]["mean"] for row in rows], np.nan), baseline=None, **look)
    ax.axhline(plan["targets"][target], color="black", linewidth=0.7, label="Target")
    if name != "wait":
        ax.yaxis.set_major_formatter(PercentFormatter(1))
    return ax


def _staffings(plan: dict[str, Any]) -> list[tuple[list[dict[str, Any]], dict[str, Any]]]:
    periods = plan["periods"]
    kept = {key: look for key, look in _STAFFINGS.items() if not key or periods[0].get(key)}
    thin = 0.6 if len(periods) > 100 else 1.0
    return [
        ([p.get(key, p) for p in periods], look | {"linewidth": thin * look["linewidth"]}) for key, look in kept.items()
    ]


def _axes(plan: dict[str, Any], ylabel: str) -> Axes:
    """The labels of periods are our own spellings of times, and never the file's text."""
    ax = style.axes(Figure(figsize=(7.2, 2.9), layout="constrained").subplots())
    labels = [period["start"] for period in plan["periods"]]
    days = [label.rpartition(" ")[0] for label in labels]
    ticks = [i for i, day in enumerate(days) if not i or day != days[i - 1]]
    ticks = ticks if len(ticks) > 2 else list(range(len(labels)))
    ticks = ticks[:: -(-len(ticks) // (7 if days[0] else 12))]
    ax.set_xticks(ticks, [labels[i].replace(" ", "\n") for i in ticks])
    ax.set(ylabel=ylabel, xlim=(0, len(labels)), axisbelow=True)
    ax.grid(axis="y", color="0.9")
    return ax
