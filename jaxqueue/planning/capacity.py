"""`choose_capacity`: the best service speed and number of servers, for costs or a service level."""

from __future__ import annotations

import functools
import logging
import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

import jaxqueue as jq
from jaxqueue import checks
from jaxqueue.caveats import NotConvergedWarning
from jaxqueue.planning import arguments, waits
from jaxqueue.planning.answer import OPTIONAL_LOG, Answer, Estimate
from jaxqueue.planning.arguments import LogSource, Reading, named
from jaxqueue.planning.scenario import AS_IT_IS, QueueFacts, Scenario, build
from jaxqueue.report.document import Document
from jaxqueue.report.words import count, figure, missing_wait, overloaded, run_length

if TYPE_CHECKING:
    from jaxqueue.logs import Log

_RTOL = 0.005
_BUDGET = 40_000_000  # customers to simulate for each option's figures
# A share of waits is differentiated through the services' density, whose support must not move with the speed.
_SCORED = ("Exponential", "Gamma", "LogNormal", "Weibull")


@dataclass(frozen=True, kw_only=True)
class Option:
    """One number of servers, at its speed. A figure is None if it was not asked for, or has no steady state."""

    servers: int
    speed: Estimate
    service_mean: float
    load: float
    wait: Estimate | None = None
    share: Estimate | None = None
    cost: Estimate | None = None
    feasible: bool = False


@dataclass(frozen=True)
class Goal:
    """Prices for a unit of time, and the service levels to meet. What was not given is None."""

    wait_cost: float | None
    server_cost: float | None
    speed_cost: float | None
    speed_power: float
    max_wait: float | None
    within: float | None
    share: float | None

    @property
    def chooses_speed(self) -> bool:
        return self.speed_cost is not None or self.server_cost is None

    @property
    def chooses_servers(self) -> bool:
        return self.server_cost is not None

    @property
    def needs_density(self) -> bool:
        """The speed's derivatives rest on the services' density for a share of waits, and for several servers."""
        return self.chooses_speed and (self.share is not None or self.chooses_servers)

    @property
    def priced(self) -> bool:
        return self.speed_cost is not None or self.server_cost is not None

    def outlay(self, servers: int, speed: Any) -> Any:
        return servers * ((self.server_cost or 0.0) + (self.speed_cost or 0.0) * speed**self.speed_power)

    def margins(self, option: Option) -> list[tuple[float, float]]:
        """By how much an option meets each service level, with the standard error."""
        wait, share = option.wait, option.share
        margins = [(self.max_wait - wait.mean, wait.stderr)] if self.max_wait and wait else []
        return margins + ([(share.mean - self.share, share.stderr)] if self.share and share else [])


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CapacityPlan(Answer):
    """What `choose_capacity` returns. Print it for a summary. Each estimate has a `mean` and a `stderr`.

    Attributes:
        servers: The best number of servers.
        speed: Their best speed, where today's is 1.
        service_mean: The mean service time at that speed.
        load: The work that arrives, as a share of what can then be done.
        wait: The average wait.
        share: The share who wait at most `within`, if that was given.
        cost: The cost in a unit of time, if capacity has a price.
        as_it_is: The same seven figures today, and whether they are `feasible`.
        options: Likewise for each number of servers that was tried.
        goal: The prices and service levels that were given.
        model: The queue today, as in an `Analysis`.
        log: The log, if there was one.
        converged: Whether every search for a speed did.
        seed: The seed.
        caveats: What the errors do not cover.
        warnings: Why the answer may mislead, such as a choice that noise could change.

    Example:
        >>> import jaxqueue as jq
        >>> desk = {"arrival": "exponential:mean=1", "service": "exponential:mean=0.7", "customers": 8}
        >>> plan = jq.planning.choose_capacity(**desk, server_cost=1, max_wait=0.3)
        >>> plan.as_it_is.feasible, plan.wait.mean < 0.3
        (False, True)
    """

    _TITLE = "Capacity plan"

    servers: int
    speed: Estimate
    service_mean: float
    load: float
    wait: Estimate
    share: Estimate | None
    cost: Estimate | None
    as_it_is: Option
    options: tuple[Option, ...]
    goal: Goal
    model: QueueFacts
    log: Log | None = field(default=None, metadata=OPTIONAL_LOG)
    converged: bool
    seed: int
    caveats: tuple[str, ...]
    warnings: tuple[str, ...]

    def _describe(self, page: Document) -> None:
        unit = f" {self.log.unit}" if self.log and self.log.unit else ""
        _tell_options(page, self, unit)
        _tell_model(page, self, unit)
        if self.log is not None:
            page.section("The log", str(self.log))


def choose_capacity(
    log: LogSource | None = None,
    *,
    arrival: str | None = None,
    service: str | None = None,
    wait_cost: float | None = None,
    server_cost: float | None = None,
    speed_cost: float | None = None,
    speed_power: float | None = None,
    max_wait: float | None = None,
    within: float | None = None,
    share: float | None = None,
    servers: int | None = None,
    customers: int | None = None,
    steady_state: bool = False,
    seed: int = 0,
    unit: str | None = None,
    **reading: Unpack[Reading],
) -> CapacityPlan:
    """Find the best service speed and number of servers, for costs or a service level.

    What has a price is chosen: the speed with `speed_cost`, the number of servers with `server_cost`. With neither,
    it finds the slowest service that meets the service level.

    Args:
        log: A file, a DataFrame or a `Log`. The arguments below override what it gives, and supply what it lacks.
        arrival: The gaps between arrivals, such as `"exponential:mean=1"`.
        service: The service times, such as `"gamma:mean=0.7,cv=0.5"`.
        wait_cost: Of one customer waiting for a unit of time.
        server_cost: Of one server for a unit of time.
        speed_cost: Each server also costs this times its speed, where today's is 1.
        speed_power: Raises the speed in that cost to this power.
        max_wait: The average wait must be at most this.
        within: A `share` of customers must wait at most this.
        share: The share for `within`, such as 0.8.
        servers: Today's. By default the log's, or 1.
        customers: The length of a run that starts empty. By default the log's, or else the long run.
        steady_state: The long run, in place of the log's runs.
        seed: One seed gives one answer.
        unit: Of the log's bare numbers, as for `jq.logs.read`.
        **reading: The other options of `jq.logs.read`.

    Returns:
        The best choice, beside today's and the others that were tried.

    Raises:
        TypeError: If an argument is of the wrong kind.
        ValueError: If the log cannot be read, the goal has no trade-off, or no number of servers meets it.

    Example:
        >>> import jaxqueue as jq
        >>> desk = {"arrival": "exponential:mean=1", "service": "exponential:mean=0.7", "customers": 8}
        >>> jq.planning.choose_capacity(**desk, server_cost=1, max_wait=0.3).servers
        2
    """
    goal = Goal(
        arguments.amount("wait_cost", wait_cost),
        arguments.amount("server_cost", server_cost),
        arguments.amount("speed_cost", speed_cost),
        arguments.amount("speed_power", speed_power) or 1.0,
        arguments.amount("max_wait", max_wait),
        arguments.amount("within", within, zero=True),
        None if share is None else arguments.number("share", share),
    )
    if speed_power is not None and speed_cost is None:
        raise ValueError(f"{named('speed_power')} shapes {named('speed_cost')}. Pass that too.")
    _require_a_trade_off(goal)
    servers, customers = arguments.count("servers", servers), arguments.count("customers", customers, least=2)
    arguments.require_one_length(customers, steady_state)
    gaps, services = arguments.distributions(log, arrival, service, "optimize --max-wait 1")
    steady_state, record = steady_state or (log is None and not customers), arguments.read(log, unit, reading)
    scenario = build(record, gaps, services, servers, customers, steady_state, needs_density=goal.needs_density)
    return _plan(scenario, goal, checks.seed(seed))


def _require_a_trade_off(goal: Goal) -> None:
    within, share = named("within"), named("share")
    if (goal.within is None) != (goal.share is None):
        example = f"{named('within', 20)} {named('share', 0.8)}"
        raise ValueError(f"{within} and {share} go together: {example} has 80% wait at most 20.")
    if goal.share is not None and not 0 < goal.share < 1:
        raise ValueError(f"{share} must be between 0 and 1, such as 0.8 for 80%, not {goal.share:g}.")
    if not (goal.wait_cost or goal.max_wait or goal.share):
        raise ValueError(
            f"Say what waiting is worth: pass {named('wait_cost')}, or {named('max_wait')}, or {within} and {share}."
        )
    if goal.wait_cost and not goal.priced:
        raise ValueError(
            f"If capacity is free, more is always better. Pass {named('speed_cost')}, {named('server_cost')} or both."
        )


def _plan(scenario: Scenario, goal: Goal, seed: int) -> CapacityPlan:
    if goal.chooses_speed and goal.share and scenario.service.family not in _SCORED:
        raise ValueError(
            f"To choose a speed for {named('within')}, services must be one of {', '.join(_SCORED).lower()}, and "
            f"these are {scenario.service.family.lower()}. Give such a {named('service')}, or limit the average "
            f"with {named('max_wait')}."
        )
    search = _Search(scenario, goal, seed)
    best, options = _choose(search)
    return CapacityPlan(
        **{name: value for name, value in vars(best).items() if name != "feasible"},
        as_it_is=search.figures(scenario.servers, 1.0),
        options=tuple(options),
        goal=goal,
        model=scenario.facts(),
        log=scenario.log,
        converged=not search.troubles,
        seed=seed,
        caveats=(*dict.fromkeys(search.caveats[best.servers, best.speed.mean]), *scenario.caveats()),
        warnings=(*search.troubles, *_close_calls(goal, best, options), *scenario.warnings(), *_loads(best, options)),
    )


def _choose(search: _Search) -> tuple[Option, list[Option]]:
    """The best option, and all that were tried."""
    scenario, goal = search.scenario, search.goal
    # With a server for every customer nobody waits, however slow the service.
    most = min(scenario.customers - goal.chooses_speed, 10_000) if scenario.customers else 10_000
    if most < (1 if goal.chooses_servers else scenario.servers):
        raise ValueError(f"Every customer has a server, so nobody waits at any speed. Raise {named('customers')}.")
    servers, tried = scenario.servers, {}

    def cost(servers: int) -> float:
        if goal.chooses_speed:
            logging.getLogger(__name__).info(f"Finding the best speed with servers = {servers}...")
        option = tried[servers] = search.option(servers)
        return option.cost.mean if option.feasible and option.cost else math.inf

    if goal.chooses_servers:
        work = scenario.load * scenario.servers
        guess = servers if goal.chooses_speed else math.ceil(work + math.sqrt(work))
        servers = cheapest(functools.cache(cost), min(guess, most), most)
    best = tried.get(servers) or search.option(servers)
    if not best.feasible:
        raise ValueError(f"Even {servers:,} servers are not enough. Check the units, or relax the service level.")
    return best, [option for _, option in sorted((tried | {servers: best}).items())]


def cheapest(cost: Callable[[int], float], guess: int, most: int) -> int:
    """The minimum, from 1 to `most`, of a cost that is infinite, then falls, and then rises.

    Each count is a compilation, so the search strides out from the guess and then bisects.
    """

    def enough(count: int) -> bool:
        return count >= most or (count > 0 and cost(count) < math.inf and cost(count) <= cost(count + 1))

    low, high, stride = guess - 1, guess, 1
    while not enough(high):
        low, high, stride = high, min(high + stride, most), 2 * stride
    while enough(low):
        low, high, stride = max(low - stride, 0), low, 2 * stride
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if enough(middle) else (middle, high)
    return high


class _Search:
    """Simulates one scenario at any speed and number of servers."""

    def __init__(self, scenario: Scenario, goal: Goal, seed: int) -> None:
        self.scenario, self.goal, self.seed = scenario, goal, seed
        self.caveats: dict[tuple[int, float], list[str]] = {}
        self.troubles: list[str] = []
        # By Little's law, the number waiting is the average wait over the mean gap.
        self.price_of_wait = (goal.wait_cost or 0.0) / scenario.arrival.mean
        self.measures = {"wait": scenario.mean_of("wait")}
        if goal.share:
            self.measures["late"] = scenario.mean_of(lambda step: step.wait > goal.within)
        self.figures = functools.cache(self._figures)

    def option(self, servers: int) -> Option:
        """The figures for this many servers, at their best speed if that is to be chosen."""
        if not self.goal.chooses_speed:
            return self.figures(servers, 1.0)
        best = self._best_speed(servers)
        speed = float(best.theta)
        found = self.figures(servers, speed)
        self.caveats[servers, speed] += best.caveats
        if not best.converged:
            self.troubles.append(f"With servers = {servers}: {best.caveats[0]}")
        # A binding level is met only to within the speed's error, so fresh paths miss it half the time.
        return replace(found, speed=Estimate(speed, float(best.stderr)), feasible=True)

    def _model(self, servers: int) -> Callable[[Any], jq.Queue]:
        queue = replace(self.scenario, servers=servers)
        return lambda speed: queue.model(AS_IT_IS | {"service_mean": 1 / speed})

    def _load(self, servers: int, speed: float) -> float:
        return replace(self.scenario, servers=servers).load / speed

    def _best_speed(self, servers: int) -> jq.Optimum:
        goal, start = self.goal, self._load(servers, 1.0) / 0.7
        levels = [jq.AtMost(self.measures["wait"], goal.max_wait)] if goal.max_wait else []
        levels += [jq.AtMost(self.measures["late"], 1 - goal.share)] if goal.share else []
        with warnings.catch_warnings(action="ignore", category=NotConvergedWarning):  # The answer says so itself.
            return jq.minimize(
                self._model(servers),
                start,
                self.price_of_wait * self.measures["wait"] if goal.wait_cost else None,
                cost=lambda speed: goal.outlay(servers, speed) if goal.priced else speed,
                constraints=levels,
                rtol=_RTOL,
                seed=self.seed,
            )

    def _figures(self, servers: int, speed: float) -> Option:
        load, service_mean = self._load(servers, speed), self.scenario.service.mean / speed
        found = Option(servers=servers, speed=Estimate(speed, 0), service_mean=service_mean, load=load)
        # A speed that was chosen has been simulated, however near overload it is.
        if self.scenario.customers is None and (overloaded(load) or (speed == 1 and load > waits.HIGHEST_LOAD)):
            return found
        length = self.scenario.customers or waits.steady_length(load, servers)
        paths = int(np.clip(_BUDGET // length, 100, 200_000))
        results = jq.derivatives(self._model(servers), speed, self.measures, order=0, paths=paths, seed=self.seed)
        self.caveats[servers, speed] = [caveat for result in results.values() for caveat in result.caveats]
        wait, goal = results["wait"], self.goal
        found = replace(
            found,
            wait=_line(wait, 0.0, 1.0),
            share=_line(results["late"], 1.0, -1.0) if goal.share else None,
            cost=_line(wait, goal.outlay(servers, speed), self.price_of_wait) if goal.priced else None,
        )
        return replace(found, feasible=all(margin >= 0 for margin, _ in goal.margins(found)))


def _line(result: jq.Result, offset: float, slope: float) -> Estimate:
    return Estimate(offset + slope * result.mean[0], abs(slope) * result.stderr[0])


def _close_calls(goal: Goal, best: Option, options: list[Option]) -> Iterator[str]:
    """A number of servers has no error bar, so say where the noise could change it."""

    def error(option: Option) -> float:
        assert option.cost is not None
        servers, speed = option.servers, option.speed
        shift = goal.outlay(servers, speed.mean + speed.stderr) - goal.outlay(servers, speed.mean)
        return math.hypot(option.cost.stderr, shift if goal.margins(option) else 0.0)

    for option in options:
        if option.cost is None or best.cost is None:
            continue
        servers, excess = option.servers, option.cost.mean - best.cost.mean
        if option is not best and option.feasible and excess <= 2 * math.hypot(error(option), error(best)):
            yield f"Too close to call: with servers = {servers} the cost is the same, to within its error."
        if not goal.chooses_speed and excess <= 0 and any(abs(gap) < 2 * sd for gap, sd in goal.margins(option)):
            yield f"Too close to call: with servers = {servers} the service level is at its limit, to within its error."


def _loads(best: Option, options: list[Option]) -> Iterator[str]:
    if best.load >= 1:
        yield "Work arrives faster than this choice can do it, so it suits only runs this short."
    for option in options:
        if option.wait is None and not overloaded(option.load):
            yield f"With servers = {option.servers} the queue is too near overload to simulate, so it was ruled out."


def _tell_options(page: Document, answer: CapacityPlan, unit: str) -> None:
    goal = answer.goal
    speed = f"{answer.speed} times today's speed" if goal.chooses_speed else "today's speed"
    page.say(f"Best: {count(answer.servers, 'server')} at {speed}.", bold=True)
    service, wait = figure(answer.service_mean), figure(answer.wait.mean)
    page.say(f"A service then averages {service}{unit}, and the wait {wait}{unit}.\n")
    parts = {"wait": "Average wait" + (f" ({unit.strip()})" if unit else "")}
    parts |= {"share": f"Share within {goal.within:g}{unit}"} if goal.share else {}
    parts |= {"cost": "Cost"} if goal.priced else {}

    def row(name: str, option: Option) -> list[str]:
        speed = str(option.speed) if option.speed.stderr else figure(option.speed.mean)
        cells = [str(getattr(option, part) or "") for part in parts]
        note = "" if option.feasible else "misses the level" if option.wait else missing_wait(option.load)
        return [name, str(option.servers), speed, f"{option.load:.0%}", *cells, note]

    rows = [row("Best" if option.servers == answer.servers else "", option) for option in answer.options]
    page.table(["", "Servers", "Speed", "Load", *parts.values(), ""], [row("As it is", answer.as_it_is), *rows])


def _tell_model(page: Document, answer: CapacityPlan, unit: str) -> None:
    model, goal = answer.model, answer.goal
    page.section("The model", f"First come first served; {run_length(model.customers)}.")
    page.say(f"Gaps: {model.arrival}.\nServices: {model.service}.")
    power = "" if goal.speed_power == 1 else f"^{goal.speed_power:g}"
    prices = {
        "customers waiting": goal.wait_cost,
        "servers": goal.server_cost,
        f"servers × speed{power}": goal.speed_cost,
    }
    if goal.priced:
        terms = " + ".join(f"{price:g} × {name}" for name, price in prices.items() if price)
        page.say(f"Cost per{unit or ' unit of time'} = {terms}.")
    if goal.max_wait:
        page.say(f"The average wait must be at most {goal.max_wait:g}{unit}.")
    if goal.share:
        page.say(f"{100 * goal.share:g}% of customers must wait at most {goal.within:g}{unit}.")
    if goal.chooses_speed and (goal.max_wait or goal.share):
        page.say("The speed meets the level to within its own error. To be safe, add two such errors to it.")
    page.footnote(answer.caveats, from_log=bool(answer.log))
