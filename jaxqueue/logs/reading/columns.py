"""Chooses the column for each role: the user's word first, then names, then content."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import combinations, pairwise, permutations

import numpy as np

from jaxqueue.logs.reading import instants, names, outcomes
from jaxqueue.logs.reading.table import Table
from jaxqueue.logs.reading.times import DAY, Style, Times, parse
from jaxqueue.logs.wording import column_option, quoted

INSTANTS = ("arrival", "start", "end")
DURATIONS = ("gap", "wait", "service")
_OTHERS = ("date", "run", "server", "servers", "class", "outcome", "abandon")
ROLES = (*INSTANTS, *DURATIONS, *_OTHERS)

_NEEDS = "A log needs the start and end of each service, or its length."
_CURE = f"Name the columns, as in {column_option('start')}; the roles are {', '.join(INSTANTS + DURATIONS)}."


def choose(sample: Table, given: Mapping[str, str | None], style: Style) -> dict[str, str]:
    """The column's name for each role that has one."""
    if unknown := [role for role in given if role not in ROLES]:
        raise ValueError(f"A column cannot have the role {unknown[0]!r}. The roles are {', '.join(ROLES)}.")
    chosen = {role: sample.find(str(name)) for role, name in given.items() if name is not None}
    if len(set(chosen.values())) < len(chosen):
        raise ValueError("One column was given two roles. Name a different column for each.")
    timed = _timed(sample, style)
    free = [name for name in sample.columns if name not in chosen.values()]
    hints = {name: _hint(name, timed.get(name), sample.columns[name]) for name in free}
    for role in (*INSTANTS, *DURATIONS):
        if role not in given and _needed(role, chosen):
            chosen |= _only(role, [name for name in free if hints[name] == role], sample)
    unnamed = [timed[name] for name in free if hints[name] is None and name in timed]
    chosen |= _by_content(chosen, [role for role in INSTANTS if role not in given], unnamed, timed)
    for length, moments in (("wait", {"arrival", "start"}), ("service", {"start", "end"})):
        if length not in given and moments <= set(chosen):
            chosen.pop(length, None)
    if not _gives_services(chosen):
        found = ", ".join(f"{role} in {name!r}" for role, name in chosen.items()) or "neither"
        raise ValueError(f"{_NEEDS} Among {quoted(sample.columns)}, found {found}. {_CURE}")
    for role in _OTHERS:
        if role not in given and (role != "date" or _lacks_dates(chosen, timed)):
            found = [name for name in free if hints[name] == role and name not in chosen.values()]
            if role == "abandon" and "wait" not in chosen:  # Those who left have a wait, though they have no start.
                found += [name for name in free if hints[name] == "wait"]
            chosen |= _only(role, _dated(found, timed) if role == "date" else _best(role, found, sample), sample)
    return {role: chosen[role] for role in ROLES if role in chosen}


def _best(role: str, found: list[str], sample: Table) -> list[str]:
    """The likeliest of several columns, none of which changes the times of those who were served."""

    def rank(name: str) -> int:
        text = " ".join(names.words(name))
        if role == "outcome":
            return 0 if names.flag(name) is not None else 1 if outcomes.speaks(sample.columns[name]) else 2
        return next((at for at, one in enumerate(names.CLASSES) if re.search(rf"\b({one})\b", text)), 0)

    return sorted(found, key=rank)[:1]


def _timed(sample: Table, style: Style) -> dict[str, Times]:
    """The columns that mostly hold times. Ambiguity matters only once a column is chosen."""
    lenient = replace(style, usual_decimal=style.usual_decimal or ".")
    timed = {}
    for name, cells in sample.columns.items():
        readings = [parse(name, cells, replace(lenient, day_first=first)) for first in (True, False)]
        times = max(readings, key=lambda reading: len(reading.known))
        if len(times.known) > (cells != "").sum() * 0.3:
            timed[name] = times
    return timed


def _hint(name: str, times: Times | None, cells: np.ndarray) -> str | None:
    """The role that a column's name suggests, if its content can bear it."""
    role = names.role(name)
    if names.flag(name) is not None and outcomes.is_flag(cells):
        return "outcome"
    if role == "class":
        return role if 1 < len(set(cells.tolist())) <= min(20, max(2, len(cells) / 2)) else "other"
    if role == "abandon":
        return role if times else "outcome"
    if role == "run":  # A web session is one customer, not a day's work.
        return role if len(set(cells.tolist())) <= len(cells) / 2 else "other"
    if role in ("server", "outcome", "other"):
        return role
    if times is None:
        return role if role == "date" else "other"
    if times.kind == "date" and np.all(times.known % DAY == 0):
        return "date"
    if role == "date":
        whole = times.kind == "number" and np.all(times.known % 1 == 0)
        repeated = times.kind == "clock" and len(np.unique(times.known)) <= len(times.known) / 2  # 05.03.24
        return role if repeated or (whole and np.median(times.known) < 1e8) else None
    # "Service time" may well be the time of day at which service began.
    moment = times.kind == "clock" and not times.two_fields and np.median(times.known) > 5 * 3600
    return None if role in DURATIONS and (moment or times.kind == "date") else role


def _needed(role: str, chosen: Mapping[str, str]) -> bool:
    """Whether a role adds anything to those that are filled."""
    has = set(chosen)
    if role == "start":
        return not ({"arrival", "wait"} <= has and has & {"service", "end"})
    if role == "end":
        return "service" not in has
    if role == "service":
        return not _gives_services(chosen)
    if role == "wait":
        return not {"arrival", "start"} <= has
    return not has & {"arrival", "gap"}


def _gives_services(chosen: Mapping[str, str]) -> bool:
    has = set(chosen)
    return "service" in has or {"start", "end"} <= has or {"arrival", "wait", "end"} <= has


def _lacks_dates(chosen: Mapping[str, str], timed: Mapping[str, Times]) -> bool:
    first = next((timed.get(chosen[role]) for role in INSTANTS if role in chosen), None)
    return first is None or first.kind != "date"


def _dated(found: list[str], timed: Mapping[str, Times]) -> list[str]:
    """Real dates before weekdays, and the date of arrival before the others."""
    real = [name for name in found if name in timed and instants.days(timed[name])]
    for role in ("arrival", "start"):
        if own := [name for name in real if names.role(name) == role]:
            return own
    return real or found[:1]


def _only(role: str, found: list[str], sample: Table) -> dict[str, str]:
    if any(not np.array_equal(sample.columns[found[0]], sample.columns[name]) for name in found[1:]):
        raise _rivals(role, found)
    return {role: found[0]} if found else {}


def _rivals(role: str, found: list[str]) -> ValueError:
    cure = f"Pick one with {column_option(role, found[0])}."
    return ValueError(f"The columns {quoted(found)} could each be the {role}. {cure}")


def _by_content(
    chosen: Mapping[str, str], open_roles: list[str], unnamed: list[Times], timed: Mapping[str, Times]
) -> dict[str, str]:
    """Fills the missing moments with the only columns for which arrival <= start <= end."""
    missing = [role for role in open_roles if role not in chosen]
    if _gives_services(chosen):
        if "gap" in chosen or {"arrival", "start"} <= set(chosen) or {"arrival", "wait"} <= set(chosen):
            return {}
        if "start" in chosen or "end" in chosen:
            missing = [role for role in missing if role == "arrival"]
    known = {role: _moments(timed[chosen[role]]) for role in INSTANTS if chosen.get(role) in timed}
    if not missing or len(known) + len(missing) < 2:
        return {}
    pool = [_moments(times) for times in unnamed if not _counts_rows(times)][:16]
    fits: dict[tuple[str, ...], dict[str, str]] = {}
    for columns in combinations(pool, len(missing)):
        orders = [dict(zip(missing, order, strict=True)) for order in permutations(columns)]
        scores = [_in_order(known | order) for order in orders]
        if max(scores) >= 0.8:
            best = {role: times.name for role, times in orders[int(np.argmax(scores))].items()}
            fits[tuple(best.values())] = best
    if len(fits) > 1:
        role = next(role for role in missing if len({fit[role] for fit in fits.values()}) > 1)
        raise _rivals(role, list(dict.fromkeys(fit[role] for fit in fits.values())))
    return next(iter(fits.values()), {})


def _moments(times: Times) -> Times:
    with suppress(ValueError):
        if (decoded := instants.decode([times], None, [])[0]).kind == "date":
            return decoded
    return times


def _counts_rows(times: Times) -> bool:
    """Whether a column numbers the customers, which also rises along the log."""
    steps = np.diff(np.unique(times.known))
    distinct = len(steps) >= 0.9 * (len(times.known) - 1)
    return times.kind == "number" and distinct and len(steps) > 0 and bool(np.mean(steps == 1) > 0.8)


def _in_order(columns: Mapping[str, Times]) -> float:
    """The share of rows whose moments are in order, or 0 if the columns do not move together."""
    ordered = [columns[role] for role in INSTANTS if role in columns]
    if len({times.kind == "number" for times in ordered}) > 1:
        return 0.0
    steps = np.array([instants.between(earlier, later) for earlier, later in pairwise(ordered)])
    complete = np.isfinite(steps.sum(axis=0))
    if not complete.any() or not all(_move_together(a, b, complete) for a, b in pairwise(ordered)):
        return 0.0
    return float(np.mean((steps[:, complete] >= 0).all(axis=0)))


def _move_together(earlier: Times, later: Times, rows: np.ndarray) -> bool:
    step = np.median(np.abs(instants.between(earlier, later)[rows]))
    if "clock" in (earlier.kind, later.kind):
        return bool(step < 4 * 3600)
    first, second = earlier.values[rows], later.values[rows]
    if earlier.kind == "date":
        return bool(step <= max(np.ptp(first), DAY))
    spreads = sorted([first.std(), second.std()])
    return bool(spreads[0] > spreads[1] / 4 and np.corrcoef(first, second)[0, 1] > 0.8)
