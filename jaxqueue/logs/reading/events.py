"""Turns a log with one event a row into one with a customer a row."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from jaxtyping import Int

from jaxqueue.logs.reading import names, runs
from jaxqueue.logs.reading.spellings import fold
from jaxqueue.logs.reading.tables.table import Table
from jaxqueue.logs.reading.times import DAY, Style, Times, leniently
from jaxqueue.logs.wording import column_option, count, flag, quoted

ROLES = ("case", "event")

# The stages of a visit in their order, each with the name of the column that it becomes.
_STAGES = ("arrival", "start", "end", "abandon")
_WORDS = {
    "arrival": r"schedule|scheduled|enter ?queue|enter|entered|entry|in|queue|waiting|new",
    "start": r"connect|answer|serve|serving|service|in service|running|in progress",
    "end": r"complete ?(agent|caller)|out|close|closed",
    "abandon": r"withdraw\w*|exit ?with ?timeout|exit ?with ?key|cancel\w*|left (the )?queue|lwbs",
}
_CASE = r"\b(case|customer|patient|call|caller|ticket|job|order|visit|entity|request|client|id|callid)\b"
_ACTIVITY = r"(concept name|activity|activity name|task|station|step)"


def to_customers(table: Table, given: Mapping[str, str | None], style: Style, notes: list[str]) -> Table:
    """The table as it is, unless one of its columns names the events of which another holds the times."""
    if given.get("event", "") is None or (not set(given) & set(ROLES) and set(given) & {*_STAGES, "service"}):
        return table
    sample = table.sample()
    event = table.find(str(given["event"])) if "event" in given else _event_column(sample)
    clock = event and _time_column(sample, event, style, insist="event" in given)
    if not event or not clock:
        if any(given.get(role) for role in ROLES):
            raise ValueError(
                "A log of events needs a column of times, and one with words such as 'arrive', 'start' and 'complete'."
            )
        return table
    codes, words = pd.factorize(table.columns[event].astype(object))
    stages = np.array([_stage(word) for word in words])
    if len(set(stages) - {-1}) < 2:
        raise ValueError(
            f"Column {event!r} holds {quoted(words[:8])}. Call the events 'arrive', 'start' and 'complete'."
        )
    table, stage = table.take(stages[codes] >= 0), stages[codes][stages[codes] >= 0]
    case = table.find(str(given["case"])) if given.get("case") else _case_column(table, stage, {event, clock})
    activity = _activity(table, {event, case})
    keys = [table.sheet, *(_plain(table.columns[name]) for name in (case, activity) if name)]
    key = pd.DataFrame(dict(enumerate(keys))).groupby(list(range(len(keys))), sort=False).ngroup().to_numpy()
    visit = _visits(key, stage, leniently(clock, table.columns[clock], style))
    meanings = ", ".join(f"{word!r:.60} = {_STAGES[at]}" for word, at in zip(words, stages, strict=True) if at >= 0)
    ignored = f" Ignored the events {quoted(words[stages < 0][:8])}." if (stages < 0).any() else ""
    notes.append(
        f"Read one event a row, joined by {case!r}: {meanings}.{ignored} "
        f"If each row is a customer, pass {column_option('event', None)}."
    )
    return _one_row_each(table, visit, stage, clock, event)


def note_activities(table: Table, notes: list[str]) -> None:
    """The steps of a process are seldom one queue."""
    if (name := _activity(table, set())) and len(found := pd.unique(table.columns[name].astype(object))) > 1:
        notes.append(
            f"Took the {count(len(found), 'value')} of {name!r} to share one queue. "
            f"To model one alone, pick it, as with {flag('where', f'{name}={found[0]}')} (where= in Python)."
        )


def _plain(cells: np.ndarray) -> Int[np.ndarray, " rows"]:
    """Numbers the labels, of which 7 and 7.0 are one, as are a7 and A7."""
    codes, found = pd.factorize(cells.astype(object))
    return pd.factorize(np.array([fold(label).removesuffix(".0") for label in found], dtype=object))[0][codes]


def _stage(word: str) -> int:
    text = " ".join(names.words(word))
    found = next((stage for stage, pattern in _WORDS.items() if re.fullmatch(pattern, text)), names.role(word))
    return _STAGES.index(found) if found in _STAGES else -1


def _event_column(sample: Table) -> str | None:
    """The column whose words name the most stages, each of which a fair share of the rows reach."""
    reached: dict[str, int] = {}
    for name, cells in sample.columns.items():
        codes, words = pd.factorize(cells.astype(object))
        if len(words) <= 40:
            rows = np.bincount(np.array([_stage(word) for word in words])[codes] + 1, minlength=5)[1:4]
            reached[name] = int(np.sum((rows > rows.max() / 3) & (rows > 1)))
    best = max(reached, key=lambda name: reached[name], default=None)
    return best if best and reached[best] >= 2 else None


def _time_column(sample: Table, event: str, style: Style, insist: bool) -> str | None:
    """The only column of moments. A table that has more, or has lengths of service, has a customer a row."""
    times = [leniently(name, cells, style) for name, cells in sample.columns.items() if name != event]
    times = [one for one in times if len(one.known) > len(one.values) / 2 and not one.name.lower().startswith("case:")]
    if not insist and any(names.role(one.name) in ("arrival", "start", "end", "service") for one in times):
        return None
    moments = [one.name for one in times if one.kind == "clock" or (one.kind == "date" and np.any(one.known % DAY))]
    named = [one.name for one in times if names.role(one.name) == "time"]
    found = [name for name in moments if name in named] or moments or named
    return found[0] if len(found) == 1 else None


def _case_column(table: Table, stage: Int[np.ndarray, " rows"], taken: set[str]) -> str:
    """The column with the most values that pass through more than one stage."""

    def score(name: str) -> tuple[bool, bool, int]:
        codes = _plain(table.columns[name])
        stages = np.bincount(np.unique(codes * 4 + stage) // 4)
        joined = int(np.sum(stages > 1))
        fits = joined > len(stages) / 2 and joined > 1 and names.role(name) not in ("server", "date", "class")
        named = bool(re.search(_CASE, " ".join(names.words(name))))
        return fits and (named or joined > len(codes) / 8), named, joined

    scores = {name: score(name) for name in table.columns if name not in taken}
    best = max(scores, key=lambda name: scores[name], default=None)
    if best is None or not scores[best][0]:
        raise ValueError(
            "It has one event a row, but no column tells whose event each is. Add a column named 'case', "
            "or give an existing one that role with --column (columns= in Python)."
        )
    return best


def _activity(table: Table, taken: set[str]) -> str | None:
    named = (name for name in table.columns if re.fullmatch(_ACTIVITY, " ".join(names.words(name))))
    return next((name for name in named if name not in taken and len(set(table.columns[name][:5000])) <= 100), None)


def _visits(key: Int[np.ndarray, " rows"], stage: Int[np.ndarray, " rows"], times: Times) -> Int[np.ndarray, " rows"]:
    """Numbers the visits. A customer may come back, and a ticket's number may be used again."""
    place = np.arange(len(key)) * (runs.heading(times.known) or 1)
    repeats = pd.DataFrame({"key": key, "stage": stage}).duplicated().groupby(key).transform("any").to_numpy()
    moment = np.zeros(len(key)) if times.kind == "clock" else times.values
    order = np.lexsort((np.where(repeats, place, stage), np.where(repeats, moment, 0), key))
    first = (np.diff(key[order], prepend=-1) != 0) | (np.diff(stage[order], prepend=4) <= 0)
    visit = np.empty(len(key), dtype=int)
    visit[order] = np.cumsum(first) - 1
    # In the order of their first rows, since a clock without dates depends on it.
    opening = order[first]
    return np.argsort(np.argsort(opening))[visit]


def _one_row_each(
    table: Table, visit: Int[np.ndarray, " rows"], stage: Int[np.ndarray, " rows"], clock: str, event: str
) -> Table:
    blank = np.full(visit.max() + 1, "", dtype=table.columns[clock].dtype)

    def gathered(cells: np.ndarray, stages: list[int]) -> np.ndarray:
        """For each visit, the cell from the first of these stages that has one."""
        found = blank.copy()
        for at in reversed(stages):
            rows = (stage == at) & (cells != "")
            found[visit[rows]] = cells[rows]
        return found

    order = np.lexsort((stage, visit))
    first = table.take(order[np.diff(visit[order], prepend=-1) > 0])
    columns = {
        name: gathered(cells, [1, 2] if names.role(name) == "server" else [0, 1, 2, 3])
        for name, cells in table.columns.items()
        if name not in (clock, event)
    }
    unit = f" ({names.bracket(clock) or names.unit(clock)})" if names.unit(clock) else ""
    columns |= {_STAGES[at] + unit: gathered(table.columns[clock], [at]) for at in np.unique(stage)}
    if (stage == 3).any():
        gave_up = (columns["abandon" + unit] != "") & (columns.get("start" + unit, blank) == "")
        columns["abandoned (y/n)"] = np.where(gave_up, "y", "n").astype(blank.dtype)
    return replace(first, columns=columns)
