"""`book_appointments`: the times with the least wait and idle time, beside the rules of thumb."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Unpack

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

import jaxqueue as jq
from jaxqueue import checks
from jaxqueue.caveats import NotConvergedWarning
from jaxqueue.files.distribution_spec import Spec
from jaxqueue.planning import arguments, timetable
from jaxqueue.planning.answer import OPTIONAL_LOG, Answer, Estimate
from jaxqueue.planning.arguments import LogSource, Reading, either, named
from jaxqueue.report.document import Document
from jaxqueue.report.words import figure

if TYPE_CHECKING:
    from jaxqueue.logs import Log
    from jaxqueue.logs.fitting.inputs import Input

Times = Float[np.ndarray, " customers"]

_RTOL = 0.005
# In mean services. A gap of exactly 0 after a no-show is a tie, where the cost has only a one-sided slope.
_LEAST_GAP = 1e-4
_PATHS = 2**18  # on which the books are compared


@dataclass(frozen=True)
class Book:
    """Appointment times, and what a session on them averages. `extra_cost` is over that of the chosen book."""

    name: str
    appointments: tuple[float, ...]
    cost: Estimate
    extra_cost: Estimate
    total_wait: Estimate
    idle: Estimate
    overtime: Estimate | None


@dataclass(frozen=True)
class SessionFacts:
    """The session that was simulated. `service` is in words, and `close` counts from the first appointment."""

    service: str
    customers: int
    idle_cost: float
    no_show: float
    close: float | None
    overtime_cost: float
    service_mean: float


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class AppointmentBook(Answer):
    """What `book_appointments` returns. Print it for a summary. Each estimate has a `mean` and a `stderr`.

    Attributes:
        appointments: Each customer's time, from the first.
        cost: The expected cost of a session.
        total_wait: The expected sum of all waits.
        idle: The server's expected idle time before the last appointment.
        overtime: The expected work after `close`, if that was given.
        best_gaps: The best time from each appointment to the next, before rounding.
        alternatives: The rules of thumb, each with a `name`, the first five of these figures, and its `extra_cost`.
        model: The session's services, costs and closing time.
        converged: Whether the search did.
        paths: On how many fresh paths the books were compared.
        seed: The seed.
        caveats: What the errors do not cover.
        clock: The appointments on the clock, if `start` was given.
        unit: Of all times, if it is known.
        warnings: Why the answer may mislead.
        log: The log, if there was one.

    Example:
        >>> import jaxqueue as jq
        >>> book = jq.planning.book_appointments(service="exponential:mean=10", customers=3)
        >>> [other.name for other in book.alternatives]
        ['equal slots', 'two at the start']
    """

    _TITLE = "Appointment book"

    appointments: tuple[float, ...]
    cost: Estimate
    total_wait: Estimate
    idle: Estimate
    overtime: Estimate | None
    best_gaps: tuple[Estimate, ...]
    alternatives: tuple[Book, ...]
    model: SessionFacts
    converged: bool
    paths: int
    seed: int
    caveats: tuple[str, ...]
    clock: tuple[str, ...] | None = None
    unit: str | None = None
    warnings: tuple[str, ...] = ()
    log: Log | None = field(default=None, metadata=OPTIONAL_LOG)

    def to_csv(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a row for each customer.

        Args:
            path: The file.
            overwrite: Whether it may replace one that exists.

        Raises:
            ValueError: If the file exists and may not be replaced, or cannot be written.
        """
        arguments.require_csv(Path(path), overwrite)
        timetable.write(Path(path), self.appointments, self.clock, self.unit, overwrite)

    def _describe(self, page: Document) -> None:
        unit = f" ({self.unit})" if self.unit else ""
        _tell_book(page, self, unit)
        _tell_costs(page, self, unit)
        _tell_model(page, self)
        if self.log is not None:
            page.section("The log", str(self.log))


def book_appointments(
    log: LogSource | None = None,
    *,
    customers: int,
    service: str | None = None,
    idle_cost: float = 1.0,
    close: float | str | None = None,
    overtime_cost: float | None = None,
    no_show: float = 0.0,
    start: str | None = None,
    round_to: int | None = None,
    seed: int = 0,
    unit: str | None = None,
    **reading: Unpack[Reading],
) -> AppointmentBook:
    """Find one server's appointment times with the least total wait plus `idle_cost` times the idle time.

    Args:
        log: A file, a DataFrame or a `Log`, with service times.
        customers: How many appointments to book, from 2 to 100.
        service: In place of the log's, the service times, such as `"gamma:mean=15,cv=0.5"`.
        idle_cost: Of the server's idle time, where a wait costs 1.
        close: When overtime begins: a time such as `"12:30"`, or a length from the start.
        overtime_cost: Of work after `close`. By default 1.
        no_show: The share who do not come.
        start: The first appointment on the clock, such as `"08:30"`.
        round_to: Book in multiples of so many minutes.
        seed: One seed gives one answer.
        unit: Of `service` or the log's bare numbers: "ms", "s", "min", "h" or "d". The clock needs one.
        **reading: The other options of `jq.logs.read`.

    Returns:
        The best book, beside equal slots and two at the start.

    Raises:
        TypeError: If an argument is of the wrong kind.
        ValueError: If the log cannot be read, the services do not vary, or a time needs a unit that is unknown.

    Example:
        >>> import jaxqueue as jq
        >>> clinic = {"service": "exponential:mean=10", "unit": "min", "start": "09:00", "round_to": 5}
        >>> jq.planning.book_appointments(**clinic, customers=3).clock
        ('09:00', '09:10', '09:20')
    """
    customers, seed = checks.count(named("customers"), customers, least=2, most=100), checks.seed(seed)
    minutes = None if round_to is None else checks.count("`round_to`", round_to, most=1440)
    idle_cost, no_show = arguments.number("idle_cost", idle_cost), arguments.number("no_show", no_show)
    overtime_cost = _checked_costs(idle_cost, overtime_cost, no_show, close is not None)
    given = arguments.distribution(service, "service")
    opening = None if start is None else timetable.time_of_day(start, named("start"))
    record = arguments.read(log, None if log is None else unit, reading)
    services, unit = _services(record, given, customers), unit if record is None else record.unit
    needs_unit = named("start") if start else either("--round", "`round_to`") if minutes else unit and named("unit")
    seconds = 1.0 if needs_unit is None else timetable.seconds_in(unit, needs_unit or named("unit"))
    length = None if close is None else timetable.closing(str(close), opening, unit)

    session = _Session(services, customers, idle_cost, no_show, length, overtime_cost)
    book = _plan(session, minutes and 60 * minutes / seconds, seed)
    if opening is not None:
        book = replace(book, clock=tuple(timetable.on_the_clock([opening + seconds * at for at in book.appointments])))
    return replace(book, unit=unit, warnings=tuple(_warnings(book, record)), log=record)


def _checked_costs(idle_cost: float, overtime_cost: float | None, no_show: float, closes: bool) -> float:
    """Returns the cost of overtime."""
    arguments.amount("idle_cost", idle_cost, zero=True)
    overtime_cost = arguments.amount("overtime_cost", overtime_cost, zero=True)
    if not 0 <= no_show < 1:
        raise ValueError(f"{named('no_show')} must be a share from 0 to below 1, such as 0.1 for 10%, not {no_show:g}.")
    if overtime_cost is not None and not closes:
        raise ValueError(f"{named('overtime_cost')} needs {named('close')}, the time at which overtime begins.")
    if idle_cost == 0 and not closes:
        raise ValueError(
            f"If idle time is free, wider gaps are always better. Raise {named('idle_cost')}, or pass {named('close')}."
        )
    return float(closes) if overtime_cost is None else overtime_cost


@dataclass(frozen=True, eq=False)
class _Session:
    """One server's appointments. `close` counts from the first, and no appointment falls after it.

    The model counts time in mean services. Overtime is the wait of one more customer, booked at `close`: unlike
    `max(departure - close, 0)`, that has no kink for the Hessian to miss.
    """

    service: Spec | Input
    customers: int
    idle_cost: float = 1.0
    no_show: float = 0.0
    close: float | None = None
    overtime_cost: float = 0.0

    def model(self, gaps: Float[Any, " gaps"]) -> jq.Queue:
        source = self.service
        if self.close and not isinstance(source, Spec) and np.ndim(source.profile):
            source = replace(source, profile=np.append(source.profile, 1.0))
        service = source(1.0)
        if self.no_show:
            service = jq.Mixture([jq.Deterministic(value=0.0), service], weights=[self.no_show, 1 - self.no_show])
        return jq.Queue(arrival=jq.Deterministic(value=gaps), service=service, customers=len(gaps) + 1)

    @property
    def cost(self) -> jq.Measure:
        # Whether a customer comes is independent of the wait ahead, so the share who come scales the total.
        come = 1 - self.no_show
        cost = come * jq.Total("wait") + self.idle_cost * jq.Total("idle")
        if self.close:
            cost += (self.overtime_cost - come) * jq.Last("wait") - self.idle_cost * jq.Last("idle")
        return cost

    def gaps(self, times: Times) -> Float[np.ndarray, " gaps"]:
        return np.diff(np.append(times, self.close) if self.close else times) / self.service.mean

    def facts(self) -> SessionFacts:
        terms = self.customers, self.idle_cost, self.no_show, self.close, self.overtime_cost
        return SessionFacts(str(self.service), *terms, self.service.mean)

    def rules(self) -> dict[str, Times]:
        slots = self.service.mean * np.arange(self.customers)
        books = {"equal slots": slots, "two at the start": np.r_[0.0, slots[:-1]]}
        return {name: np.minimum(times, self.close or np.inf) for name, times in books.items()}


def _services(log: Log | None, spec: Spec | None, customers: int) -> Spec | Input:
    """Under fixed gaps the derivatives rest on the service's density, so a log is fitted and not resampled."""
    if spec is not None:
        service = spec
    elif log is not None:
        service = jq.logs.fit(replace(log, arrival_times=None), customers=customers, resample=False).service
    else:
        example = named("service", "gamma:mean=15,cv=0.5")
        example = either(f"jaxqueue schedule {example} --customers 12", example)
        raise ValueError(f"Give a log or {named('service')}. For example: {example}")
    if service.family == "Deterministic":
        example = named("service", f"gamma:mean={service.mean:g},cv=0.2")
        raise ValueError(
            f"Every service takes {service.mean:g}, so slots of that length leave no wait. To plan for a spread or "
            f"for no-shows, give services that vary, as in {example}."
        )
    return service


def _plan(session: _Session, tick: float | None, seed: int) -> AppointmentBook:
    """The best book, rounded to multiples of `tick`, beside the rules of thumb."""
    best, mean = _search(session, seed), session.service.mean
    apart = best.theta > 2 * _LEAST_GAP
    gaps, errors = ((mean * apart * part)[: session.customers - 1] for part in (best.theta, best.stderr))
    times = np.minimum(np.r_[0.0, gaps.cumsum()], session.close or np.inf)
    books = {"best": times} if tick is None else {"best": _rounded(times, tick, session.close), "unrounded": times}
    own, *others = _compare(session, books | session.rules(), seed)
    return AppointmentBook(
        **{name: value for name, value in vars(own).items() if name not in ("name", "extra_cost")},
        best_gaps=tuple(map(Estimate, gaps, errors)),
        alternatives=tuple(others),
        model=session.facts(),
        converged=best.converged,
        paths=_PATHS,
        seed=seed,
        caveats=tuple(best.caveats),
    )


def _search(session: _Session, seed: int) -> jq.Optimum:
    start, budget = np.full(session.customers - 1, 1.05 * (1 - session.no_show) + _LEAST_GAP), []
    if session.close:
        length = session.close / session.service.mean
        if length < 0.01 * session.customers:
            raise ValueError(
                f"{named('close')} leaves {session.close:g} for {session.customers} services of "
                f"{session.service.mean:.4g} each. Give it in the unit of the service times, or as a time on the clock."
            )
        start = np.minimum(start, length / session.customers)
        start, budget = np.append(start, length - start.sum()), [jq.Budget(length)]
    with warnings.catch_warnings(action="ignore", category=NotConvergedWarning):  # The answer says so itself.
        return jq.minimize(
            session.model, start, session.cost, bounds=(_LEAST_GAP, None), constraints=budget, rtol=_RTOL, seed=seed
        )


def _rounded(times: Times, tick: float, close: float | None) -> Times:
    """Rounds the times and not the gaps, so that errors do not add up."""
    return tick * np.minimum(np.round(times / tick), np.floor(close / tick + 1e-9) if close else np.inf)


def _compare(session: _Session, books: dict[str, Times], seed: int) -> list[Book]:
    """Every book meets the same fresh services, so its excess over the first has a small error of its own."""

    def model(gaps: Float[Array, "books gaps"]) -> _SideBySide:
        return _SideBySide(tuple(session.model(own) for own in gaps))

    # The last customer of a session that closes is the overtime, and no one real.
    wait, idle = (jq.Total(name) + -1 * jq.Last(name) if session.close else jq.Total(name) for name in ("wait", "idle"))
    measures = {"cost": session.cost, "wait": (1 - session.no_show) * wait, "idle": idle, "overtime": jq.Last("wait")}
    gaps = np.stack([session.gaps(times) for times in books.values()])
    fresh = int(np.random.SeedSequence(seed).generate_state(1)[0])
    results = jq.derivatives(model, gaps, measures, order=0, paths=_PATHS, seed=fresh)

    def average(measure: str, entry: int) -> Estimate:
        result, unit = results[measure], session.service.mean
        return Estimate(unit * result.mean[0][entry], unit * result.stderr[0][entry])

    return [
        Book(
            name,
            tuple(times.tolist()),
            cost=average("cost", i),
            extra_cost=average("cost", len(books) + i),
            total_wait=average("wait", i),
            idle=average("idle", i),
            overtime=average("overtime", i) if session.close else None,
        )
        for i, (name, times) in enumerate(books.items())
    ]


class _Record(NamedTuple):
    """Each book's figure, and then each book's excess over the first."""

    wait: Float[Array, " entries"]
    idle: Float[Array, " entries"]


class _SideBySide(jq.Model):
    """Queues that differ only in their gaps, on the same services."""

    queues: tuple[jq.Queue, ...]

    def __init__(self, queues: tuple[jq.Queue, ...]) -> None:
        self.queues = queues

    @property
    def length(self) -> int | None:  # pyright: ignore[reportIncompatibleVariableOverride]
        return self.queues[0].length

    def inputs(self) -> dict[str, Any]:
        return {"gaps": [queue.inputs()["gap"] for queue in self.queues], "service": self.queues[0].inputs()["service"]}

    def init(self) -> Any:
        return jax.vmap(self.queues[0].init, axis_size=len(self.queues))()

    def step(self, state: Any, draws: dict[str, Any]) -> tuple[Any, _Record]:
        def one(state: Any, gap: Array) -> tuple[Any, Any]:
            return self.queues[0].step(state, {"gap": gap, "service": draws["service"]})

        state, record = jax.vmap(one)(state, jnp.stack(draws["gaps"]))
        return state, _Record(*(jnp.concatenate([part, part - part[0]]) for part in (record.wait, record.idle)))


def _warnings(answer: AppointmentBook, log: Log | None) -> Iterator[str]:
    if log is not None:
        from jaxqueue.logs.log import cautions  # It loads pandas, which a book without a log does not need.

        yield from cautions(log)
        if log.servers > 1:
            yield f"The log has {log.servers} servers. This book is for one of them."
    if not answer.converged:
        yield answer.caveats[0]


def _tell_book(page: Document, answer: AppointmentBook, unit: str) -> None:
    equal = next(other for other in answer.alternatives if other.name == "equal slots")
    saving = equal.extra_cost.mean / (equal.cost.mean or 1.0)
    verdict = f"{abs(saving):.1%} {'less' if saving >= 0 else 'more'}"
    page.say(f"This book costs {verdict} than equal slots of the mean length.\n", bold=True)
    columns = {"Customer": [str(i) for i, _ in enumerate(answer.appointments, 1)]}
    columns |= {"Clock": list(answer.clock)} if answer.clock else {}
    columns[f"From the start{unit}"] = [figure(time) for time in answer.appointments]
    columns[f"Best gap to the next{unit}"] = [*map(str, answer.best_gaps), ""]
    page.table(list(columns), zip(*columns.values(), strict=True))


def _tell_costs(page: Document, answer: AppointmentBook, unit: str) -> None:
    parts = {"total_wait": f"Total wait{unit}", "idle": f"Idle{unit}"}
    parts |= {"overtime": f"Overtime{unit}"} if answer.overtime else {}
    parts |= {"cost": "Cost", "extra_cost": "Extra cost"}
    books = {"this book": answer, **{other.name: other for other in answer.alternatives}}
    rows = [[name.capitalize(), *(str(getattr(book, part, "")) for part in parts)] for name, book in books.items()]
    page.say()
    page.table(["Book", *parts.values()], rows)


def _tell_model(page: Document, answer: AppointmentBook) -> None:
    model, unit = answer.model, f" {answer.unit}" if answer.unit else ""
    absent = f", but {100 * model.no_show:g}% do not come" if model.no_show else ""
    overtime = f" + {model.overtime_cost:g} × work past {figure(model.close)}{unit}" if model.close else ""
    page.section("The model")
    page.say(f"1 server; customers are punctual{absent}.")
    page.say(f"Services average {figure(model.service_mean)}{unit}: {model.service}.")
    page.say(f"Cost = total wait + {model.idle_cost:g} × idle time before the last appointment{overtime}.")
    page.footnote(answer.caveats, f"All books meet the same {answer.paths:,} fresh paths.", from_log=bool(answer.log))
