"""The answer of `staff`."""

import os
from dataclasses import dataclass, field
from pathlib import Path

from jaxqueue.files import csv_file
from jaxqueue.planning import arguments
from jaxqueue.planning.answer import OPTIONAL, Answer, Estimate, document_of
from jaxqueue.planning.staffing.outcome import Achieved, Outcome
from jaxqueue.planning.staffing.roster import Hire
from jaxqueue.planning.staffing.sensitivity import WhatIf
from jaxqueue.planning.staffing.targets import Targets
from jaxqueue.report.document import Document
from jaxqueue.report.words import count, estimate, number

_HEADINGS = {
    "service_level": "Service level (%)",
    "wait": "Wait (s)",
    "abandoned": "Abandon (%)",
    "occupancy": "Occupancy (%)",
}


@dataclass(frozen=True, kw_only=True)
class Period(Achieved):
    start: str
    calls: float
    handling: float
    people: int
    erlang_c: Achieved | None
    rostered: int | None = field(default=None, metadata=OPTIONAL)  # people on duty
    roster: Achieved | None = field(default=None, metadata=OPTIONAL)


@dataclass(frozen=True, kw_only=True)
class Roster:
    shifts: tuple[Hire, ...]
    cost: float
    outcome: Outcome


@dataclass(frozen=True, kw_only=True)
class Assumed:
    period: float
    steady_state: bool
    service: str
    patience: str | None
    shrinkage: float
    forecast_error: float


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class StaffingPlan(Answer):
    """What `staff` returns. Print it for a table. Each estimate has a `mean` and a `stderr`, and times are in seconds.

    Attributes:
        periods: For each, its `start`, `calls`, `handling`, `servers` and `people`, and the estimates
            `service_level`, `wait`, `abandoned` and `occupancy` where they apply. Its `erlang_c` and `roster` have
            the servers and estimates of those staffings, and `rostered` is the roster's people on duty.
        total: The server-periods as `servers`, the same estimates over the whole forecast, and the `misses`.
        erlang_c: The same for what Erlang C would hire. It is None if only abandonment is limited.
        roster: With shifts, the `shifts` to fill, their `cost` and their `outcome`.
        what_if: For 10% more calls and 10 s more handling: the `outcome`, the `slope` of the first target's `figure`
            for each `unit`, the period that is `first_to_fail`, and after how many units it does, `fails_after`.
        targets: Those that were given.
        model: What was assumed.
        paths: The simulated days behind the plan's figures. It is 0 if a formula gave them.
        seed: The seed.
        notes: How the files were read.
        caveats: What the errors do not cover.
        warnings: Why the answer may mislead.

    Example:
        >>> import jaxqueue as jq
        >>> plan = jq.planning.staff(calls=100, period=1800, handling=180, within=20, share=0.8)
        >>> print(f"{plan.periods[0].service_level.mean:.3f}")
        0.888
    """

    _TITLE = "Staffing plan"

    periods: tuple[Period, ...]
    total: Outcome
    erlang_c: Outcome | None
    roster: Roster | None = field(default=None, metadata=OPTIONAL)
    what_if: tuple[WhatIf, ...]
    targets: Targets
    model: Assumed
    paths: int
    seed: int
    notes: tuple[str, ...]
    caveats: tuple[str, ...]
    warnings: tuple[str, ...]

    def to_csv(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a row for each period.

        Args:
            path: The file.
            overwrite: Whether it may replace one that exists.

        Raises:
            ValueError: If the file exists and may not be replaced, or cannot be written.
        """
        arguments.require_csv(Path(path), overwrite)
        first = dict.fromkeys(["start", "calls", "handling", "servers", "people"])
        rows = [first | _flat(period) for period in self.to_dict()["periods"]]
        csv_file.write(arguments.csv_label(), Path(path), [list(rows[0]), *(row.values() for row in rows)], overwrite)

    def to_html(self) -> str:
        """The report, as text.

        Returns:
            One page with charts, which needs no other file and no network.
        """
        from jaxqueue.report import page  # It loads Jinja, which text and JSON do not need.

        return page.of_staffing(document_of(self), self._TITLE, self.to_dict())

    def _describe(self, page: Document) -> None:
        _tell_headline(page, self)
        page.charts_here()
        _tell_periods(page, self)
        if self.roster:
            _tell_roster(page, self, self.roster)
        _tell_what_ifs(page, self)
        _tell_model(page, self)


def _flat(values: dict[str, object], prefix: str = "") -> dict[str, object]:
    found = {}
    for key, value in values.items():
        name = prefix.rstrip("_") if key == "mean" else prefix + key
        found |= _flat(value, f"{name}_") if isinstance(value, dict) else {} if value is None else {name: value}
    return found


def _cell(name: str, value: Estimate) -> str:
    scale = 1 if name == "wait" else 100
    return f"{scale * value.mean:,.2f}" + (f" ± {max(scale * value.stderr, 0.01):.2f}" if value.stderr else "")


def _names(plan: StaffingPlan) -> list[str]:
    """The figures that the plan has, with the first target's first."""
    names = [name for name in _HEADINGS if getattr(plan.total, name)]
    return sorted(names, key=lambda name: name != plan.what_if[0].figure)


def _missed(plan: StaffingPlan, found: Outcome) -> str:
    return count(len(found.misses), "day" if plan.targets.whole_day else "period")


def _tell_headline(page: Document, plan: StaffingPlan) -> None:
    servers, most = plan.total.servers, max(period.servers for period in plan.periods)
    if plan.model.steady_state:
        page.say(f"{count(servers, 'server')} for {plan.targets}.", bold=True)
    else:
        scope = "over each whole day" if plan.targets.whole_day else "in every period"
        page.say(f"{count(servers, 'server-period')} for {plan.targets}, {scope}.", bold=True)
        hours = servers * plan.model.period / 3600
        page.say(f"That is {hours:,.6g} hours of answering, with at most {count(most, 'server')} at once.")
    if plan.model.shrinkage:
        people = max(period.people for period in plan.periods)
        peak = "" if plan.model.steady_state else " at the peak"
        page.say(f"With {100 * plan.model.shrinkage:g}% shrinkage, {people:,} people must be on duty{peak}.")
    if (other := plan.erlang_c) is not None:
        change = other.servers / servers - 1
        hires = (
            f"{other.servers:,}, which is {abs(change):.1%} {'more' if change > 0 else 'fewer'}"
            if change
            else "as many"
        )
        misses = "the target" if plan.model.steady_state else _missed(plan, other)
        page.say(f"Erlang C would hire {hires}, and would {f'miss {misses}' if other.misses else 'meet the target'}.")


def _tell_periods(page: Document, plan: StaffingPlan) -> None:
    names, shrinks = _names(plan), bool(plan.model.shrinkage)
    missed = set(plan.erlang_c.misses) if plan.erlang_c else set()

    def row(start: str, calls: float, people: int, own: Achieved, other: Achieved | None) -> list[str]:
        def cell(found: Achieved, name: str) -> str:
            return _cell(name, getattr(found, name)) if calls or name == "occupancy" else ""

        beside = [f"{other.servers:,}", ("* " if start in missed else "") + cell(other, names[0])] if other else []
        staff = [f"{own.servers:,}", *[f"{people:,}"] * shrinks]
        return [start, f"{round(calls, 1):,.7g}", *staff, *(cell(own, name) for name in names), *beside]

    rows = [row(p.start, p.calls, p.people, p, p.erlang_c) for p in plan.periods]
    if len(rows) > 1:
        sums = sum(p.calls for p in plan.periods), sum(p.people for p in plan.periods)
        rows.append(row("All", *sums, plan.total, plan.erlang_c))
    beside = ["Erlang C hires", "and gets"] if plan.erlang_c else []
    page.section("Period by period")
    page.table(["Start", "Calls", "Servers", *["People"] * shrinks, *map(_HEADINGS.__getitem__, names), *beside], rows)
    if missed and not plan.targets.whole_day:
        page.say("* misses a target.")


def _tell_roster(page: Document, plan: StaffingPlan, roster: Roster) -> None:
    name, dated = _names(plan)[0], any(hire.day for hire in roster.shifts)
    page.section(
        "The roster",
        f"{count(sum(hire.people for hire in roster.shifts), 'shift')} to fill, at a cost of {roster.cost:,.10g}.",
    )
    rows = [[hire.shift, *[hire.day] * dated, f"{hire.people:,}", f"{hire.cost:,.10g}"] for hire in roster.shifts]
    page.table(["Shift", *["Day"] * dated, "People", "Cost"], rows)
    page.say(f"\nSimulated, its {count(roster.outcome.servers, 'server-period')} meet every target:")
    rows = [
        [p.start, f"{p.people:,}", f"{p.rostered:,}", _cell(name, getattr(p.roster, name)) if p.calls else ""]
        for p in plan.periods
    ]
    page.table(["Start", "People needed", "On duty", _HEADINGS[name]], rows)


def _tell_what_ifs(page: Document, plan: StaffingPlan) -> None:
    names = _names(plan)

    def row(change: str, found: Outcome | None) -> list[str]:
        if found is None:
            return [change, *[""] * len(names), "at or near overload"]
        misses = "none" if not found.misses else "the target" if plan.model.steady_state else _missed(plan, found)
        return [change, *(_cell(name, getattr(found, name)) for name in names), misses]

    page.section("What the plan is sensitive to")
    rows = [row("As forecast", plan.total), *(row(one.change, one.outcome) for one in plan.what_if)]
    page.table(["With the same servers", *map(_HEADINGS.__getitem__, names), "Misses"], rows)
    for one in plan.what_if:
        if one.slope is None:
            continue
        scale, unit = (1, "s") if one.figure == "wait" else (100, "points")
        size = estimate(scale * abs(one.slope.mean), scale * one.slope.stderr).removesuffix(" ± 0")
        what = {"abandoned": "share who abandon"}.get(one.figure, one.figure.replace("_", " "))
        text = f"Each {one.unit} {'raises' if one.slope.mean > 0 else 'lowers'} the {what} by {size} {unit}."
        if one.fails_after is not None:
            who = "The target fails" if plan.model.steady_state else f"The first to fail is {one.first_to_fail},"
            text += f" {who} at about {one.unit.replace('1', number(one.fails_after, 2), 1)}."
        page.say(text)


def _tell_model(page: Document, plan: StaffingPlan) -> None:
    model = plan.model
    length = (
        "In the long run" if model.steady_state else f"In periods of {model.period / 60:g} minutes, from an empty queue"
    )
    page.section("The model", f"{length}: Poisson arrivals, answered in order. Handling times: {model.service}.")
    page.say(f"Patience: {model.patience}." if model.patience else "Nobody gives up.")
    if plan.total.service_level:
        page.say(f"The service level is the share of all who call that are answered within {plan.targets.within:g} s.")
    if model.forecast_error:
        page.say(f"A day's calls are the forecast's times a lognormal factor, of cv {model.forecast_error:g}.")
    if plan.paths:
        page.footnote(plan.caveats, f"The plan's figures are from {plan.paths:,} runs that the search did not see.")
    else:
        page.say("The figures are exact.")
    if plan.notes:
        page.section("The files", *plan.notes)
