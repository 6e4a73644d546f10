"""Fits a `Station` to a log: demand by the clock, patience, priorities and the staff of each period."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from jaxtyping import Float, Int

import jaxqueue as jq
from jaxqueue.logs.fitting import calibration, checks, demand, families, priorities, staff, tally
from jaxqueue.logs.fitting.holding import as_held
from jaxqueue.logs.fitting.inputs import Input, fit_input
from jaxqueue.logs.fitting.patience import fit_patience
from jaxqueue.logs.fitting.visits import Grid, Table, Visits, name_of
from jaxqueue.logs.log import Log
from jaxqueue.logs.wording import count

if TYPE_CHECKING:
    from jax.typing import ArrayLike

_PERIODS_A_DAY = 48
# The model of a longer log is that of its latest days.
_MOST_CELLS, _MOST_CUSTOMERS = 10_000, 100_000
# Customers to simulate at each step of a calibration.
_BUDGET = 400_000
# If a smaller share of the named agents is busy while people wait, they have other things to do between services.
_AVAILABLE = 0.9


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StationFit:
    """A station fitted to a log: `fit.station`. Print it for a summary.

    Attributes:
        period: The length of each period, in the log's unit.
        starts: The name of each period: a time of day such as "09:30", or the time since a run began.
        profile: The customers who arrive in a unit of time in each period, on an average day that is open then.
            It ends with periods of 0, in which the queue empties.
        rates: The same for each day of the log, with a row a day.
        servers: Those at work in each period of each day.
        service: The service times. Call it, with or without a mean, for their distribution.
        away: The time between two services for which a named agent is not available: wrap-up and breaks. It is 0
            unless it was calibrated.
        patience: Its distribution, or None if nobody gave up.
        classes: The names of the levels of priority, the highest first. Empty if the log shows none.
        calibrated: "staff", "away" or "rush" if that was set so that the wait is the log's, and else None.
        notes: Sentences on what was inferred.

    Example:
        >>> import pandas as pd
        >>> import jaxqueue as jq
        >>> log = jq.logs.read(pd.DataFrame({"Gap": [4, 1, 7, 2, 9, 1], "Service": [3, 2, 5, 1, 4, 3]}))
        >>> station = jq.logs.fit(log).station
        >>> print(station.service.mean, station.patience, station.classes)
        3.0 None ()
    """

    period: float
    starts: tuple[str, ...]
    rates: Table
    servers: Int[np.ndarray, "days periods"]
    service: Input
    away: float = 0.0
    patience: jq.Distribution | None
    classes: tuple[str, ...]
    calibrated: Literal["staff", "away", "rush"] | None = None
    notes: tuple[str, ...]
    words: dict[str, str]  # on "arrival", "service", "patience" and "staff"
    gap_candidates: tuple[families.Candidate, ...]
    visits: Visits
    grid: Grid  # of the whole log, whose last rows are the model's days
    staff: Table  # on that grid, before they were rounded
    _levels: tuple[_Level, ...]
    _cv: float | None  # of the gaps, or None for Poisson arrivals
    _group: jq.Distribution | None

    @property
    def profile(self) -> Float[np.ndarray, " periods"]:
        return self.rates.sum(0) / np.maximum((self.rates > 0).sum(0), 1)

    def daily_waits(self) -> Float[np.ndarray, " days"]:
        """The log's average wait on each of the model's days. NaN where nobody was served."""
        at, waits = self.grid.at[self.visits.served], self.visits.wait[self.visits.served]
        served = self.grid.sums(at).sum(1)
        return (self.grid.sums(at, waits).sum(1) / np.where(served > 0, served, np.nan))[-len(self.rates) :]

    def open_share(self, rates: Table) -> Table:
        """The share of each period for which it was open, on the log's days or on an average one."""
        return self.grid.open[-len(rates) :] if rates is self.rates else np.ones(rates.shape)

    @property
    def arrival_mean(self) -> float:
        """The average gap between all who arrive, while it is open."""
        return float(self.grid.open[-len(self.rates) :].sum() / self.rates.sum())

    def arrivals(self, rates: ArrayLike) -> list[Any]:
        """A station's `arrival`, with the log's classes, groups and regularity.

        Args:
            rates: Customers in a unit of time, for each period of one or more days.

        Returns:
            The arrivals of each class.
        """
        groups: Any = rates / (1.0 if self._group is None else self._group.moments()[0])  # pyright: ignore[reportOperatorIssue]
        each = [groups * np.resize(level.share, np.shape(groups)) for level in self._levels]
        if self._cv is None:
            return [jq.PoissonArrivals(rate=rate, group=self._group) for rate in each]
        return [jq.RenewalArrivals(rate=rate, cv=self._cv, group=self._group) for rate in each]

    def services(self, mean: ArrayLike | None = None) -> list[jq.Distribution]:
        """A station's `service`.

        Args:
            mean: The mean over all classes. By default, the log's own.

        Returns:
            The times for which a customer of each class holds a server, `away` included.
        """
        law, logged = self.service, self.service.mean
        if self.away and law.cv:  # The time away adds to the mean, and not to the variance.
            family = "Gamma" if law.family == "Exponential" else law.family
            law = replace(law, family=family, cv=law.cv * logged / (logged + self.away))
        return [law((logged if mean is None else mean) * one.service + self.away) for one in self._levels]

    @property
    def patiences(self) -> list[jq.Distribution | None]:
        """A station's `patience`: that of each class."""
        return [level.patience for level in self._levels]

    def model(self, service_mean: ArrayLike | None = None, arrival_mean: ArrayLike | None = None) -> jq.Station:
        """The log's days one after another, as a function that `jq.derivatives` takes.

        Args:
            service_mean: The mean service time. By default, the log's own.
            arrival_mean: The mean gap between arrivals. By default, the log's own. It scales every rate alike.

        Returns:
            A `jq.Station`.
        """
        rates: Any = self.rates.ravel()
        return jq.Station(
            arrival=self.arrivals(rates if arrival_mean is None else rates * self.arrival_mean / arrival_mean),
            service=self.services(service_mean),
            patience=self.patiences,
            servers=self.servers.ravel(),
            period=self.period,
        )

    def __repr__(self) -> str:
        size = f"{count(len(self.rates), 'day')} of {count(len(self.starts), 'period')}, from {self.starts[0]}."
        return "\n".join([size, *(f"{name.capitalize()}: {text}." for name, text in self.words.items()), *self.notes])


@dataclass(frozen=True, eq=False)
class _Level:
    share: Float[np.ndarray, " periods"]  # of each period's arrivals
    service: float  # its mean, over that of all
    patience: jq.Distribution | None


def needs_station(log: Log) -> bool:
    """Whether the log holds something that a plain queue lacks: abandonment, shifts, priorities or groups."""
    if log.arrival_times is None or len(log.gaps) < 10 or not log.gaps.any():
        return False
    visits = Visits.of(log)
    if not demand.leaders(visits).all():
        return True
    if log.waits is None or not log.waits.any():
        return False
    gives_up = log.unserved is not None and log.abandoned > checks.ABANDONING
    return gives_up or bool(priorities.levels(visits, [])[1]) or not checks.replays(as_held(log)[0])


def fit_station(log: Log, period: float | None = None, *, calibrate: bool = True) -> StationFit:
    """Without `calibrate` it simulates nothing, and all but the staff and the sharpness of a rush are the same."""
    if log.arrival_times is None or not log.gaps.any():
        raise ValueError("A station follows the clock, and the log has no arrival times. Name their column.")
    log, held = as_held(log)
    visits, notes, unit = Visits.of(log), [held] if held else [], f" {log.unit}" if log.unit else ""
    grid = _grid(visits, period)
    leads = demand.leaders(visits)
    shape, volumes = demand.shape_and_volumes(grid.sums(grid.at[leads]), grid.open)
    expected = np.outer(volumes, shape) * grid.open
    gaps = demand.rescaled_gaps(grid, grid.at[leads], visits.run[leads], expected)
    cv, candidates = _regularity(gaps)
    sizes = np.diff(np.r_[np.flatnonzero(leads), len(leads)])
    rates = expected * sizes.mean() / grid.period
    kept = _latest(rates * grid.period, notes)

    level, classes = priorities.levels(visits, notes)
    patience = fit_patience(visits.wait, visits.served, unit)
    service = fit_input(log.service_times, log.run, log.service_mean, False, False, lambda found: found)
    if service.family not in ("Exponential", "Deterministic"):  # The wait goes with the variance, so keep the log's.
        service = replace(service, cv=float(np.clip(log.service_times.std() / log.service_mean, 0.02, 5)))

    is_steady = log.waits is None or checks.replays(log)
    if is_steady:
        at_work, least = np.full(grid.shape, float(log.servers)), np.ones(grid.shape)
    else:
        at_work, least = staff.at_work(visits, grid)
    most = int(np.ceil(max(at_work.max(), log.run_servers.max())))
    words = {"arrival": _arrival_words(cv, sizes, shape, volumes, grid.period, unit), "service": str(service)}
    words |= {"patience": patience[1]} if patience else {}
    words |= {} if is_steady else {"staff": "in each period, those who were busy while someone waited"}
    found = StationFit(
        period=grid.period,
        starts=tuple(name_of(grid.start + place * grid.period, visits.day) for place in range(grid.shape[1])),
        rates=rates[kept],
        servers=staff.whole(at_work[kept], least[kept], most),
        service=service,
        patience=patience and patience[0],
        classes=classes,
        notes=tuple(notes),
        words=words,
        gap_candidates=candidates,
        visits=visits,
        grid=grid,
        staff=at_work,
        _levels=tuple(_level(visits, grid, level == one, patience and patience[0]) for one in range(level.max() + 1)),
        _cv=cv,
        _group=None if leads.all() else jq.Empirical(sizes.astype(float)),
    )
    if not calibrate or not log.observed_wait:
        return found
    if not is_steady:
        agents = staff.named(visits, grid)
        if agents is not None and (rates * at_work).sum() < _AVAILABLE * (rates * agents).sum():
            present = np.where(agents > 0, agents, at_work)
            servers = staff.whole(present[kept], least[kept], int(np.ceil(present.max())))
            if away := _with_time_away(replace(found, staff=present, servers=servers), log.observed_wait, unit):
                return away
        return _with_staff_calibrated(found, at_work[kept], least[kept], most, log.observed_wait)
    return _with_rush_calibrated(found, shape, log.observed_wait) if np.ptp(shape) else found


def _grid(visits: Visits, period: float | None) -> Grid:
    period = period or visits.round_period(_PERIODS_A_DAY)
    if min(np.ptp(visits.arrival), visits.day or np.inf) / period > _MOST_CELLS / 4:
        raise ValueError(f"A period of {period:g} cuts the log's day into over 2,500. Choose a longer one.")
    return Grid.of(visits, period)


def _latest(expected: Table, notes: list[str]) -> slice:
    days, periods = expected.shape
    enough = int(np.searchsorted(expected.sum(1)[::-1].cumsum(), _MOST_CUSTOMERS)) + 1
    if (kept := min(days, enough, _MOST_CELLS // periods)) < days:
        notes.append(f"It is fitted to the whole log, and simulates the last {kept:,} of its {days:,} days.")
    return slice(days - kept, None)


def _regularity(gaps: np.ndarray) -> tuple[float | None, tuple[families.Candidate, ...]]:
    """The gaps' cv, or None if Poisson arrivals will do, and the families that were tried."""
    if len(gaps) < 4 or not gaps.any():
        return None, ()
    cv = float(gaps.std() / gaps.mean())
    candidates = families.ranked(np.maximum(gaps, gaps[gaps > 0].min() / 4)) if cv > 1e-6 else ()
    is_poisson = abs(cv - 1) < max(0.2, 3 / np.sqrt(len(gaps)))
    return None if is_poisson else float(np.clip(cv, 0.02, 4)), candidates


def _arrival_words(
    cv: float | None, sizes: np.ndarray, shape: np.ndarray, volumes: np.ndarray, period: float, unit: str
) -> str:
    words = "Poisson" if cv is None else f"gamma, cv {cv:.2f}"
    words += f", in groups of {sizes.mean():.2g} on average" if sizes.max() > 1 else ""
    words += f", with a rate for each period of {period:,g}{unit}" if np.ptp(shape) else ", with one rate all day"
    return words + (", pooled over the days and scaled by each day's volume" if np.ptp(volumes) else "")


def _level(visits: Visits, grid: Grid, members: np.ndarray, pooled: jq.Distribution | None) -> _Level:
    if members.all():
        return _Level(np.ones(1), 1.0, pooled)
    # Twenty visits' worth of the overall share keep a thin period from having a mix of its own.
    share = (grid.sums(grid.at[members]).sum(0) + 20 * members.mean()) / (grid.sums(grid.at).sum(0) + 20)
    services = visits.service[members & visits.served]
    factor = float(services.mean() / visits.service[visits.served].mean()) if services.any() else 1.0
    own = (
        fit_patience(visits.wait[members], visits.served[members], "")
        if (members & ~visits.served).sum() >= 30
        else None
    )
    return _Level(share, factor, own[0] if own else pooled)


def _runs(found: StationFit) -> tally.Tally:
    customers = float(found.rates.sum() * found.period)
    runs = int(np.clip(_BUDGET // (customers + found.rates.size), 4, 2000))
    return tally.simulate(found.model(), 0.0, customers=customers, runs=runs, seed=0).sum(1, 2)


def _wait(found: StationFit) -> float:
    if found._cv is None:  # This shares its program with the figures by period.
        return float(np.nan_to_num(_runs(found).sum().figure("wait")))
    # Whole records of renewal arrivals are some fifty times slower than their mean.
    wait = jq.Ratio(jq.Total(lambda record: record.wait * record.served), jq.Total("served"))
    paths = max(128, int(_BUDGET // (found.rates.sum() * found.period + found.rates.size)))
    return float(jq.derivatives(found.model, found.service.mean, wait, order=0, paths=paths).mean[0])


def _with_staff_calibrated(found: StationFit, at_work: Table, least: Table, most: int, target: float) -> StationFit:
    """A miss that chance explains is left alone, since the staff that the log shows are then the better guess."""
    runs = _runs(found)
    first = float(np.nan_to_num(runs.sum().figure("wait")))
    if abs(first - target) < min(np.nan_to_num(runs.figure("wait")).std(), 0.1 * target):
        return found

    def staffed(factor: float) -> StationFit:
        return replace(found, servers=staff.whole(factor * at_work, least, most))

    factor = calibration.solve(lambda one: first if one == 1 else _wait(staffed(one)), target, (1.5, 0.5), 0.08)
    if factor == 1:
        return found
    words = found.words | {"staff": f"{found.words['staff']}, times {factor:.2f} so that the wait is the log's"}
    return replace(staffed(factor), staff=factor * found.staff, calibrated="staff", words=words)


def _with_time_away(found: StationFit, target: float, unit: str) -> StationFit | None:
    """None if no such time explains the wait."""
    usual = 0.3 * found.service.mean
    away = usual * calibration.solve(lambda one: _wait(replace(found, away=one * usual)), target, (0.0, 10.0), 0.4)
    if not 0 < away < 10 * usual:
        return None
    words = (
        f"the agents named in each period, each away for {away:.3g}{unit} a service (wrap-up and breaks), which is "
        "set so that the wait is the log's"
    )
    return replace(found, away=away, calibrated="away", words=found.words | {"staff": words})


def _with_rush_calibrated(found: StationFit, shape: np.ndarray, target: float) -> StationFit:
    profile, day = np.broadcast_arrays(shape, np.arange(len(found.rates))[:, None])
    weights = found.rates / shape

    def sharpened(contrast: float) -> StationFit:
        return replace(found, rates=weights * calibration.sharpened(profile, contrast, day, weights))

    contrast = calibration.solve(lambda one: _wait(sharpened(one)), target, calibration.CONTRASTS, 0.3)
    words = f"{found.words['arrival']}; the profile is raised to the power {contrast:.2f} so that the wait is the log's"
    return replace(sharpened(contrast), calibrated="rush", words=found.words | {"arrival": words})
