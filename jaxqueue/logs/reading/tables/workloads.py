"""The logs of computing clusters: the Standard Workload Format, and what Slurm's `sacct` prints."""

import datetime
import io
import re
import zoneinfo
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jaxqueue.logs.reading.tables.table import Row, Table

_SWF_JOB = re.compile(r"\s*(?:-?[\d.]+(?:e[+-]?\d+)?\s+){17}-?[\d.]+\s*")
# The fields that we keep, by their position among the format's 18.
_SWF_FIELDS = {"job": 0, "submit (s)": 1, "wait (s)": 2, "run time (s)": 3, "processors": 4, "user": 11}
_SWF_FIELDS |= {"group": 12, "queue number": 14, "partition": 15}
_WIDTHS = ("processors", "alloccpus", "ncpus", "nnodes", "allocnodes")


def is_swf(text: str, suffix: str) -> bool:
    """Whether the text has 18 numbers a line, and either the format's comments or its suffix."""
    start = text[:200_000].lstrip()
    jobs = [line for line in start.splitlines() if line.strip() and not line.lstrip().startswith(";")]
    return (start.startswith(";") or suffix == ".swf") and bool(jobs) and bool(_SWF_JOB.fullmatch(jobs[0]))


def swf_rows(text: str) -> Iterator[Row]:
    """A header, and a row for each job, in which -1 for "unknown" has become an empty cell."""
    yield 0, [*_SWF_FIELDS, "status"]
    origin = _swf_origin(text[:200_000])
    for number, line in enumerate(io.TextIOWrapper(io.BytesIO(text.encode(errors="replace")), "utf-8"), 1):
        fields = ["" if field in ("-1", "-1.0", "-1.00") else field for field in line.split()]
        if not fields or fields[0].startswith(";"):
            continue
        if len(fields) < 18:
            yield number, [line.strip()]
        elif fields[10] not in ("2", "3", "4"):  # These are the parts of a job that also has a line as a whole.
            if origin and re.fullmatch(r"\d{1,12}(\.\d*)?", fields[1]):
                fields[1] = f"{origin + float(fields[1]):.3f}"
            ran = bool(fields[3].strip("0."))
            status = {"0": "failed", "1": "completed", "5": "stopped" if ran else "cancelled"}.get(fields[10], "")
            yield number, [*(fields[at] for at in _SWF_FIELDS.values()), status]


def _swf_origin(comments: str) -> float:
    """The local time at which the log's clock is 0, in seconds from 1970, or 0 if the comments do not tell."""
    start = re.search(r"^;\s*UnixStartTime:\s*(\d{9,10})\b", comments, re.MULTILINE)
    if not start or not 3e8 < int(start[1]) < 3e9:
        return 0
    zone = re.search(r"^;\s*TimeZoneString:\s*(\S+)", comments, re.MULTILINE)
    if zone and zone[1] in zoneinfo.available_timezones():
        offset = datetime.datetime.fromtimestamp(int(start[1]), zoneinfo.ZoneInfo(zone[1])).utcoffset()
        return int(start[1]) + (offset.total_seconds() if offset else 0)
    shift = re.search(r"^;\s*TimeZone:\s*(-?\d{1,5})\b", comments, re.MULTILINE)
    return int(start[1]) + (int(shift[1]) if shift else 0)


def jobs_only(table: Table, notes: list[str]) -> Table:
    """Leaves out the steps that `sacct` lists under each job, such as 101.batch, which would count it again."""
    columns = {name.lower(): cells for name, cells in table.columns.items()}
    ids = columns.get("jobid", columns.get("jobidraw"))
    if ids is None and "run time (s)" not in columns:
        return table
    if any(name in columns and not np.isin(columns[name], ["", "0", "1"]).all() for name in _WIDTHS):
        notes.append("Each job counts as one customer on one server, however many processors it took.")
    if ids is None:
        return table
    if "state" not in columns and "end" in columns and (unfinished := columns["end"] == "Unknown").any():
        state = np.where(unfinished, "PENDING", "").astype(ids.dtype)
        table = replace(table, columns=table.columns | {"State": state})
    steps = np.strings.find(ids, ".") >= 0
    if not steps.any() or steps.all():
        return table
    notes.append(f"Read the jobs, and not their {int(steps.sum()):,} steps, such as {str(ids[steps][0])!r:.60}.")
    return table.take(~steps)
