"""Puts the rows of a forecast in order, and checks that they are even periods with none missing or repeated."""

from dataclasses import dataclass
from typing import NoReturn

import numpy as np
import pandas as pd
from jaxtyping import Int

from jaxqueue.logs.plans.clocks import lasting, spelled
from jaxqueue.logs.plans.days import Days
from jaxqueue.logs.reading.runs import HOUR
from jaxqueue.logs.reading.tables.table import Table
from jaxqueue.logs.reading.times import DAY, Values
from jaxqueue.logs.wording import count, on_lines, option

# A shorter pause is more likely rows that were lost than a night.
NIGHT = 3 * HOUR
_LONGEST = 400 * DAY


@dataclass(frozen=True)
class Periods:
    """`times` count seconds from the day that `Days` numbers 0, and `rows` are the table's row for each."""

    times: Values
    rows: Int[np.ndarray, " periods"]
    length: float


def place(days: Days, clock: Values, notes: list[str]) -> Values:
    """Each row's time, where a day may run past midnight, or past noon on a clock of 12 hours."""
    clock, plain = clock.copy(), bool(clock.min() >= HOUR and clock.max() < 13 * HOUR)
    found = set[str]()
    for rows in pd.Series(days.numbers).groupby(days.numbers).indices.values():
        own = clock[rows]
        steps, ordered = np.diff(own), np.unique(own)
        back, pauses = np.flatnonzero(steps < 0), np.diff(ordered)
        if len(back) == 1 and plain and steps[back[0]] <= -11 * HOUR:
            clock[rows[back[0] + 1 :]] += DAY / 2
            found.add("Took the times that follow 12:59 to be in the afternoon.")
            continue
        if len(back) == 1 and own[-1] < own[0] and 0 < steps[back[0]] + DAY < NIGHT:
            opening = own[0]
        elif days.kind == "none" and pauses.max(initial=0) > max(NIGHT, DAY - np.ptp(own)) and np.ptp(own) < DAY:
            opening = ordered[np.argmax(pauses) + 1]
        else:
            continue
        clock[rows[own < opening]] += DAY
        found.add("Took the day to run past midnight.")
    notes += sorted(found)
    return days.numbers * DAY + clock


def arrange(
    table: Table,
    days: Days,
    times: Values,
    lengths: Values,
    calls: Values,
    period: float | None,
    spare: list[str],
    notes: list[str],
) -> Periods:
    """`lengths` are those that rows state, or NaN. One of the `spare` columns may tell queues apart."""
    rows = np.lexsort((-calls, times))
    if np.ptp(times) > _LONGEST:
        far = rows[[np.argmax(np.diff(times[rows])) + step for step in (0, 1)]]
        raise ValueError(f"It spans over 400 days. Check the dates on {on_lines(table.lines[far])}, or split the file.")
    length = _length(table, times, lengths, period)
    periods = Periods(times[rows], rows, length or HOUR)
    if days.kind == "date":
        periods = _over_clock_changes(periods, days, notes)
    if len(repeats := np.flatnonzero(np.diff(periods.times) == 0)):
        _refuse_repeat(table, days, times, float(periods.times[repeats[0]]), spare)
    if length is None:
        cure = "--period 1800 (period=1800 in Python)"
        raise ValueError(f"No day has two rows, so a period's length is unknown. Give it in seconds, as with {cure}.")
    _check_steps(table, days, periods)
    if period is not None and abs(period - length) > 1e-6:
        raise ValueError(
            f"Its periods last {length:g} s, and not the {period:g} s that were given. "
            "Leave out --period (period= in Python)."
        )
    _note_odd_days(days, periods, notes)
    return periods


def _length(table: Table, times: Values, lengths: Values, period: float | None) -> float | None:
    if np.isfinite(lengths).any():
        # Some tools end a period at 09:29, or at 09:29:59.
        lengths = lengths + (lengths % 60 == 59)
        lengths = lengths + 60 * (lengths % 300 == 240) * (_usual_step(times) != lengths)
        usual = _commonest(lengths[np.isfinite(lengths)])
        if (odd := np.isfinite(lengths) & (lengths != usual)).any():
            row = int(np.argmax(odd))
            raise ValueError(
                f"The periods are uneven: that on line {table.lines[row]} lasts {lasting(lengths[row])}, and "
                f"most last {lasting(usual)}. Give every period the same length."
            )
        return usual
    return _usual_step(times) or period


def _usual_step(times: Values) -> float | None:
    steps = np.diff(np.unique(times))
    return _commonest(steps[steps < DAY / 2]) if np.any(steps < DAY / 2) else None


def _commonest(values: Values) -> float:
    distinct, counts = np.unique(values, return_counts=True)
    return float(distinct[np.argmax(counts)])


def _named(days: Days, time: float) -> str:
    return f"{days.label(time // DAY)} {spelled(time)}".strip()


def _over_clock_changes(periods: Periods, days: Days, notes: list[str]) -> Periods:
    """Shifts go by the clock on the wall, so the plan does too, and every day of it has 24 hours."""
    times, rows, length = periods.times, periods.rows, periods.length
    offsets = np.arange(0, HOUR, length)
    for day in np.unique(times // DAY) if HOUR % length == 0 else ():
        date = pd.Timestamp(days.label(day)) if days.weekday(day) == 6 else None
        if date is None:
            continue
        # The Sundays of Europe and North America, and then those of Australia and New Zealand.
        forward = (date.month, True) in (
            (3, date.day >= 25 or 8 <= date.day <= 14),
            (10, date.day <= 7),
            (9, date.day >= 24),
        )
        back = (date.month, True) in ((10, date.day >= 25), (11, date.day <= 7), (4, date.day <= 7))
        for hour in day * DAY + HOUR * np.arange(1, 4):
            around = np.r_[hour - length, hour + offsets, hour + HOUR]
            counts = (times == around[:, None]).sum(axis=1)
            at, when = int(np.searchsorted(times, hour)), _named(days, hour)
            if counts[0] != 1 or counts[-1] != 1:
                continue
            if forward and not counts[1:-1].any():
                times, rows = np.insert(times, at, hour + offsets), np.insert(rows, at, [rows[at - 1]] * len(offsets))
                notes.append(f"The clocks skip the hour from {when}. The plan keeps it, like the period before it.")
            elif back and np.all(counts[1:-1] == 2):
                quieter = at + 1 + 2 * np.arange(len(offsets))
                times, rows = np.delete(times, quieter), np.delete(rows, quieter)
                notes.append(f"The clocks repeat the hour from {when}. The plan has it once, at the busier rows.")
    return Periods(times, rows, length)


def _refuse_repeat(table: Table, days: Days, times: Values, time: float, spare: list[str]) -> NoReturn:
    rows = np.flatnonzero(times == time)
    fact = f"The period {_named(days, time)} is repeated, on {on_lines(table.lines[rows])}."
    distinct = len(np.unique(times))
    if len(set(table.sheet[rows])) > 1:
        raise ValueError(f"{fact} Give each sheet a column of dates, or pick one with {option('sheet', 'NAME')}.")
    if distinct > 0.8 * len(times):
        raise ValueError(f"{fact} Keep one row for it, or correct the time.")
    for name in sorted(spare, key=lambda name: len(set(table.columns[name].tolist()))):
        labels = pd.Series(table.columns[name].tolist(), dtype=object).replace("", None).ffill()
        if 1 < labels.nunique() <= 2 * len(times) / distinct and labels[rows].nunique() > 1:
            value = str(labels[rows].dropna().iloc[0])
            where = option("where", f"{name}={value}").rsplit(" (where=", 1)[0]
            raise ValueError(
                f"{fact} It seems to hold several queues, one for each value of {name!r}. Pick one, as with {where} "
                f"(where={{{name!r}: {value!r}}} in Python), or add them up if the same people serve them all."
            )
    cure = "If it holds several days, add a column of dates. " if days.kind != "date" else ""
    raise ValueError(f"{fact} {cure}Keep one row for each period.")


def _check_steps(table: Table, days: Days, periods: Periods) -> None:
    times, length = periods.times, periods.length
    steps, turns = np.diff(times), np.diff(times // DAY) > 0
    pauses = steps - length
    every_night = turns.sum() > 1 and bool(np.all(pauses[turns] > 0))
    closed = turns & ((pauses >= NIGHT) | every_night) & (days.kind != "none")
    if days.kind != "none" and np.any(turns & (pauses == 0)):
        # Those who work through midnight close by day, once in each.
        by_day = (pauses >= NIGHT) & ~turns
        round_the_clock = np.any(np.unique(times // DAY, return_counts=True)[1] * length >= DAY)
        closed |= by_day & (not round_the_clock) & (len(np.unique(times[1:][by_day] // DAY)) == by_day.sum())
    uneven = steps % length != 0
    if (wrong := uneven | ((pauses > 0) & ~closed)).any():
        at = int(np.argmax(wrong))
        before, after = (f"{_named(days, times[one])} on line {table.lines[periods.rows[one]]}" for one in (at, at + 1))
        # Several longer steps in a row are longer periods, and not rows that were lost.
        if uneven[at] or (len(steps) > at + 2 and np.all(steps[at : at + 3] == steps[at])):
            raise ValueError(
                f"The periods are uneven: {after} comes {lasting(steps[at])} after {before}, and most periods last "
                f"{lasting(length)}. Give every period the same length."
            )
        missing, first = round(pauses[at] / length), _named(days, times[at] + length)
        which = f"The period {first} is" if missing == 1 else f"{count(missing, 'period')} from {first} are"
        raise ValueError(
            f"{which} missing, between {before} and {after}. Add a row for each period, with 0 calls if it is closed."
        )


def _note_odd_days(days: Days, periods: Periods, notes: list[str]) -> None:
    """A day that is missing, or the first or last row of one, looks just like shorter hours."""
    day, clock = np.divmod(periods.times, DAY)
    if len(absent := np.setdiff1d(np.arange(day[0], day[-1]), day)):
        listed = ", ".join(map(days.label, absent[:8])) + (" and others" if len(absent) > 8 else "")
        notes.append(f"It has no rows for {listed}, taken as closed.")
    hours = pd.Series(clock).groupby(day).agg(["min", "max"])
    usual = np.array([_commonest(hours[edge].to_numpy()) for edge in ("min", "max")])
    short = (hours.to_numpy() - usual) @ [1, -1] == periods.length
    if len(hours) > 1 and short.any():
        listed = ", ".join(map(days.label, hours.index[short][:8]))
        notes.append(f"It is open for one period less on {listed}. If a first or last row was lost, add it.")


def calendar(days: Days, periods: Periods) -> tuple[Values, tuple[str, ...], tuple[str, ...], int | None]:
    """The starts from the first midnight, their labels, the days' labels, and the first day's weekday."""
    times = periods.times
    first, last = int(times[0] // DAY), int(times[-1] // DAY)
    one_day = np.ptp(times) < DAY and bool(np.all(np.diff(times) == periods.length))
    labels = tuple(spelled(time) if one_day else _named(days, time) for time in times)
    return times - first * DAY, labels, tuple(map(days.label, range(first, last + 1))), days.weekday(first)
