"""Staffing plans beside the exact chain, their spread over seeds, and the time that they take."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import jaxqueue as jq
from experiments import pages

DAY = Path(__file__).parent.parent / "examples" / "forecast.csv"
FLAGS = ["--within", "20", "--share", "0.8", "--patience", "exponential:mean=240", "--json"]


def week() -> pd.DataFrame:
    """Half hours around the clock, with two rushes a day. The highest takes about 200 servers."""
    starts = pd.date_range("2026-03-02", periods=336, freq="30min")
    hour = np.arange(336) / 2 % 24
    shape = 60 + 1080 * np.exp(-(((hour - 11) / 2.8) ** 2)) + 800 * np.exp(-(((hour - 16) / 2.5) ** 2))
    calls = np.round(shape * np.repeat([1, 0.93, 0.9, 0.9, 0.85, 0.5, 0.4], 48))
    return pd.DataFrame({"start": starts, "calls": calls, "AHT (s)": 300})


def levels(plan: dict, key: str | None = None) -> np.ndarray:
    """A week is too much for the chain at once. It takes a day at a time, after two hours that wear off the start."""
    length, found = plan["model"]["period"], []
    for first in range(0, len(plan["periods"]), 48):
        periods = plan["periods"][max(first - 4, 0) : first + 49]
        day = jq.exact.station_day(
            arrival_rate=[period["calls"] / length for period in periods],
            service_rate=1 / periods[0]["handling"],
            servers=[(period[key] if key else period)["servers"] for period in periods],
            period=length,
            patience_mean=240,
            within=20,
        )
        found += list(day.service_level[min(first, 4) :][:48])
    return np.array(found)


def row(name: str, file: Path) -> list[object]:
    began = time.perf_counter()
    done = subprocess.run([sys.executable, "-m", "jaxqueue", "staff", file, *FLAGS], capture_output=True, check=True)
    seconds, plan = time.perf_counter() - began, json.loads(done.stdout)
    own, usual = levels(plan), levels(plan, "erlang_c")
    totals = (f"{plan[key]['servers']:,}" for key in ("total", "erlang_c"))
    return [
        name,
        next(totals),
        f"{own.min():.3f}",
        next(totals),
        f"{usual.min():.3f}",
        (usual < 0.8).sum(),
        f"{seconds:.0f}",
    ]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        os.environ["JAXQUEUE_CACHE"] = ""  # so that the times include compiling
        week().to_csv(file := Path(folder) / "week.csv", index=False)
        rows = [row("The example day", DAY), row("A week of half hours", file)]
    header = [
        "Forecast",
        "Server-periods",
        "Worst period",
        "Erlang C's",
        "Its worst",
        "Periods that it misses",
        "Seconds",
    ]
    targets = {"within": 20, "share": 0.8, "patience": "exponential:mean=240"}
    totals = [jq.planning.staff(DAY, **targets, seed=seed).total.servers for seed in range(20)]
    spread = f"Over 20 seeds, the day's plans have from {min(totals)} to {max(totals)} server-periods."
    pages.publish("measurements.md", "staffing", f"{pages.table(header, rows)}\n\n{spread}")
