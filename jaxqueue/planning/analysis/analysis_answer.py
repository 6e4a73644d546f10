"""What `analyze` returns, and how it reads."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import jaxqueue as jq
from jaxqueue.caveats import Kind, kind_of
from jaxqueue.planning.analysis.judgement import Comparison, failure
from jaxqueue.planning.analysis.outcomes import SHARES, Period
from jaxqueue.planning.analysis.station_scenario import StationFacts, StationScenario
from jaxqueue.planning.answer import OPTIONAL, OPTIONAL_LOG, Answer, Estimate
from jaxqueue.planning.arguments import either
from jaxqueue.planning.scenario import AS_IT_IS, QueueFacts, Scenario
from jaxqueue.planning.waits import Wait
from jaxqueue.report.document import Document, Table
from jaxqueue.report.words import count, figure, missing_wait, number, run_length

if TYPE_CHECKING:
    from jaxqueue.logs import Log
    from jaxqueue.logs.fitting.checks import Check
    from jaxqueue.logs.fitting.description import Description
    from jaxqueue.logs.fitting.families import Candidate

WHAT_IFS = {
    "10% faster service": AS_IT_IS | {"service_mean": 0.9},
    "20% faster service": AS_IT_IS | {"service_mean": 0.8},
    "10% slower service": AS_IT_IS | {"service_mean": 1.1},
    "10% more arrivals": AS_IT_IS | {"arrival_mean": 1 / 1.1},
    "10% fewer arrivals": AS_IT_IS | {"arrival_mean": 1 / 0.9},
}
# Customers to simulate in all, unless the user sets the work.
_BUDGET = 20_000_000


@dataclass(frozen=True)
class Work:
    """What the caller asked to have simulated."""

    order: int
    paths: int | None
    rtol: float | None
    seed: int

    def paths_for(self, scenario: Scenario | StationScenario, budget: int = _BUDGET) -> int:
        return self.paths or max(100, min(scenario.paths_for(budget), 100_000))

    def derivatives(self, model: Callable[[Any], jq.Model], measure: jq.Measure, paths: int) -> jq.Result:
        effort: dict[str, Any] = {"paths": paths} if self.rtol is None else {"rtol": self.rtol}
        return jq.derivatives(model, AS_IT_IS, measure, order=self.order, seed=self.seed, **effort)


@dataclass(frozen=True)
class Derivative:
    """A derivative of the wait in one mean."""

    order: int
    mean: float
    stderr: float
    unbiased: bool

    def __str__(self) -> str:
        return ("" if self.unbiased else "(biased) ") + str(Estimate(self.mean, self.stderr))


@dataclass(frozen=True)
class WhatIf:
    """The queue after a change. `wait` is None for a steady state that is overloaded, or too nearly so."""

    change: str
    service_mean: float
    arrival_mean: float
    load: float
    wait: Wait | None
    abandoned: Estimate | None = field(default=None, metadata=OPTIONAL)
    blocked: Estimate | None = field(default=None, metadata=OPTIONAL)
    service_level: Estimate | None = field(default=None, metadata=OPTIONAL)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Analysis(Answer):
    """What `analyze` returns. Print it for a summary.

    Attributes:
        log: The log, if there was one.
        model: The queue: `arrival`, `service`, `service_mean`, `arrival_mean`, `servers`, `customers` and `load`.
        wait: The average wait of those served, with `mean` and `stderr`. From a log it also has `log_range`, where
            the true wait may lie, and `one_run`, the range of 95% of such logs.
        abandoned: The share of all arrivals who give up, for a station or a log.
        blocked: The share who find the waiting room full, if there is one.
        service_level: The share of all arrivals whose service starts within `within`, if that was given.
        within: The limit of the service level.
        periods: The same figures for each period of a day, with its `start`, `arrivals` and `servers`.
        derivatives: In "service_mean" and "arrival_mean", from order 1: `order`, `mean`, `stderr` and `unbiased`.
        what_if: Five changes, and for a day of periods one more server in the worst. Each has `change`,
            `service_mean`, `arrival_mean`, `load`, `wait` and those shares.
        method: The estimator of the derivatives.
        paths: How many paths were simulated.
        converged: Whether `rtol` was met.
        seed: The seed.
        caveats: What the errors do not cover.
        observed: The log itself in figures: `overall`, `by_hour` and `by_class`.
        comparisons: Figures of the log beside the model's, each with whether it was `calibrated` and `agrees`.
        explains_log: Whether they all agree. If not, do not rely on the what-ifs.
        checks: The model's assumptions, held against the log.
        fits: For each input that was fitted, the families that were tried, best first.
        warnings: Why the answer may mislead.

    Example:
        >>> import jaxqueue as jq
        >>> desk = {"arrival": "exponential:mean=1", "service": "exponential:mean=0.7", "customers": 8}
        >>> jq.planning.analyze(**desk, order=1).what_if[0].change
        '10% faster service'
    """

    log: Log | None = field(default=None, metadata=OPTIONAL_LOG)
    model: QueueFacts
    wait: Wait
    abandoned: Estimate | None = field(default=None, metadata=OPTIONAL)
    blocked: Estimate | None = field(default=None, metadata=OPTIONAL)
    service_level: Estimate | None = field(default=None, metadata=OPTIONAL)
    within: float | None = field(default=None, metadata=OPTIONAL)
    periods: tuple[Period, ...] | None = field(default=None, metadata=OPTIONAL)
    derivatives: dict[str, tuple[Derivative, ...]]
    what_if: tuple[WhatIf, ...]
    method: str
    paths: int
    converged: bool
    seed: int
    caveats: tuple[str, ...]
    observed: Description | None = field(default=None, metadata=OPTIONAL)
    comparisons: tuple[Comparison, ...] | None = field(default=None, metadata=OPTIONAL)
    explains_log: bool | None = field(default=None, metadata=OPTIONAL)
    checks: tuple[Check, ...] | None = field(default=None, metadata=OPTIONAL)
    fits: dict[str, tuple[Candidate, ...]] | None = field(default=None, metadata=OPTIONAL)
    warnings: tuple[str, ...] = ()
    _TITLE = "Queue report"
    _scenario: Scenario | StationScenario = field(init=False)  # The report's charts simulate it further.

    @property
    def unit(self) -> str:
        """What follows a time in text: a space and the log's unit, if it has one."""
        return f" {self.log.unit}" if self.log and self.log.unit else ""

    def to_html(self) -> str:
        """The report, as text. Its charts take further simulation.

        Returns:
            One page that needs no other file and no network.
        """
        # These load pandas and Jinja, which text and JSON do not need.
        from jaxqueue.planning import figures
        from jaxqueue.planning.analysis import station_figures
        from jaxqueue.report import page

        scenario, failed = self._scenario, failure(self.comparisons, self.unit)
        if isinstance(scenario, StationScenario):
            simulated = station_figures.simulate(scenario, self.to_dict())
        else:
            simulated = figures.simulate(scenario, self.wait, self.paths, self.seed)
        return page.of_analysis(self.to_dict(), simulated, scenario.source, self._evidence(), failed)

    def _evidence(self) -> dict[str, Table]:
        """The log in figures, and the model held against it, by their titles."""
        tables = {"What the log shows": _observed(self), "The model against the log": _compared(self)}
        return {title: table for title, table in tables.items() if table}

    def _describe(self, page: Document) -> None:
        unit = self.unit
        _tell_headline(page, self, unit)
        for title, table in self._evidence().items():
            page.section(title)
            page.table(*table)
        _tell_what_ifs(page, self, unit)
        _tell_periods(page, self, unit)
        _tell_derivatives(page, self)
        if self.log is not None:
            page.section("The log", str(self.log))
        _tell_model(page, self)
        _tell_fits(page, self.fits or {})
        if self.checks:
            page.section("Checks", *(f"{check.status}  {check.text}" for check in self.checks))


def derivatives_in(result: jq.Result, means: dict[str, float]) -> dict[str, tuple[Derivative, ...]]:
    return {name: _derivatives(result, name, mean) for name, mean in means.items()}


def caveats_in(result: jq.Result) -> list[str]:
    """One caveat's cure is `max_paths`, which this caller cannot set, so a warning words it anew."""
    return [caveat for caveat in result.caveats if kind_of(caveat) is not Kind.SHORT_OF_PRECISION]


def _derivatives(result: jq.Result, name: str, mean: float) -> tuple[Derivative, ...]:
    """The derivatives in one mean alone, turned from those in its stretch."""

    def pure(tree: Any, k: int) -> float:
        for _ in range(k):
            tree = tree[name]
        return float(tree) / mean**k

    return tuple(
        Derivative(k, pure(result.mean[k], k), pure(result.stderr[k], k), bool(unbiased))
        for k, unbiased in enumerate(result.unbiased[1:], 1)
    )


def _tell_headline(page: Document, answer: Analysis, unit: str) -> None:
    now, faster = answer.wait.mean, answer.what_if[0]
    if failed := failure(answer.comparisons, unit):
        page.say(failed, bold=True)
        page.say("The log's own figures stand. The what-ifs come from that model, so do not rely on them.")
        return
    if now == 0:
        page.say("Nobody waits in this model.", bold=True)
    else:
        assert faster.wait is not None  # Faster service lowers the load.
        then = figure(faster.wait.mean)
        verb = "cuts" if faster.wait.mean < now else "takes"
        page.say(f"{faster.change} {verb} the average wait from {figure(now)}{unit} to {then}{unit}.", bold=True)
    if shares := [_share_in_words(answer, name, unit) for name in _shown_shares(answer)]:
        page.say(f"As it is, {' and '.join(shares)}.")
    if answer.log is None or (observed := answer.log.observed_wait) is None:
        return
    text = f"The observed average wait is {figure(observed)}{unit}."
    if answer.wait.one_run:
        low, high = map(figure, answer.wait.one_run)
        text += f" In the model, 95% of logs like this one average between {low} and {high}{unit}."
        if any(one.calibrated for one in answer.comparisons or () if one.name == "wait"):
            text = f"The model is set to the observed wait, {figure(observed)}{unit}, so judge it by its other figures."
    else:
        text += f" The {either('flags', 'arguments')} change the queue, so the model need not match it."
    page.say(text)


def _observed(answer: Analysis) -> Table | None:
    if (found := answer.observed) is None:
        return None
    share = "{:.1%}".format
    columns: dict[str, tuple[str, Callable[[float], str]]] = {
        "arrivals": ("Arrivals", "{:,}".format),
        "wait": ("Average wait", lambda wait: number(wait) + answer.unit),
        "queue_length": ("Queue length", "{:.2f}".format),
        "occupancy": ("Occupancy", "{:.0%}".format),
        "abandoned": ("Give up", share),
        "service_level": (f"Within {figure(answer.within or 0)}{answer.unit}", share),
    }
    known = [name for name in columns if getattr(found.overall, name) not in (None, 0 if name == "abandoned" else None)]
    named = [("All", found.overall), *((f"From {one.name}", one) for one in found.by_hour)]
    named += [(f"Class {one.name}", one) for one in found.by_class]
    rows: list[Sequence[str]] = [
        [title, *("" if (value := getattr(one, name)) is None else columns[name][1](value) for name in known)]
        for title, one in named
    ]
    return Table(["Customers", *(columns[name][0] for name in known)], rows)


def _compared(answer: Analysis) -> Table | None:
    def row(one: Comparison, unit: str) -> Sequence[str]:
        is_within = one.one_run[0] <= one.observed <= one.one_run[1]
        verdict = "fails" if not one.agrees else "set to match" if one.calibrated else "agrees" if is_within else "near"
        low, high = (one.shown(end, unit) for end in one.one_run)
        return [one.label(unit), one.shown(one.observed, unit), one.shown(one.model, unit), f"{low} to {high}", verdict]

    header = ["Figure", "Log", "Model", "95% of the model's logs", "Verdict"]
    return Table(header, [row(one, answer.unit) for one in answer.comparisons]) if answer.comparisons else None


def _shown_shares(answer: Analysis) -> list[str]:
    """Abandonment is left out where the model has no patience."""
    is_patient = getattr(answer.model, "patience", None) is None
    return [name for name in SHARES if getattr(answer, name) and not (name == "abandoned" and is_patient)]


def _share_in_words(answer: Analysis, name: str, unit: str) -> str:
    limit = f"start service within {figure(answer.within or 0)}{unit}"
    verb = {"abandoned": "give up", "blocked": "find no room", "service_level": limit}[name]
    return f"{getattr(answer, name).mean:.1%} {verb}"


def _share_headers(answer: Analysis, unit: str) -> list[str]:
    limit = f"Within {figure(answer.within or 0)}{unit}"
    return [{"abandoned": "Give up", "blocked": "No room"}.get(name, limit) for name in _shown_shares(answer)]


def _share_cells(answer: Analysis, row: Analysis | WhatIf | Period) -> list[str]:
    shares = (getattr(row, name) for name in _shown_shares(answer))
    return [f"{share.mean:.1%}" if share else "" for share in shares]


def _tell_periods(page: Document, answer: Analysis, unit: str) -> None:
    if answer.periods is None or answer.log is not None:
        return
    page.say()
    page.table(
        ["Period from", "Arrivals", "Servers", "Average wait", *_share_headers(answer, unit)],
        [
            [one.start, figure(one.arrivals), f"{one.servers:g}", str(one.wait or ""), *_share_cells(answer, one)]
            for one in answer.periods
        ],
    )


def _tell_what_ifs(page: Document, answer: Analysis, unit: str) -> None:
    now = answer.wait

    # The shares take the place of the means, which the name of each change implies.
    shares = _share_headers(answer, unit)

    def row(change: str, queue: QueueFacts | WhatIf, outcome: Analysis | WhatIf) -> list[str]:
        cells = [change] if shares else [change, figure(queue.service_mean) + unit, figure(queue.arrival_mean) + unit]
        if (wait := outcome.wait) is None:
            return [*cells, missing_wait(queue.load), ""]
        relative = f"{wait.mean / now.mean - 1:+.0%}" if now.mean and wait is not now else ""
        given_log = [" to ".join(map(figure, wait.log_range)) + unit] if wait.log_range else []
        return [*cells, f"{wait}{unit}", relative, *given_log, *_share_cells(answer, outcome)]

    header = ["What if", *([] if shares else ["Mean service", "Mean gap"]), "Average wait", "Change"]
    page.say()
    page.table(
        [*header, *(["95% range, given the log"] if now.log_range else []), *shares],
        [row("As it is", answer.model, answer), *(row(one.change, one, one) for one in answer.what_if)],
    )


def _tell_derivatives(page: Document, answer: Analysis) -> None:
    if pairs := list(zip(answer.derivatives["service_mean"], answer.derivatives["arrival_mean"], strict=True)):
        page.say()
        page.table(
            ("Derivative of the wait", "In the mean service", "In the mean gap"),
            [(f"Order {service.order}", str(service), str(arrival)) for service, arrival in pairs],
        )


def _tell_model(page: Document, answer: Analysis) -> None:
    model = answer.model
    lines = [f"Gaps: {model.arrival}.", f"Services: {model.service}."]
    staff, order, length = count(model.servers, "server"), "first come first served", run_length(model.customers)
    if isinstance(model, StationFacts):
        staff, order = "Shifts" if model.staffing else staff, "with priorities" if model.classes else order
        length = f"about {length}" if model.customers else length
        room = None if model.waiting_room is None else count(model.waiting_room, "place")
        classes = model.classes and ", then ".join(map(repr, model.classes))
        others = {"Staff": model.staffing, "Patience": model.patience, "Waiting room": room, "Classes": classes}
        lines += [f"{name}: {words}." for name, words in others.items() if words]
    page.section("The model", f"{staff}, {order}; {length}; load {model.load:.0%}.", *lines)
    page.footnote(answer.caveats, f"{answer.paths:,} paths, {answer.method} derivatives.", from_log=bool(answer.log))
    if answer.wait.log_range:
        page.say("The 95% range is the log's uncertainty. A longer log narrows it; more paths do not.")


def _tell_fits(page: Document, fits: dict[str, tuple[Candidate, ...]]) -> None:
    for name, candidates in fits.items():
        if not candidates:
            continue
        best = candidates[0].bic
        page.say()
        page.table(
            (f"Families for the {'gaps' if name == 'arrival' else 'services'}", "cv", "BIC above the best", "Misfit"),
            [(one.family, f"{one.cv:.2f}", f"{one.bic - best:,.1f}", f"{one.distance:.1%}") for one in candidates],
        )
    if any(fits.values()):
        page.say("The misfit is the most by which a family misjudges the share of times below any value.")
