"""Recognises numbers that stand for moments: epochs, spreadsheet serials and clocks without colons."""

from dataclasses import replace

import numpy as np

from jaxqueue.logs.reading.spellings import SECONDS
from jaxqueue.logs.reading.times import DAY, SERIAL_OF_1970, Times, Values, midnight
from jaxqueue.logs.wording import option, quoted


def decode(columns: list[Times], unit: str | None, notes: list[str]) -> list[Times]:
    """Reads the columns of arrival, start and end together, since they are written alike."""
    if short := [times for times in columns if times.two_fields and not times.unit]:
        columns = _two_fields(columns, short, unit, notes)
    plain = [times for times in columns if times.kind == "number" and len(times.known)]
    if not plain:
        return columns
    decoded = {times.name: _timestamps(times, notes) for times in plain}
    if all(times.kind == "number" and not times.unit for times in decoded.values()):
        decoded = _clocks(plain, unit, notes) or decoded
    return [decoded.get(times.name, times) for times in columns]


def _two_fields(columns: list[Times], short: list[Times], unit: str | None, notes: list[str]) -> list[Times]:
    """12:30 is hours and minutes, unless the first field counts from 0 to past 24, as a stopwatch does."""
    values = np.concatenate([times.known for times in short])
    if np.mean(values > (24 if values.min() < 3600 else 30) * 3600) > 0.05:
        return [duration(times, unit) for times in columns]
    if values.min() < 3600:
        listed = quoted(times.name for times in short)
        notes.append(f"Read {listed} as hours:minutes. For minutes:seconds, put (mm:ss) in the header.")
    return columns


def duration(times: Times, unit: str | None) -> Times:
    """A column of lengths of time. A clock there, such as 0:01:30, is one too."""
    if times.kind != "clock":
        return times
    first_field = times.unit or unit
    if times.two_fields and first_field not in ("h", "min"):
        raise ValueError(
            f"Column {times.name!r} could hold minutes:seconds or hours:minutes. "
            f"Name the first field with {option('unit', 'min')} or {option('unit', 'h')}."
        )
    scale = 1 / 60 if times.two_fields and first_field == "min" else 1
    return Times(times.name, "number", times.values * scale, "s")


def _timestamps(times: Times, notes: list[str]) -> Times:
    middle, steps = np.median(times.known), np.diff(np.unique(times.known))
    values, spelling = times.values, None
    for power, name in ((1, "seconds"), (1e3, "milliseconds"), (1e6, "microseconds"), (1e9, "nanoseconds")):
        if 3e8 < middle / power < 4e9 and (times.unit is None or SECONDS[times.unit] * power == 1):
            values, spelling = values / power, f"{name} since 1970"
    if 1.9e13 < middle < 2.1e13 or 1.9e11 < middle < 2.1e11:
        packed = values * (100 if middle < 1e12 else 1)
        values, spelling = _packed_date(packed // 1e6) + _packed_clock(packed % 1e6), "yyyymmddhhmmss"
    if 2.5e4 < middle < 7.5e4 and times.unit in (None, "d") and len(steps) and _are_days(times.known, steps):
        values, spelling = _to_the_tick((values - SERIAL_OF_1970) * DAY), "a spreadsheet's serial dates"
    if spelling is None:
        return times
    notes.append(f"Read {times.name!r} as {spelling}.")
    return Times(times.name, "date", values)


def _are_days(values: Values, steps: Values) -> bool:
    """Days of the calendar come close together, or else have decimals that make whole seconds."""
    fine = np.mean(np.abs(values * 100 - np.round(values * 100)) > 1e-4) > 0.5
    ticks = np.abs(values * DAY - np.round(values * DAY)).max() < 0.05
    return bool(np.median(steps) < 0.05 or (fine and ticks and len(values) >= 4))


def _to_the_tick(seconds: Values) -> Values:
    """Undoes the rounding of seconds into decimal days."""
    whole = np.round(seconds)
    return whole if np.nanmax(np.abs(seconds - whole)) < 0.05 else np.round(seconds, 3)


def _packed_date(number: Values) -> Values:
    return midnight(number // 1e4, number // 100 % 100, number % 100)


def _packed_clock(number: Values) -> Values:
    return number // 1e4 * 3600 + number // 100 % 100 * 60 + number % 100


def _clocks(columns: list[Times], unit: str | None, notes: list[str]) -> dict[str, Times] | None:
    if unit not in (None, "clock"):
        return None
    values = np.unique(np.concatenate([times.known for times in columns]))
    names = quoted(times.name for times in columns)
    fine = np.mean(np.abs(values * 1e4 - np.round(values * 1e4)) > 1e-6) > 0.5
    ticks = np.abs(values * DAY - np.round(values * DAY)).max() < 0.05
    if values[0] >= 0 and values[-1] < 2 and fine and (unit or (ticks and len(values) >= 4)):
        notes.append(f"Read {names} as a spreadsheet's fractions of a day.")
        return {t.name: Times(t.name, "clock", _to_the_tick(t.values * DAY)) for t in columns}
    for scale, spelling in ((100, "hhmm"), (1e4, "hh.mm"), (1, "hhmmss")):
        packed = np.round(values * scale, 4)
        if _fits_a_clock(packed, scale) and _is_clock(packed, unit, names, spelling):
            cure = f"If they are plain numbers, give their unit, as with {option('unit', 'min')}."
            notes.append(f"Read {names} as clock times, {spelling}. {cure}")
            return {t.name: Times(t.name, "clock", _packed_clock(np.round(t.values * scale))) for t in columns}
    if unit:
        raise ValueError(
            f"The numbers in {names} are not clock times. Give their unit, as with {option('unit', 'min')}."
        )
    return None


def _fits_a_clock(packed: Values, scale: float) -> bool:
    step = 1 if scale == 1 else 100
    fields = (packed % step == 0) & (packed % 100 < 60) & (packed // 100 % 100 < 60)
    return bool(np.all(fields & (packed >= 0) & (packed <= 240000)))


def _is_clock(packed: Values, unit: str | None, names: str, spelling: str) -> bool:
    """A plain number has two chances in five to end in 60 to 99, so many that do not are a clock."""
    if unit:
        return True
    last_field = packed % 100 if spelling == "hhmmss" else packed // 100 % 100
    carries = len(np.unique(packed // (100 if spelling == "hhmmss" else 1e4))) > 1
    # Simulated times start near zero, and round numbers avoid those endings anyway.
    if len(packed) < 8 or not carries or len(np.unique(last_field)) < 5 or packed[0] < 1e4:
        return False
    if len(packed) < 25:
        raise ValueError(
            f"The numbers in {names} could be clock times ({spelling}) or plain numbers. "
            f"Pass {option('unit', 'clock')}, or their unit, as with {option('unit', 'min')}."
        )
    return True


def days(times: Times) -> Times | None:
    """A column of dates, as the midnights that start them, or None if it holds no dates."""
    if not len(times.known) or times.kind == "clock":
        return None
    if times.kind == "date":
        return replace(times, values=times.values // DAY * DAY)
    middle = np.median(times.known)
    if 2.5e4 < middle < 7.5e4:
        return Times(times.name, "date", (np.floor(times.values) - SERIAL_OF_1970) * DAY)
    packed = _packed_date(times.values)
    if middle > 1e5 and np.isfinite(packed).sum() == len(times.known):
        return Times(times.name, "date", packed)
    return None


def dated(clocks: dict[str, Times], midnights: dict[str, Times]) -> dict[str, Times]:
    """Joins each clock with its own date. One without a date is the nearest to the moment before it."""
    joined: dict[str, Times] = {}
    for role, times in clocks.items():
        before = next(reversed(joined.values()), None)
        if times.kind == "clock":
            values = before.values + between(before, times) if before else np.full(len(times.values), np.nan)
            if role in midnights:
                local = times.values if times.offsets is None else (times.values + times.offsets) % DAY - times.offsets
                values = np.where(np.isnan(midnights[role].values), values, midnights[role].values + local)
            times = replace(times, kind="date", values=values)
        joined[role] = times
    return joined


def between(earlier: Times, later: Times, period: float = DAY) -> Values:
    """The time from one column to another. Clocks wrap, so the nearer reading is taken."""
    difference = later.values - earlier.values
    if "clock" in (earlier.kind, later.kind):
        difference = (difference + period / 2) % period - period / 2
    return difference if earlier.kind == "number" else to_microseconds(difference)


def to_microseconds(seconds: Values) -> Values:
    """Seconds since 1970 keep under seven decimals in a float, so their differences end in noise."""
    return np.round(seconds, 6)
