"""`analyze`: a queue's wait, its derivatives, and what changes would do to it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

import jaxqueue as jq
from jaxqueue import checks
from jaxqueue.caveats import Kind, kind_of
from jaxqueue.planning import arguments, waits
from jaxqueue.planning.answer import OPTIONAL, OPTIONAL_LOG, Answer, Estimate
from jaxqueue.planning.arguments import LogSource, Reading, either, named
from jaxqueue.planning.scenario import AS_IT_IS, QueueFacts, Scenario, build
from jaxqueue.planning.waits import Wait
from jaxqueue.report.document import Document
from jaxqueue.report.words import count, figure, missing_wait, run_length

if TYPE_CHECKING:
    from jaxqueue.logs import Log
    from jaxqueue.logs.fitting.checks import Check
    from jaxqueue.logs.fitting.families import Candidate

_WHAT_IFS = {
    "10% faster service": AS_IT_IS | {"service_mean": 0.9},
    "20% faster service": AS_IT_IS | {"service_mean": 0.8},
    "10% slower service": AS_IT_IS | {"service_mean": 1.1},
    "10% more arrivals": AS_IT_IS | {"arrival_mean": 1 / 1.1},
    "10% fewer arrivals": AS_IT_IS | {"arrival_mean": 1 / 0.9},
}
# Customers to simulate in all, unless the user sets the work.
_BUDGET = 20_000_000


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


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Analysis(Answer):
    """What `analyze` returns. Print it for a summary.

    Attributes:
        log: The log, if there was one.
        model: The queue: `arrival`, `service`, `service_mean`, `arrival_mean`, `servers`, `customers` and `load`.
        wait: The average wait, with `mean` and `stderr`. From a log it also has `log_range`, where the true wait may
            lie, and `one_run`, the range of 95% of such logs.
        derivatives: In "service_mean" and "arrival_mean", from order 1: `order`, `mean`, `stderr` and `unbiased`.
        what_if: Five changes, each with `change`, `service_mean`, `arrival_mean`, `load` and `wait`.
        method: The estimator of the derivatives.
        paths: How many paths were simulated.
        converged: Whether `rtol` was met.
        seed: The seed.
        caveats: What the errors do not cover.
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
    derivatives: dict[str, tuple[Derivative, ...]]
    what_if: tuple[WhatIf, ...]
    method: str
    paths: int
    converged: bool
    seed: int
    caveats: tuple[str, ...]
    checks: tuple[Check, ...] | None = field(default=None, metadata=OPTIONAL)
    fits: dict[str, tuple[Candidate, ...]] | None = field(default=None, metadata=OPTIONAL)
    warnings: tuple[str, ...] = ()
    _scenario: Scenario = field(init=False)  # The report's charts simulate it further.

    def to_html(self) -> str:
        """The report, as text. Its charts take further simulation.

        Returns:
            One page that needs no other file and no network.
        """
        from jaxqueue.planning import figures  # These load pandas and Jinja, which text and JSON do not need.
        from jaxqueue.report import page

        simulated = figures.simulate(self._scenario, self.wait, self.paths, self.seed)
        return page.of_analysis(self.to_dict(), simulated, self._scenario.source)

    def _describe(self, page: Document) -> None:
        unit = f" {self.log.unit}" if self.log and self.log.unit else ""
        _tell_headline(page, self, unit)
        _tell_what_ifs(page, self, unit)
        _tell_derivatives(page, self)
        if self.log is not None:
            page.section("The log", str(self.log))
        _tell_model(page, self)
        _tell_fits(page, self.fits or {})
        if self.checks is not None:
            page.section("Checks", *(f"{check.status}  {check.text}" for check in self.checks))


def analyze(
    log: LogSource | None = None,
    *,
    arrival: str | None = None,
    service: str | None = None,
    servers: int | None = None,
    customers: int | None = None,
    steady_state: bool = False,
    order: int = 2,
    paths: int | None = None,
    rtol: float | None = None,
    seed: int = 0,
    unit: str | None = None,
    **reading: Unpack[Reading],
) -> Analysis:
    """Tell how the average wait responds to faster service or more demand.

    Args:
        log: A file, a DataFrame or a `Log`. The arguments below override what it gives, and supply what it lacks.
        arrival: The gaps between arrivals, such as `"exponential:mean=1"`.
        service: The service times, such as `"gamma:mean=0.7,cv=0.5"`.
        servers: By default the log's, or 1.
        customers: The length of a run that starts empty. By default the log's, or 100.
        steady_state: The long run, in place of such a run.
        order: The highest derivative.
        paths: How many to simulate. By default 100,000, or fewer if they are long.
        rtol: In place of `paths`, simulate until the highest derivative is this precise.
        seed: One seed gives one answer.
        unit: Of the log's bare numbers, as for `jq.logs.read`.
        **reading: The other options of `jq.logs.read`.

    Returns:
        The wait, its derivatives, five what-ifs, and for a log the checks of its model.

    Raises:
        TypeError: If an argument is of the wrong kind.
        ValueError: If the log cannot be read, the arguments describe no queue, or no method is unbiased for it.

    Example:
        >>> import jaxqueue as jq
        >>> desk = {"arrival": "exponential:mean=1", "service": "exponential:mean=0.7", "customers": 8}
        >>> analysis = jq.planning.analyze(**desk, order=1)
        >>> analysis.what_if[0].wait.mean < analysis.wait.mean
        True
    """
    servers, customers = arguments.count("servers", servers), arguments.count("customers", customers)
    paths, seed = arguments.count("paths", paths, least=2), checks.seed(seed)
    arguments.require_one_length(customers, steady_state)
    if paths is not None and rtol is not None:
        raise ValueError(f"{named('paths')} fixes the work and {named('rtol')} the precision. Pass one of them.")
    if rtol is not None and not 0 < arguments.number("rtol", rtol) < 1:
        raise ValueError(f"{named('rtol')} must be between 0 and 1, such as 0.01 for 1%, not {rtol}.")
    gaps, services = arguments.distributions(log, arrival, service, "analyze")
    scenario = build(arguments.read(log, unit, reading), gaps, services, servers, customers, steady_state)
    scenario = replace(scenario, source=arguments.file_name(log))

    answer = _with_what_ifs(_as_it_is(scenario, order, paths, rtol, seed), scenario)
    if scenario.log is not None:
        answer = _with_log_ranges(_with_fits_and_checks(answer, scenario), scenario)
    answer = replace(answer, warnings=tuple(_warnings(answer, scenario)))
    object.__setattr__(answer, "_scenario", scenario)
    return answer


def _as_it_is(scenario: Scenario, order: int, paths: int | None, rtol: float | None, seed: int) -> Analysis:
    paths = paths or max(100, min(scenario.paths_for(_BUDGET), 100_000))
    work: dict[str, Any] = {"paths": paths} if rtol is None else {"rtol": rtol}
    result = jq.derivatives(scenario.model, AS_IT_IS, scenario.mean_of("wait"), order=order, seed=seed, **work)
    # That caveat's cure is `max_paths`, which this caller cannot set, so `_warnings` words it anew.
    caveats = [caveat for caveat in result.caveats if kind_of(caveat) is not Kind.SHORT_OF_PRECISION]
    return Analysis(
        log=scenario.log,
        model=scenario.facts(),
        wait=waits.wait_in(result),
        derivatives={name: _derivatives(result, name, mean) for name, mean in scenario.means.items()},
        what_if=(),
        method=str(result.method),
        paths=int(result.paths),
        converged=bool(result.converged),
        seed=seed,
        caveats=(*caveats, *scenario.caveats()),
    )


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


def _with_what_ifs(answer: Analysis, scenario: Scenario) -> Analysis:
    """Simulates each change on the same random numbers: near saturation a Taylor step is far off."""
    what_ifs, caveats = [], list(answer.caveats)
    for change, stretch in _WHAT_IFS.items():
        result = waits.simulate(scenario, stretch, paths=answer.paths, seed=answer.seed)
        means = {name: mean * stretch[name] for name, mean in scenario.means.items()}
        what_ifs.append(WhatIf(change, **means, load=scenario.load_at(stretch), wait=result and waits.wait_in(result)))
        # Its other caveats are the answer's own, but for the length of the warm-up.
        if result and Kind.STILL_DRIFTING in map(kind_of, result.caveats):
            caveats.append(f"With {change} the wait was still drifting, so it may be far from steady.")
    return replace(answer, what_if=tuple(what_ifs), caveats=tuple(caveats))


def _with_fits_and_checks(answer: Analysis, scenario: Scenario) -> Analysis:
    # These load pandas, which a queue without a log does not need.
    from jaxqueue.logs.fitting import spread
    from jaxqueue.logs.fitting.checks import check_log

    assert scenario.log is not None
    simulated, wait = None, answer.wait
    if scenario.mirrors_log:
        simulated = spread.between_runs(scenario.model(AS_IT_IS), answer.seed)
        wait = replace(wait, one_run=tuple(np.quantile(simulated, [0.025, 0.975]).tolist()))
    trends = {name: one.trend for name, one in scenario.fitted.items()}
    found = tuple(check_log(scenario.log, trends.get("arrival"), trends.get("service"), simulated))
    return replace(
        answer, wait=wait, checks=found, fits={name: one.candidates for name, one in scenario.fitted.items()}
    )


def _with_log_ranges(answer: Analysis, scenario: Scenario) -> Analysis:
    if scenario.log is None or not scenario.fitted:
        return answer
    if scenario.customers is None or max(scenario.customers, scenario.log.customers) > waits.BOOTSTRAP_LIMIT:
        which = f"more than {waits.BOOTSTRAP_LIMIT:,} customers" if scenario.customers else "a steady state"
        caveat = f"The uncertainty of the log itself is not estimated for {which}."
        return replace(answer, caveats=(*answer.caveats, caveat))
    bare = [answer.wait, *(one.wait for one in answer.what_if)]
    now, *changed = waits.with_log_ranges(scenario, [AS_IT_IS, *_WHAT_IFS.values()], bare, answer.seed)
    what_ifs = tuple(replace(one, wait=wait) for one, wait in zip(answer.what_if, changed, strict=True))
    return replace(answer, wait=now, what_if=what_ifs)


def _warnings(answer: Analysis, scenario: Scenario) -> Iterator[str]:
    """Advice on arguments is a last sentence of its own, which the report leaves out."""
    if scenario.load >= 1:
        yield (
            f"Work arrives {scenario.load:.3g} times as fast as it can be done, so the wait grows with the "
            "length of the run. Check the units and the number of servers."
        )
    yield from scenario.warnings()
    yield from (check.text for check in answer.checks or () if check.status == "warn")
    if not answer.converged:
        yield (
            f"The simulation stopped at {answer.paths:,} paths, short of the precision that was asked for. "
            f"Raise {named('rtol')}, or fix the work with {named('paths')}."
        )


def _tell_headline(page: Document, answer: Analysis, unit: str) -> None:
    now, faster = answer.wait.mean, answer.what_if[0]
    if now == 0:
        page.say("Nobody waits in this model.", bold=True)
    else:
        assert faster.wait is not None  # Faster service lowers the load.
        then = figure(faster.wait.mean)
        page.say(f"{faster.change} cuts the average wait from {figure(now)}{unit} to {then}{unit}.", bold=True)
    if answer.log is None or (observed := answer.log.observed_wait) is None:
        return
    text = f"The observed average wait is {figure(observed)}{unit}."
    if answer.wait.one_run:
        low, high = map(figure, answer.wait.one_run)
        text += f" In the model, 95% of logs like this one average between {low} and {high}{unit}."
    else:
        text += f" The {either('flags', 'arguments')} change the queue, so the model need not match it."
    page.say(text)


def _tell_what_ifs(page: Document, answer: Analysis, unit: str) -> None:
    now = answer.wait

    def row(change: str, queue: QueueFacts | WhatIf, wait: Wait | None) -> list[str]:
        cells = [change, figure(queue.service_mean) + unit, figure(queue.arrival_mean) + unit]
        if wait is None:
            return [*cells, missing_wait(queue.load), ""]
        relative = f"{wait.mean / now.mean - 1:+.0%}" if now.mean and wait is not now else ""
        given_log = [" to ".join(map(figure, wait.log_range)) + unit] if wait.log_range else []
        return [*cells, f"{wait}{unit}", relative, *given_log]

    header = ["What if", "Mean service", "Mean gap", "Average wait", "Change"]
    page.say()
    page.table(
        [*header, "95% range, given the log"] if now.log_range else header,
        [row("As it is", answer.model, now), *(row(one.change, one, one.wait) for one in answer.what_if)],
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
    page.section(
        "The model",
        f"{count(model.servers, 'server')}, first come first served; {run_length(model.customers)}; "
        f"load {model.load:.0%}.\nGaps: {model.arrival}.\nServices: {model.service}.",
    )
    page.footnote(answer.caveats, f"{answer.paths:,} paths, {answer.method} derivatives.", from_log=bool(answer.log))
    if answer.wait.log_range:
        page.say("The 95% range is the log's uncertainty, by a bootstrap. A longer log narrows it; more paths do not.")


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
