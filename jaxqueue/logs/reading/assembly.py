"""Builds a `Log` from a table whose columns have been chosen."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from jaxqueue.logs.log import Log, Unserved
from jaxqueue.logs.reading import columns as roles
from jaxqueue.logs.reading import customers, grouping, instants, names, outcomes, servers, stays, timeline, units
from jaxqueue.logs.reading.runs import Labels
from jaxqueue.logs.reading.tables.table import Table
from jaxqueue.logs.reading.times import DAY, AmbiguousDatesError, Style, Times, parse
from jaxqueue.logs.wording import column_option, count, flag, quoted

Given = Mapping[str, str | None]


def assemble(table: Table, chosen: dict[str, str], style: Style, unit: str | None, given: Given) -> Log:
    """Asks whether the day or the month comes first only if the answer changes the log."""
    try:
        return _assemble(table, chosen, style, unit, given)
    except AmbiguousDatesError as ambiguous:
        one, other = (_assemble(table, chosen, replace(style, day_first=d), unit, given) for d in (True, False))
        if not _same(one, other):
            raise ambiguous from None
        return replace(one, run_dates=None)


def _same(one: Log, other: Log) -> bool:
    def facts(log: Log) -> list[np.ndarray]:
        waits = np.empty(0) if log.waits is None else log.waits
        return [np.sort(values) for values in (log.lines, log.gaps, log.service_times, waits)]

    return all(map(np.array_equal, facts(one), facts(other)))


def _times(
    table: Table, chosen: dict[str, str], style: Style, unit: str | None, notes: list[str]
) -> tuple[dict[str, Times], str | None]:
    timed = [role for role in (*roles.INSTANTS, *roles.DURATIONS) if role in chosen]
    found = {role: parse(chosen[role], table.columns[chosen[role]], style) for role in timed}
    for role, times in found.items():
        if not len(times.known) or (role in roles.DURATIONS and times.kind == "date"):
            example = quoted(table.columns[times.name][:1])
            raise ValueError(f"Column {times.name!r} holds no {role} times; it starts with {example}.")
    moments = [role for role in timed if role in roles.INSTANTS]
    found |= zip(moments, instants.decode([found[role] for role in moments], unit, notes), strict=True)
    found |= {role: instants.duration(found[role], unit) for role in timed if role not in moments}
    if own := {role: chosen[name] for role, name in roles.OWN_DATES.items() if name in chosen and role in moments}:
        found |= _with_own_dates(table, {role: found[role] for role in moments}, chosen.get("date"), own, style)
    found, common = units.unify(found, None if unit == "clock" else unit, notes)
    if "abandon" in chosen:
        abandon = parse(chosen["abandon"], table.columns[chosen["abandon"]], style)
        found |= units.of_giving_up(abandon, found, None if unit == "clock" else unit, common)
    return found, common


def _with_own_dates(
    table: Table, clocks: dict[str, Times], date: str | None, own: dict[str, str], style: Style
) -> dict[str, Times]:
    read = {role: parse(name, table.columns[name], style, dates=True) for role, name in own.items()}
    first = next(iter(clocks))
    if (filled := grouping.values(table, date, style, dates=True)) and first not in read:
        read[first] = filled
    midnights = {role: days for role, times in read.items() if (days := instants.days(times))}
    if wrong := [times.name for role, times in read.items() if role not in midnights]:
        raise ValueError(f"Column {wrong[0]!r} holds no dates; it starts with {quoted(table.columns[wrong[0]][:1])}.")
    if clocks[first].kind == "clock" and first not in midnights:
        raise ValueError(
            f"It has a date for a later moment, but none for {clocks[first].name!r}. Add a column of dates."
        )
    return instants.dated(clocks, midnights)


def _is_run(table: Table, name: str, label: Labels, times: np.ndarray | None, notes: list[str]) -> bool:
    """A name such as "Session" does not make runs of customers who stood in one queue together."""
    words = set(names.words(name))
    qualified = bool(words - {"session", "shift", "run", "replication", "id", "no", "nr", "number", "name"})
    flagged = qualified and outcomes.is_flag(table.columns[name])
    judged = qualified or (times is not None and not words & {"run", "replication"})
    if flagged or (judged and grouping.alternates(label, times)):
        notes.append(f"Read the values of {name!r} as one queue. If each is a run, pass {column_option('run', name)}.")
        return False
    if label.any():
        notes.append(f"Read each value of {name!r} as a run. If they share a queue, pass {column_option('run', None)}.")
    return True


def _check_stays(
    table: Table, chosen: dict[str, str], placed: timeline.Placed, lengths: np.ndarray, notes: list[str]
) -> None:
    assert placed.times is not None
    others = replace(
        table, columns={n: cells for n, cells in table.columns.items() if n not in (chosen["arrival"], chosen["end"])}
    )
    if stays.hide_waits(placed.times, lengths, placed.run, others.take(placed.rows)):
        both = " ".join(flag("column", f"{role}={chosen['arrival']}") for role in ("arrival", "start"))
        raise ValueError(
            f"{roles.NEEDS} It has only {chosen['arrival']!r} and {chosen['end']!r}, and the time between them seems "
            f"to include a wait. If nobody waited, pass {both} (columns= in Python)."
        )
    notes.append(
        f"Took each stay from {chosen['arrival']!r} to {chosen['end']!r} as a service, since the log shows no queue. "
        "If people waited, add a column with the start of service."
    )


def _check_not_averages(name: str, arrivals: np.ndarray | None, run: Labels) -> None:
    if arrivals is not None and {"avg", "average"} & set(names.words(name)):
        steps = np.diff(arrivals)[np.diff(run) == 0]
        if not len(steps) or np.mean(steps % 300 == 0) > 0.9:
            raise ValueError(
                f"It has a row for each period, with averages in {name!r}. Export a row for each customer."
            )


def _assemble(table: Table, chosen: dict[str, str], style: Style, unit: str | None, given: Given) -> Log:
    notes: list[str] = []
    times, unit = _times(table, chosen, style, unit, notes)
    sieve = customers.Sieve(table.lines, np.ones(len(table.lines), dtype=bool))
    dates = grouping.values(table, chosen.get("date"), style, dates=True)
    if dates := dates and instants.days(dates):
        sieve.drop(np.isnan(dates.values), "the date is unreadable")
    visits = customers.visits(table, times, chosen.get("outcome", "outcome" not in given), unit, sieve, notes)
    labels = {role: grouping.labels(table, chosen[role]) for role in grouping.ROLES if role in chosen}
    if "run" in labels and "run" not in given:
        moment = visits.moment
        when = moment.values if moment and moment.kind == "date" else None
        if moment and moment.kind == "clock" and dates:
            when = dates.values + moment.values
        if not _is_run(
            table, chosen["run"], labels["run"][sieve.kept], None if when is None else when[sieve.kept], notes
        ):
            chosen = {role: name for role, name in chosen.items() if role != "run"}
            del labels["run"]
    if table.sheet.any():
        labels["run"] = timeline.both(table.sheet, labels.get("run", table.sheet))
    line = timeline.arrange(visits, sieve.kept, labels, dates and dates.values, unit, notes)
    rows, run, moments = line.served.rows, line.served.run, line.served.times
    services, waits = visits.services[rows], None if visits.waits is None else visits.waits[rows]
    arrivals, starts = (moments, None) if visits.arrivals else (None, moments)
    if arrivals is not None and waits is not None:
        starts = arrivals + waits
    if roles.only_stays(chosen):
        waits = None
        if "start" not in given:
            _check_stays(table, chosen, line.served, services, notes)
    _check_not_averages(chosen.get("service", ""), arrivals, run)
    stated = grouping.values(table, chosen.get("servers"), style)
    server = labels["server"][rows] if "server" in labels else None
    run_servers = servers.in_each_run(run, stated and stated.values[rows], starts, waits, services, server, notes)
    agents, classes = (grouping.texts(table, chosen.get(role)) for role in ("server", "class"))
    days = line.openings if line.dated else dates and dates.values[rows][np.diff(run, prepend=-1) > 0]
    if visits.gave_up is None or not visits.gave_up.any():
        chosen = {role: name for role, name in chosen.items() if role != "abandon"}
    return Log(
        arrival_times=arrivals,
        service_times=services,
        waits=waits,
        run=run,
        lines=table.lines[rows],
        run_servers=run_servers,
        unit=unit,
        columns=chosen,
        skipped=sieve.skipped,
        unserved=line.unserved and _unserved(line.unserved, visits, classes, notes),
        run_starts=None if line.openings is None or arrivals is None else line.openings % DAY,
        run_dates=None if days is None else (days // DAY).astype(np.int64).astype("datetime64[D]"),
        agents=None if agents is None else agents[rows],
        classes=None if classes is None else classes[rows],
        notes=tuple(notes),
    )


def _unserved(
    placed: timeline.Placed, visits: customers.Visits, classes: np.ndarray | None, notes: list[str]
) -> Unserved:
    assert placed.times is not None
    assert visits.patience is not None
    waits = visits.patience[placed.rows]
    known = waits > 0
    if known.mean() < 0.9:
        waits = None
        notes.append("The log does not tell how long all of those who gave up had waited.")
    elif not known.all():
        waits = np.where(known, waits, np.median(waits[known]))
        notes.append(
            f"Gave {count(int((~known).sum()), 'customer')} who left at no known time the median wait of the others."
        )
    return Unserved(placed.times, waits, placed.run, None if classes is None else classes[placed.rows])
