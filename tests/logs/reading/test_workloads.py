import gzip

import pytest

from jaxqueue.logs import read
from tests.logs.reading.eight import (
    ARRIVALS,
    SERVICES,
    WAITS,
    assert_is_the_queue,
    stamps,
)


def sacct():
    rows = [["JobID", "JobName", "State", "Submit", "Start", "End", "Elapsed", "ExitCode"]]
    for job, (times, service) in enumerate(zip(stamps(), SERVICES, strict=True)):
        submit, start, end = (time.isoformat() for time in times)
        state = ["COMPLETED", "FAILED", "TIMEOUT", "CANCELLED by 7"][job % 4]
        rows.append(
            [f"10{job}", "my job", state, submit, start, end, f"00:{service // 60:02}:{service % 60:02}", "0:0"]
        )
        rows.append([f"10{job}.batch", "batch", state, start, *rows[-1][4:]])
    late = "2024-03-25T13:04:"
    return [
        *rows,
        ["110", "", "CANCELLED by 7", late + "00", "None", late + "09", "00:00:00", "0:0"],
        ["111", "", "RUNNING", late + "01", late + "23", "Unknown", "00:00:30", "0:0"],
        ["112_[1-9]", "", "PENDING", late + "02", "Unknown", "Unknown", "00:00:00", "0:0"],
    ]


def aligned(rows):
    header, *rest = (" ".join(cell.rjust(19) for cell in row) + " " for row in rows)
    return [header, ("-" * 19 + " ") * len(rows[0]), *rest]


@pytest.mark.parametrize(
    "rows", [["|".join(row) for row in sacct()], ["|".join(row) + "|" for row in sacct()], aligned(sacct())]
)
def test_sacct_is_read_without_its_steps_and_its_unfinished_jobs(log_of, rows):
    log = log_of(rows)
    assert_is_the_queue(log)
    assert log.unserved.waits.tolist() == [9]
    assert len(log.skipped["not finished when the log was written"]) == 2


def test_a_pending_job_has_not_given_up_though_sacct_shows_no_state(log_of):
    log = log_of(["|".join([row[0], *row[3:6]]) for row in sacct()])
    assert log.abandoned == 1 / 9


def swf():
    def job(submit, wait, run, status):
        return f"  1 {submit:6} {wait:4} {run:5} 4 -1 -1 4 3600 -1 {status} 1 1 -1 1 -1 -1 -1"

    jobs = [job(*times, status) for *times, status in zip(ARRIVALS, WAITS, SERVICES, [1, 0, 5, -1] * 2, strict=True)]
    return [*jobs, job(470, 9, 20, 2), job(475, 6, -1, 5)]


def test_the_standard_workload_format_is_known_by_its_comments(log_of):
    log = log_of(["; Version: 2.2", "; UnixStartTime: 1711357200", "; TimeZone: 7200", ";", *swf()])
    assert_is_the_queue(log)
    assert (log.unit, log.lines[0], log.unserved.waits.tolist()) == ("s", 5, [6])
    assert (log.run_starts.tolist(), str(log.run_dates[0])) == ([11 * 3600], "2024-03-25")
    assert "however many processors" in str(log)


def test_a_workload_may_be_compressed_and_known_by_its_suffix(tmp_path):
    (path := tmp_path / "jobs.swf.gz").write_bytes(gzip.compress("\n".join(swf()).encode()))
    assert_is_the_queue(read(path))
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(ValueError, match="damaged"):
        read(path)
