"""Fills in the HTML templates. A page is one file that loads nothing, and all text in it is escaped."""

from typing import Any

import jinja2
from markupsafe import Markup

from jaxqueue.engine.moments import critical_value
from jaxqueue.report import words
from jaxqueue.report.chart_data import Figures
from jaxqueue.report.document import Document, Table
from jaxqueue.report.words import Unit, count, estimate, missing_wait, overloaded, spelled_out


def fragment(document: Document) -> str:
    """For a notebook, which has styles of its own."""
    return _template("document.html").render(document=document, styled=False)


def of_document(document: Document, title: str) -> str:
    return _template("page.html").render(parts=["document.html"], title=title, document=document, styled=True)


def of_staffing(document: Document, title: str, plan: dict[str, Any]) -> str:
    if len(plan["periods"]) == 1:
        return of_document(document, title)
    from jaxqueue.report import charts, staffing_charts  # They load Matplotlib.

    with charts.look():
        axes = {"servers": staffing_charts.servers(plan), "achieved": staffing_charts.achieved(plan)}
        drawn = {name: charts.svg(ax, name, columns=4) for name, ax in axes.items()}
    captions = {
        "servers": ("How many, and when", "Work that arrives in one period is partly done in the next."),
        "achieved": (
            "What each staffing achieves",
            "By simulation of the whole day, for those who call in each period.",
        ),
    }
    return _template("page.html").render(
        parts=["document.html"], title=title, document=document, styled=True, charts=drawn, captions=captions
    )


def of_analysis(
    answer: dict[str, Any], figures: Figures, source: str | None, tables: dict[str, Table], failure: str | None
) -> str:
    """The page with charts. `answer` is the analysis as plain data, and `source` the name of the log's file.

    `tables` describe the log and judge the model, and `failure` says what the model gets wrong.
    """
    model, log, staffing = answer["model"], answer.get("log"), figures.servers
    symbol = log["unit"] if log else None
    unit = Unit.suiting(answer["wait"]["mean"], symbol)
    shares = {
        "abandoned": "Give up" if "patience" in model else None,
        "blocked": "No room",
        "service_level": f"Within {words.figure(answer.get('within', 0))} {symbol or ''}".rstrip(),
    }
    server_rows = [
        {
            "change": "One server more" if servers > model["servers"] else "One server fewer",
            "load": model["load"] * model["servers"] / servers,
            "wait": wait,
        }
        for servers, wait in (zip(staffing.at[::-1], staffing.waits[::-1], strict=True) if staffing else ())
        if servers != model["servers"]
    ]
    return _template("page.html").render(
        parts=["answer.html", "evidence.html"],
        title="Queue report" + (f": {source}" if source else ""),
        answer=answer,
        tables=tables,
        failure=failure,
        shares={name: title for name, title in shares.items() if title and name in answer},
        is_station=staffing is None,
        wait=answer["wait"],
        model=model,
        log=log,
        source=source or "a log",
        what_ifs=[*answer["what_if"], *server_rows],
        charts=_charts(figures, model["servers"], unit, symbol),
        time=unit,
        suited=lambda time: Unit.suiting(time, symbol)(time),
        critical=critical_value(answer["paths"]),
    )


def _charts(figures: Figures, servers: int, unit: Unit, symbol: str | None) -> dict[str, Markup]:
    from jaxqueue.report import charts  # It loads Matplotlib, which a page of tables does not need.

    with charts.look():
        drawn = {
            "speed": charts.curve(figures.speed, unit, "Change in the time a service takes"),
            "demand": charts.curve(figures.demand, unit, "Change in the rate of arrivals"),
        }
        if figures.servers:
            drawn["servers"] = charts.servers(figures.servers, servers, unit)
        if figures.services:
            drawn["services"] = charts.shape(figures.services, symbol, "Service time")
        if figures.gaps:
            drawn["gaps"] = charts.shape(figures.gaps, symbol, "Gap between arrivals")
        if day := figures.day:
            drawn["staff"] = charts.demand_and_staff(day, symbol)
            drawn |= {name: charts.course(day, name, unit, symbol) for name in day.courses}
            drawn |= {"days": charts.days(day.days, unit)} if day.days else {}
        if figures.traffic:
            drawn["traffic"] = charts.traffic(figures.traffic, symbol)
        if figures.waits:
            drawn["waits"] = charts.waits(figures.waits, unit, symbol)
        return {name: charts.svg(ax, name) for name, ax in drawn.items()}


def _template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jaxqueue.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=_shown,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(percent=words.percent, spans=words.spans, estimate=estimate, whole="{:,}".format)
    environment.filters.update(without_flags=words.without_flags, missing_wait=missing_wait)
    environment.globals.update(count=count, overloaded=overloaded)
    return environment.get_template(name)


def _shown(value: Any) -> Any:
    is_text = isinstance(value, str) and not isinstance(value, Markup)
    return spelled_out(value, but="\N{NO-BREAK SPACE}") if is_text else value
