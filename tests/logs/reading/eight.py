"""One queue of eight customers, for the tests to write in every way."""

import numpy as np
import openpyxl
import pandas as pd

ARRIVALS = np.array([0, 20, 45, 200, 215, 400, 431, 470])
SERVICES = np.array([56, 38, 43, 29, 51, 62, 17, 33])
WAITS = np.array([0, 36, 49, 0, 14, 0, 31, 9])
MOMENTS = np.array([ARRIVALS, ARRIVALS + WAITS, ARRIVALS + WAITS + SERVICES]).T
NOON = "2024-03-25 12:56:00"


def stamps(opening=NOON):
    return [[pd.Timestamp(opening) + pd.Timedelta(seconds=int(t)) for t in row] for row in MOMENTS]


def lines(spell="%H:%M:%S", opening=NOON, separator=",", header=("Arrival", "Start", "End")):
    spell = spell if callable(spell) else lambda stamp, layout=spell: stamp.strftime(layout)
    return [separator.join(row) for row in [header, *(map(spell, row) for row in stamps(opening))]]


def assert_is_the_queue(log, scale=1.0):
    assert (log.runs, log.servers) == (1, 1)
    np.testing.assert_allclose(log.arrival_times, ARRIVALS * scale, atol=1e-9)
    np.testing.assert_allclose(log.service_times, SERVICES * scale, atol=1e-9)
    np.testing.assert_allclose(log.waits, WAITS * scale, atol=1e-9)


def skipped(log):
    return {reason: found.tolist() for reason, found in log.skipped.items()}


def workbook(path, sheets):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the survey"])
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in [["Title"], [], *rows]:
            sheet.append([None, *row])
    book.save(path)
    return path


def frame(**more):
    return pd.DataFrame(stamps(), columns=["Arrival", "Start", "End"]).assign(**more)
