"""Gathers the answer, the charts and the log's facts, and fills in the template."""

from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from jaxqueue.cli.answers import Answer, overloaded
from jaxqueue.cli.report import charts, curves, day, shapes, words
from jaxqueue.cli.report.words import Unit
from jaxqueue.cli.scenario import Scenario
from jaxqueue.cli.terminal import count, estimate, missing_wait, spelled_out
from jaxqueue.engine.moments import critical_value


def render(scenario: Scenario, answer: Answer, source: Path | None) -> str:
    """The whole page. `source` is the log's file, of which the page tells the name and not the folder."""
    symbol = scenario.log.unit if scenario.log else None
    unit = Unit.suiting(answer["wait"]["mean"], symbol)
    staffing = curves.servers(scenario, answer)
    server_rows = [
        {
            "change": "One server more" if servers > scenario.servers else "One server fewer",
            "load": scenario.load * scenario.servers / servers,
            "wait": wait,
        }
        for servers, wait in zip(staffing.at[::-1], staffing.waits[::-1], strict=True)
        if servers != scenario.servers
    ]
    with charts.look():
        drawn = _charts(scenario, answer, staffing, unit, symbol)
    return _template().render(
        answer=answer,
        model=answer["model"],
        log=answer.get("log"),
        source=source and source.name,
        what_ifs=[*answer["what_if"], *server_rows],
        charts=drawn,
        time=unit,
        suited=lambda time: Unit.suiting(time, symbol)(time),
        critical=critical_value(answer["paths"]),
    )


def _charts(
    scenario: Scenario, answer: Answer, staffing: curves.Curve, unit: Unit, symbol: str | None
) -> dict[str, Markup]:
    speed, demand = curves.speed_and_demand(scenario, answer)
    drawn = {
        "speed": charts.curve(speed, unit, "Change in the time a service takes"),
        "demand": charts.curve(demand, unit, "Change in the rate of arrivals"),
        "servers": charts.servers(staffing, scenario.servers, unit),
        "services": charts.shape(shapes.services(scenario), symbol, "Service time"),
        "gaps": charts.shape(shapes.gaps(scenario), symbol, "Gap between arrivals"),
    }
    if scenario.log and (traffic := day.traffic(scenario.log)):
        drawn["traffic"] = charts.traffic(traffic, symbol)
    if waits := day.waits(scenario, answer["seed"]):
        drawn["waits"] = charts.waits(waits, unit, symbol)
    return {name: charts.svg(ax, name) for name, ax in drawn.items()}


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jaxqueue.cli.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=_shown,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(percent=words.percent, spans=words.spans, estimate=estimate, whole="{:,}".format)
    environment.filters.update(without_flags=words.without_flags, missing_wait=missing_wait)
    environment.globals.update(count=count, overloaded=overloaded)
    return environment.get_template("page.html")


def _shown(value: Any) -> Any:
    is_text = isinstance(value, str) and not isinstance(value, Markup)
    return spelled_out(value, but="\N{NO-BREAK SPACE}") if is_text else value
