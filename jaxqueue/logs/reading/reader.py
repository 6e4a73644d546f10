"""`read`: from a file or a DataFrame to a `Log`."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from jaxqueue.logs.log import TOTAL, Log
from jaxqueue.logs.reading import columns as roles
from jaxqueue.logs.reading import events
from jaxqueue.logs.reading.assembly import assemble
from jaxqueue.logs.reading.spellings import SECONDS, UNITS
from jaxqueue.logs.reading.tables.opening import RECALCULATE, Opened, check_choice, naming, open_table
from jaxqueue.logs.wording import quoted


def read(
    source: str | os.PathLike[str] | pd.DataFrame,
    *,
    columns: Mapping[str, str | None] | None = None,
    where: Mapping[str, object] | None = None,
    unit: str | None = None,
    dates: Literal["day-first", "month-first"] | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Log:
    """Read a log that has one row for each customer, or for each event.

    Most logs need no option. Where a log could be read in two ways, a ValueError names the option that
    settles it. Print the result to see what was chosen and which rows were left out.

    Args:
        source: A CSV, TSV or xlsx file, the output of Slurm's `sacct`, an SWF file, or a DataFrame.
        columns: The column for a role, or None to leave a role empty. The roles are the moments
            "arrival", "start" and "end"; the lengths "gap", "wait" and "service"; "date", "start_date" and
            "end_date"; "run", "server", "servers", "class", "outcome" and "abandon"; and, with one event a row,
            "case" and "event".
        where: Keeps the rows in which each of these columns has the value, or one of a list of values.
        unit: Of numbers whose header names none: "ms", "s", "min", "h", "d", or "clock" for 8.30 and 0830.
        dates: Whether 01/02/2024 is "day-first" or "month-first".
        decimal: The decimal mark.
        encoding: Of a text file, such as "cp1250".
        sheet: The one sheet to read. By default, sheets with the same columns are separate runs of one log.

    Returns:
        The usable customers, with the columns that were chosen and the rows that were left out.

    Raises:
        ValueError: If the log cannot be read, is ambiguous, or has more faulty rows than usable ones.

    Example:
        >>> import pandas as pd
        >>> import jaxqueue as jq
        >>> frame = pd.DataFrame({"Arrival": [0, 1, 3], "Start": [0, 2, 4], "End": [2, 4, 6]})
        >>> jq.logs.read(frame).waits
        array([0., 1., 1.])
    """
    unit = unit and UNITS.get(unit.lower(), unit)
    check_choice("unit", unit, (*SECONDS, "clock"))
    check_choice("dates", dates, ("day-first", "month-first"))
    check_choice("decimal", decimal, (".", ","))
    with naming(source):
        known = (*roles.ROLES, *events.ROLES)
        if unknown := [role for role in columns or {} if role not in known]:
            raise ValueError(f"A column cannot have the role {unknown[0]!r}. The roles are {', '.join(known)}.")
        opened = open_table(source, where=where, dates=dates, decimal=decimal, encoding=encoding, sheet=sheet)
        formulas = opened.uncalculated()
        fact = f"The formulas in {quoted(formulas)} were never calculated."
        try:
            log = _log(opened, columns or {}, unit)
        except ValueError as error:
            raise ValueError(f"{fact} {RECALCULATE} Without them: {error}") if formulas else error from None
        if set(formulas) & set(log.columns.values()):
            raise ValueError(f"{fact} {RECALCULATE}")
    if len(opened.totals):
        log.skipped[TOTAL] = np.concatenate([opened.totals, log.skipped.get(TOTAL, opened.totals[:0])])
    return replace(log, notes=(*log.notes, f"{fact} They were not read. {RECALCULATE}")) if formulas else log


def _log(opened: Opened, given: Mapping[str, str | None], unit: str | None) -> Log:
    notes = list(opened.notes)
    table = events.to_customers(opened.table, given, opened.style, notes)
    events.note_activities(table, notes)
    given = {role: name for role, name in given.items() if role not in events.ROLES}
    log = assemble(table, roles.choose(table.sample(), given, opened.style, notes), opened.style, unit, given)
    return replace(log, notes=(*notes, *log.notes))
