"""Chooses the column for each role: the user's word first, then names, then content."""

import re
from collections.abc import Mapping
from contextlib import suppress
from itertools import combinations, pairwise, permutations

import numpy as np

from jaxqueue.logs.reading import instants, names, outcomes, runs
from jaxqueue.logs.reading.spellings import SECONDS
from jaxqueue.logs.reading.tables.table import Table
from jaxqueue.logs.reading.times import DAY, Style, Times, leniently
from jaxqueue.logs.wording import column_option, quoted

INSTANTS = ("arrival", "start", "end")
DURATIONS = ("gap", "wait", "service")
# The date of a later moment, where it has a column of its own.
OWN_DATES = {"start": "start_date", "end": "end_date"}
_OTHERS = ("date", "run", "server", "servers", "class", "outcome", "abandon")
ROLES = (*INSTANTS, *DURATIONS, *_OTHERS, *OWN_DATES.values())

NEEDS = "A log needs the start and end of each service, or its length."


def choose(sample: Table, given: Mapping[str, str | None], style: Style, notes: list[str]) -> dict[str, str]:
    """The column's name for each role that has one. If nobody waited, the arrival is also the start."""
    chosen = {role: sample.find(str(name)) for role, name in given.items() if name is not None}
    if len(set(chosen.values())) < len(chosen) - only_stays(chosen):
        raise ValueError("One column was given two roles. Name a different column for each.")
    timed = _timed(sample, style)
    free = [name for name in sample.columns if name not in chosen.values()]
    hints = {name: _hint(name, timed.get(name), sample.columns[name]) for name in free}
    hints |= _in_context(hints, chosen, given, timed, notes)
    for role in (*INSTANTS, *DURATIONS):
        if role not in given and _needed(role, chosen):
            chosen |= _only(role, _clearest(role, [name for name in free if hints[name] == role], notes), sample)
    vague = [name for name in free if hints[name] == "time"]
    unnamed = [timed[name] for name in free if hints[name] in (None, "time") and name in timed]
    if "arrival" not in given and (found := _arrival_behind_gaps(chosen, unnamed, timed)):
        notes.append(
            f"Took the arrivals from {found!r}, since {chosen['gap']!r} counts from an earlier row than the last. "
            f"To use those gaps, pass {column_option('arrival', None)}."
        )
        chosen = {role: name for role, name in chosen.items() if role != "gap"} | {"arrival": found}
    open_roles = [role for role in INSTANTS if role not in given]
    chosen |= _by_content(chosen, open_roles, unnamed, timed)
    chosen |= _by_vague_name(chosen, open_roles, [timed[name] for name in vague], timed, notes)
    if not _gives_services(chosen) and {"arrival", "end"} <= set(chosen) and "start" not in given:
        chosen["start"] = chosen["arrival"]
    for length, moments in (("wait", {"arrival", "start"}), ("service", {"start", "end"})):
        if length not in given and moments <= set(chosen):
            chosen.pop(length, None)
    if not _gives_services(chosen):
        found = ", ".join(f"{role} in {name!r}" for role, name in chosen.items()) or "neither"
        spare = [times for name, times in timed.items() if name not in chosen.values() and not _counts_rows(times)]
        raise ValueError(f"{NEEDS} Among {quoted(sample.columns)}, found {found}. {_cure(chosen, spare)}")
    dated = [name for name in free if hints[name] == "date" and name not in chosen.values()]
    own = _own_dates(chosen, _real(dated, timed), timed, list(sample.columns))
    chosen |= {role: name for role, name in own.items() if role not in given}
    for role in _OTHERS:
        if role not in given and role not in chosen and (role != "date" or _lacks_dates(chosen, timed)):
            found = [name for name in free if hints[name] == role and name not in chosen.values()]
            if role == "abandon" and "wait" not in chosen:  # Those who left have a wait, though they have no start.
                found += [name for name in free if hints[name] == "wait"]
            chosen |= _only(role, _dated(found, timed) if role == "date" else _best(role, found, sample), sample)
    return {role: chosen[role] for role in ROLES if role in chosen}


def only_stays(chosen: Mapping[str, str]) -> bool:
    """Whether the log tells only when each customer came and went."""
    return "start" in chosen and chosen["start"] == chosen.get("arrival")


def _cure(chosen: Mapping[str, str], spare: list[Times]) -> str:
    roles = f"Give a column its role with --column (columns= in Python): {', '.join(INSTANTS + DURATIONS)}."
    for times in sorted(spare, key=lambda times: names.unit(times.name) is None):
        if times.kind == "number" and names.role(times.name) is None:
            return f"{roles} If {times.name!r} is the length of service, pass {column_option('service', times.name)}."
    for times in spare:
        if times.kind != "number" and "start" in chosen and names.role(times.name) in (None, "time"):
            return f"{roles} If {times.name!r} is the end of service, pass {column_option('end', times.name)}."
    return roles


def _in_context(
    hints: Mapping[str, str | None],
    chosen: Mapping[str, str],
    given: Mapping[str, str | None],
    timed: Mapping[str, Times],
    notes: list[str],
) -> dict[str, str]:
    """The hints that the other columns overturn."""
    moments = {name: role for name, role in hints.items() if role in INSTANTS}
    clocked = {
        name for name in [*moments, *chosen.values()] if name in timed and _moments(timed[name]).kind != "number"
    }
    # Beside real times, "Battery at arrival" is none.
    changed = {
        name: "other"
        for name, role in moments.items()
        if clocked
        and name not in clocked
        and (role in map(moments.get, clocked) or re.search(r"\w (at|on|upon) \w", " ".join(names.words(name))))
    }
    starts = [name for name, role in moments.items() if role == "start" and name not in changed]
    if starts and "end" not in moments.values():  # Process mining calls the end of an activity just its time.
        changed |= {name: "end" for name in hints if names.words(name) == ["time", "timestamp"] and name in timed}
    plain = [name for name in starts if names.is_plain_start(name)]
    answered = any(map(names.is_answer, [*starts, chosen.get("start", "")]))
    waited = "wait" in hints.values() and len(starts) == 1 and "start" not in chosen
    if len(plain) == 1 and (answered or (waited and {"call", "contact"} & set(names.words(plain[0])))):
        if "arrival" in moments.values() or "arrival" in given:
            return changed | {plain[0]: "other"}
        cure = f"If service began then, pass {column_option('start', plain[0])}."
        notes.append(f"Took {plain[0]!r} as the arrival, since a call starts before it is answered. {cure}")
        changed[plain[0]] = "arrival"
    return changed


def _clearest(role: str, found: list[str], notes: list[str]) -> list[str]:
    least = min((names.vagueness(role, name) for name in found), default=0)
    best = [name for name in found if names.vagueness(role, name) == least]
    if len(best) == 1 and (rest := [name for name in found if name not in best]):
        # Another moment may not fit with the rest, so no flag is offered that could fail.
        cure = "--column (columns= in Python)" if role in INSTANTS else column_option(role, rest[0])
        notes.append(f"Took {best[0]!r} as the {role}, and not {quoted(rest)}. To change that, pass {cure}.")
    return best


def _arrival_behind_gaps(chosen: Mapping[str, str], unnamed: list[Times], timed: Mapping[str, Times]) -> str | None:
    """A column of times whose steps the gaps are, but within a class or a server, and not from row to row."""
    if "arrival" in chosen or (gaps := timed.get(chosen.get("gap", ""))) is None:
        return None
    for times in unnamed:
        scale = 1 if gaps.kind != "number" else SECONDS[gaps.unit or "s"] / SECONDS[times.unit or gaps.unit or "s"]
        scale = SECONDS[gaps.unit or "s"] if times.kind != "number" and gaps.kind == "number" else scale
        moments, steps = times.values[:200], gaps.values[:200] * scale
        rows = np.flatnonzero(steps[1:] > 0) + 1
        if len(rows) < 5 or _counts_rows(times) or np.mean(np.diff(moments) >= 0) < 0.9:
            continue
        misses = np.abs((moments - steps)[rows, None] - moments) / np.median(steps[rows])
        if np.mean((misses < 0.005).any(axis=1)) > 0.8 > np.mean(misses[np.arange(len(rows)), rows - 1] < 0.005):
            return times.name
    return None


def _by_vague_name(
    chosen: Mapping[str, str], open_roles: list[str], vague: list[Times], timed: Mapping[str, Times], notes: list[str]
) -> dict[str, str]:
    """A column called "Time" or "Created" is the arrival, unless it follows the start."""
    vague = [times for times in vague if times.name not in chosen.values()]
    if len(vague) != 1 or not len(vague[0].known):
        return {}
    times, start = _moments(vague[0]), timed.get(chosen.get("start", ""))
    if start and not _gives_services(chosen) and "end" in open_roles:
        return {"end": times.name} if _in_order({"start": _moments(start), "end": times}) >= 0.8 else {}
    # Numbers under "Time" that do not rise are lengths.
    moment = (
        times.kind == "date"
        or runs.heading(times.known) != 0
        or (times.kind == "clock" and np.median(times.known) > 5 * 3600)
    )
    if not moment or set(chosen) & {"arrival", "gap", "start"} or "arrival" not in open_roles:
        return {}
    if "end" in chosen and ("service" in chosen or "wait" not in chosen):
        return {}
    notes.append(
        f"Took {times.name!r} as the arrival. If service began then, pass {column_option('start', times.name)}."
    )
    return {"arrival": times.name}


def _own_dates(
    chosen: Mapping[str, str], dates: list[str], timed: Mapping[str, Times], order: list[str]
) -> dict[str, str]:
    """Pairs each clock with the date that is named like it, or else with the one beside it."""
    moments = [role for role in INSTANTS if chosen.get(role) in timed]
    own: dict[str, str] = {}
    for role in (role for role in moments if timed[chosen[role]].kind == "clock"):
        beside = [name for name in dates if order.index(name) == order.index(chosen[role]) - 1]
        found = [name for name in dates if names.role(name) == role] or [
            name for name in beside if names.role(name) in (None, "date")
        ]
        if found and (role == moments[0] or len(dates) > 1 or not _lacks_dates(chosen, timed) or "date" in chosen):
            own["date" if role == moments[0] else OWN_DATES[role]] = found[0]
    return own if set(own) - {"date"} else {}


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
    timed = {}
    for name, cells in sample.columns.items():
        times = leniently(name, cells, style)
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
    if times.kind == "number" and "date" in names.words(name) and np.all(times.known % 1 == 0) and instants.days(times):
        return "date"
    if role == "date" and times.kind == "date":
        return "time"
    if role == "date":
        whole = times.kind == "number" and np.all(times.known % 1 == 0)
        repeated = times.kind == "clock" and len(np.unique(times.known)) <= len(times.known) / 2  # 05.03.24
        return role if repeated or (whole and np.median(times.known) < 1e8) else None
    # "Service time" may well be the time of day at which service began.
    moment = times.kind == "clock" and not times.two_fields and 5 * 3600 < np.median(times.known) < DAY
    moment &= not {"duration", "elapsed", "length", "dauer"} & set(names.words(name))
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


def _real(found: list[str], timed: Mapping[str, Times]) -> list[str]:
    return [name for name in found if name in timed and instants.days(timed[name])]


def _dated(found: list[str], timed: Mapping[str, Times]) -> list[str]:
    """Real dates before weekdays, and the date of arrival before the others."""
    real = _real(found, timed)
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
