"""The report's charts, as inline SVG. No text from the log enters them: it stays in the HTML, which escapes it."""

import io
import re
from contextlib import AbstractContextManager

import matplotlib
import matplotlib.style
import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from jaxqueue.plot import style
from jaxqueue.report.chart_data import SHARES, Curve, Day, Days, Shape, Traffic, Waits
from jaxqueue.report.words import Unit, percent

INK = "#1d4e79"
_MODEL = {"color": INK, "linewidth": 2}
_OTHER = {"color": "black", "linewidth": 1.3, "linestyle": (0, (4, 2))}
_POINT = {"marker": "o", "linestyle": "", "color": "black", "markerfacecolor": "white", "zorder": 5, "clip_on": False}


def look() -> AbstractContextManager[None]:
    """The context to draw in. It sets aside the user's own Matplotlib settings, and keeps text as text."""
    own = {"svg.fonttype": "none", "svg.hashsalt": "jaxqueue", "font.size": 9.5, "axes.formatter.useoffset": False}
    return matplotlib.style.context(["default", own])


def curve(found: Curve, unit: Unit, xlabel: str) -> Axes:
    ax = _axes(xlabel, f"Average wait ({unit.name})")
    mean, reach = found.mean * unit.factor, found.reach * unit.factor
    ax.plot(found.at, mean, **_MODEL)
    ax.fill_between(found.at, mean - reach, mean + reach, color=INK, alpha=0.5, linewidth=0, label="Simulation error")
    if (ranges := found.log_range) is not None:
        low, high = ranges * unit.factor
        ax.fill_between(found.at, low, high, color=INK, label="Uncertainty of the log", **style.BAND)
    ax.plot(0, mean[found.at.index(0)], **_POINT)
    ticks = [at for at in found.at if at % 10 == 0]
    ax.set_xticks(ticks, [percent(at / 100) if at else "0" for at in ticks])
    return ax


def servers(found: Curve, now: int, unit: Unit) -> Axes:
    ax = _axes("Number of servers, and the wait", f"Average wait ({unit.name})")
    mean, reach = found.mean * unit.factor, found.reach * unit.factor
    ranges, label = (mean - reach, mean + reach), "Simulation error"
    if found.log_range is not None:
        ranges, label = found.log_range * unit.factor, "Uncertainty of the log"
    low, high = ranges
    ax.bar(found.at, np.nan_to_num(mean), 0.6, color=["#6f97bb" if at == now else "#bfd0e0" for at in found.at])
    ax.errorbar(found.at, (low + high) / 2, (high - low) / 2, fmt="none", color="black", capsize=4, label=label)
    # The figures stand under the bars: on top of a whisker they would be taken for its end.
    names = [f"{at} (as it is)" if at == now else str(at) for at in found.at]
    figures = ["overload" if np.isnan(wait) else unit(wait) for wait in found.mean]
    ax.set_xticks(found.at, [f"{name}\n{figure}" for name, figure in zip(names, figures, strict=True)])
    return ax


def traffic(found: Traffic, symbol: str | None) -> Axes:
    clock = Unit.suiting(found.edges[-1], symbol)
    per = Unit.suiting(3 * 60 / found.arriving.mean(), symbol)
    ax = _axes(_since(clock), f"Customers per {per.name.removesuffix('s')}")
    edges = found.edges * clock.factor
    ax.stairs(found.arriving / per.factor, edges, fill=True, color="#9db7cf", label="Arriving")
    ax.stairs(found.capacity / per.factor, edges, baseline=None, label="Could be served", **_OTHER)
    return ax


def waits(found: Waits, unit: Unit, symbol: str | None) -> Axes:
    clock = Unit.suiting(found.at[0] + found.at[-1], symbol) if found.timed else Unit(None)
    ax = _axes(_since(clock) if found.timed else "Customer, in order of arrival", f"Average wait ({unit.name})")
    at, known = found.at * clock.factor, ~np.isnan(found.mean)
    low, mean, high = (series[known] * unit.factor for series in (found.low, found.mean, found.high))
    ax.plot(at[known], mean, label="Model", marker="." if known.sum() == 1 else "", **_MODEL)
    ax.fill_between(at[known], low, high, color=INK, label="95% of repeats", **style.BAND)
    if found.observed is not None:
        ax.plot(at, found.observed * unit.factor, label="Log", markersize=5, **_POINT)
    if not found.timed:
        ax.locator_params("x", integer=True, min_n_ticks=1)
    return ax


def demand_and_staff(day: Day, symbol: str | None) -> Axes:
    ax, factor = _day_axes(day, symbol, "Arrivals in a period")
    ax.stairs(day.arrivals, day.edges * factor, fill=True, color="#9db7cf", label="Arriving")
    staff = ax.twinx()
    staff.stairs(day.servers, day.edges * factor, baseline=None, label="Servers", **_OTHER)
    staff.set(ylabel="Servers", ylim=(0, 1.05 * day.servers.max()))
    staff.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    staff.spines["top"].set_visible(False)
    return ax


def course(day: Day, name: str, unit: Unit, symbol: str | None) -> Axes:
    labels = {"wait": f"Average wait ({unit.name})", "abandoned": "Share who give up", "service_level": "Share in time"}
    found, (ax, factor) = day.courses[name], _day_axes(day, symbol, labels[name])
    at, scale = found.at * factor, unit.factor if name == "wait" else 1
    ax.plot(at, found.mean * scale, label="Model", **_MODEL)
    ax.fill_between(at, found.low * scale, found.high * scale, color=INK, label="95% of repeats", **style.BAND)
    if found.observed is not None:
        ax.plot(at, found.observed * scale, label="Log", markersize=5, **_POINT)
    if name != "wait":
        ax.yaxis.set_major_formatter(PercentFormatter(1))
    return ax


def days(found: Days, unit: Unit) -> Axes:
    ax = _axes(f"The model's wait ({unit.name})", f"The log's wait ({unit.name})")
    ax.plot(found.model * unit.factor, found.observed * unit.factor, label="A day", markersize=5, **_POINT)
    longest = 1.05 * np.nanmax([found.model, found.observed]) * unit.factor
    ax.plot([0, longest], [0, longest], label="Equal", **_OTHER)
    ax.set_xlim(left=0)
    return ax


def _day_axes(day: Day, symbol: str | None, ylabel: str) -> tuple[Axes, float]:
    """The axes, and the factor that turns the log's times into theirs."""
    if day.length is None:
        clock = Unit.suiting(day.edges[-1], symbol)
        return _axes(f"{clock.name.capitalize()} since the start", ylabel), clock.factor
    ax, minutes = _axes("Time of day", ylabel), 1440 / day.length
    span = float(np.ptp(day.edges)) * minutes
    step = next((step for step in (1, 2, 5, 10, 15, 30, 60, 120, 240, 360) if span / step <= 5), 720)
    ticks = np.arange(np.ceil(day.edges[0] * minutes / step) * step, day.edges[-1] * minutes + 1e-6, step).astype(int)
    ax.set_xticks(ticks, [f"{tick // 60 % 24:02}:{tick % 60:02}" for tick in ticks])
    return ax, minutes


def shape(found: Shape, symbol: str | None, what: str) -> Axes:
    # The last percent of a long tail would squeeze the rest into a corner.
    longest = max(times[int(0.99 * len(times))] for times in (found.model, found.observed) if times is not None)
    unit = Unit.suiting(longest / 2, symbol)
    ax = _axes(f"{what} ({unit.name})", "Share that are shorter")
    for times, label, line in ((found.model, "Model", _MODEL), (found.observed, "Log", _OTHER)):
        if times is not None:
            ax.plot(np.r_[0, times[0], times] * unit.factor, np.r_[0, 0, SHARES], label=label, **line)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.set(xlim=(0, 1.1 * longest * unit.factor or 1), ylim=(0, 1.02))
    return ax


def svg(ax: Axes, name: str, columns: int = 3) -> Markup:
    """Finishes a chart. Its ids start with `name`, since all charts share one page."""
    ax.set_ylim(bottom=0)
    figure, text = ax.figure, io.StringIO()
    assert isinstance(figure, Figure)
    figure.legend(
        loc="outside upper center", ncols=columns, frameon=False, fontsize=9, columnspacing=1, handlelength=1.6
    )
    figure.savefig(text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    body = re.sub(r"<style.*?</style>", "", text.getvalue().partition("<svg")[2].partition(">")[2], flags=re.DOTALL)
    body = re.sub(r'( id="|href="#|url\(#)', rf"\1{name}-", body)
    width, height = 72 * figure.get_size_inches()
    return Markup(f'<svg viewBox="0 0 {width:g} {height:g}" role="img" aria-labelledby="{name}">{body}')


def _axes(xlabel: str, ylabel: str) -> Axes:
    # As wide as a phone, so that the labels keep their size there.
    ax = style.axes(Figure(figsize=(3.8, 2.9), layout="constrained").subplots())
    ax.set(xlabel=xlabel, ylabel=ylabel, axisbelow=True)
    ax.grid(axis="y", color="0.9")
    return ax


def _since(clock: Unit) -> str:
    return f"{clock.name.capitalize()} since the first arrival"
