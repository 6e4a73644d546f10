"""Brings the chosen columns to one unit."""

from dataclasses import replace

import numpy as np

from jaxqueue.logs.reading import instants, names
from jaxqueue.logs.reading.columns import INSTANTS
from jaxqueue.logs.reading.spellings import SECONDS
from jaxqueue.logs.reading.times import Times
from jaxqueue.logs.wording import column_option, option, quoted


def unify(columns: dict[str, Times], unit: str | None, notes: list[str]) -> tuple[dict[str, Times], str | None]:
    """Plain numbers that agree keep their unit, known or not. Anything else becomes seconds."""
    _check_comparable({role: columns[role] for role in INSTANTS if role in columns})
    units = {role: times.unit if times.kind == "number" else "s" for role, times in columns.items()}
    bare = [role for role, own in units.items() if own is None]
    if len(bare) == len(units) and not unit:
        if len({names.bracket(times.name) for times in columns.values()} - {""}) > 1:
            raise _unknown([times.name for times in columns.values()])
        return columns, None
    of_moments = {units[role] for role in INSTANTS if role in units and columns[role].kind == "number"}
    for role in bare:
        sibling = next(iter(of_moments - {None}), None) if role in INSTANTS else None
        units[role] = unit or sibling or _shown_by_the_times(role, columns, units, notes)
    common = units["service" if "service" in units else "end"] if len(set(units.values())) == 1 else "s"
    scales = {role: SECONDS[own or "s"] / SECONDS[common or "s"] for role, own in units.items()}
    return {role: replace(t, values=t.values * scales[role]) for role, t in columns.items()}, common


def of_giving_up(abandon: Times, columns: dict[str, Times], unit: str | None, common: str | None) -> dict[str, Times]:
    """The column that tells when the unserved left, or after how long, in the `common` unit, if that is known."""
    arrival = columns.get("arrival")
    if not len(stated := abandon.known[abandon.known > 0]):
        return {}
    if abandon.kind != "number" and arrival and arrival.kind != "number":
        stays = instants.between(arrival, abandon)[abandon.values > 0]
        if abandon.kind == "date" or np.mean((stays >= 0) & (stays < np.median(stated))) > 0.9:
            return {"abandon": abandon}
    if abandon.kind == "date" or (abandon.two_fields and not (abandon.unit or unit)):
        return {}
    abandon = instants.duration(abandon, unit)
    plain = all(times.kind == "number" for times in columns.values())
    if not (own := abandon.unit or unit or _shown_by_the_waits(abandon, columns, common)) or not common:
        return {"abandon": abandon} if plain and not own else {}
    return {"abandon": replace(abandon, values=abandon.values * SECONDS[own] / SECONDS[common])}


def _shown_by_the_waits(lengths: Times, columns: dict[str, Times], common: str | None) -> str | None:
    """The unit in which a column repeats the waits of those who were served."""
    if not common or not {"arrival", "start"} <= set(columns):
        return None
    waits = instants.between(columns["arrival"], columns["start"]) * SECONDS[common]
    if not (rows := (waits > 0) & (lengths.values > 0)).any():
        return None
    ratio = np.median(waits[rows] / np.maximum(lengths.values[rows], 1e-9))
    return next((unit for unit, seconds in SECONDS.items() if 0.7 < ratio / seconds < 1.4), None)


def _check_comparable(moments: dict[str, Times]) -> None:
    listed = quoted(times.name for times in moments.values())
    if len({times.kind == "number" for times in moments.values()}) > 1:
        plain = next(role for role, times in moments.items() if times.kind == "number")
        length = {"arrival": "gap", "start": "wait", "end": "service"}[plain]
        raise ValueError(
            f"The columns {listed} mix times of day with plain numbers. If {moments[plain].name!r} is a length, "
            f"pass {column_option(length, moments[plain].name)}. If it is no time, pass {column_option(plain, None)}."
        )
    if len({times.zoned for times in moments.values() if times.kind != "number"}) > 1:
        raise ValueError(f"Only some of the columns {listed} give a time zone. Write it in all, or in none.")


def _unknown(columns: list[str]) -> ValueError:
    return ValueError(
        f"The unit of {quoted(columns)} is unknown. Pass {option('unit', 'min')}, or s, h, ms or d; "
        "or write it in the header, as in 'service (min)'."
    )


def _shown_by_the_times(role: str, columns: dict[str, Times], units: dict[str, str | None], notes: list[str]) -> str:
    """A busy server starts each service as the last one ends, which happens in one unit only."""
    if role == "service" and (of_starts := units.get("start")):
        starts, services = columns["start"].values * SECONDS[of_starts], columns[role].values
        order = np.argsort(starts, kind="stable")
        pairs = [(np.diff(starts[rows]), services[rows][:-1]) for rows in (slice(None), order)]
        hits = {
            unit: max(np.sum((steps > 0) & np.isclose(steps, own * seconds, 0.02, 0)) for steps, own in pairs)
            for unit, seconds in SECONDS.items()
        }
        second, best = sorted(hits, key=lambda unit: hits[unit])[-2:]
        if hits[best] >= max(3, 0.1 * len(starts), 10 * hits[second]):
            cure = f"If it is not, give its unit, as with {option('unit', 's' if best == 'min' else 'min')}."
            notes.append(f"Took {columns[role].name!r} to be in {best}: services then end as the next start. {cure}")
            return best
    raise _unknown([columns[role].name])
