"""Simulates what the charts of a station's report show: the wait under changes, and the course of the day."""

from __future__ import annotations

from typing import Any

import numpy as np

from jaxqueue.logs.fitting import description
from jaxqueue.logs.fitting.visits import name_of
from jaxqueue.planning import figures, waits
from jaxqueue.planning.analysis import outcomes
from jaxqueue.planning.analysis.station_scenario import StationScenario
from jaxqueue.planning.answer import plain
from jaxqueue.planning.scenario import AS_IT_IS, Stretch
from jaxqueue.report.chart_data import Course, Curve, Day, Days, Figures

_PERCENTS = [-20, -10, 0, 10, 20]


def simulate(scenario: StationScenario, answer: dict[str, Any]) -> Figures:
    """`answer` is the analysis as plain data. Its what-ifs are points of the curves already."""
    now, paths, fit = answer["wait"], answer["paths"], scenario.fit

    def wait(stretch: Stretch) -> dict[str, Any] | None:
        means = [mean * stretch[name] for name, mean in scenario.means.items()]
        for known in ({**answer["model"], "wait": now}, *answer["what_if"]):
            if np.allclose([known[name] for name in scenario.means], means, atol=0):
                return known["wait"]
        if not (
            results := outcomes.simulate(scenario, stretch, answer.get("within"), paths=paths, seed=answer["seed"])
        ):
            return None
        found = waits.wait_in(results["wait"])
        if "log_range" not in now:
            return plain(found)
        low, high = (end / (now["mean"] or 1) for end in now["log_range"])
        return plain(found.ranged((low, high)))

    speed = [wait(AS_IT_IS | {"service_mean": 1 + percent / 100}) for percent in _PERCENTS]
    demand = [wait(AS_IT_IS | {"arrival_mean": 1 / (1 + percent / 100)}) for percent in _PERCENTS]
    services = figures.shape(fit.service, fit.service.trend.times, None) if fit and scenario.mirrors_log else None
    day = _day(scenario, answer) if scenario.arrivals is not None and len(scenario.starts) > 1 else None
    return Figures(
        Curve(_PERCENTS, speed, paths), Curve(_PERCENTS, demand, paths), None, services, None, None, None, day
    )


def _day(scenario: StationScenario, answer: dict[str, Any]) -> Day:
    """With a log, the model's periods are pooled into the log's hours."""
    fit, period = scenario.fit, scenario.facts.period
    assert scenario.arrivals is not None and period is not None
    runs = outcomes.runs_of(scenario, answer.get("within", 0.0), answer["seed"])
    is_open = np.flatnonzero(scenario.arrivals.any(0))
    shown = np.arange(is_open[0], is_open[-1] + 1)
    step, rows, observed = period, shown, {}
    if fit:
        step = answer["observed"]["step"]
        rows = description.rows_of(fit.grid, step)[shown]
        observed = {one["name"]: one for one in answer["observed"]["by_hour"]} if scenario.mirrors_log else {}
    steps, first = np.unique(rows, return_index=True)
    day = fit.visits.day if fit else None
    pooled = type(runs)(*(np.add.reduceat(one[:, shown], first, axis=1) for one in runs.sum(1, 3)))
    # A row with only a few customers in all would take up the chart with its noise.
    is_shown = pooled.arrivals.mean(0) >= 0.03 * pooled.arrivals.mean()

    def course(name: str) -> Course:
        each = np.ma.masked_invalid(pooled.figure(name)[:, is_shown])
        low, high = np.array(
            [np.quantile(one.compressed() if one.count() else [np.nan], [0.025, 0.975]) for one in each.T]
        ).T
        own = [observed.get(name_of(one * step, day), {}).get(name) for one in steps[is_shown]]
        mean = pooled.sum(0).figure(name)[is_shown]
        return Course((steps[is_shown] + 0.5) * step, mean, low, high, np.array(own, float) if observed else None)

    names = ["wait", *["abandoned"] * ("patience" in answer["model"]), *["service_level"] * ("within" in answer)]
    days = None
    if fit and scenario.mirrors_log and len(fit.rates) >= 5 and answer["log"]["observed_wait"]:
        days = Days(runs.sum(0, 2, 3).figure("wait"), fit.daily_waits())
    return Day(
        edges=(fit.grid.start if fit else 0.0) + period * np.r_[shown, shown[-1] + 1],
        length=day,
        arrivals=np.array([answer["periods"][i]["arrivals"] for i in shown]),
        servers=np.array([answer["periods"][i]["servers"] for i in shown]),
        courses={name: course(name) for name in names},
        days=days,
    )
