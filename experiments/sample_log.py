"""Generate `examples/log.csv`: five mornings at one desk, with a rush at about ten. No real person is in it."""

from pathlib import Path

import numpy as np
import pandas as pd

DAYS, CUSTOMERS = 5, 60
# In seconds: the mean gap before each customer of a morning, and the mean service, whose cv is 0.5.
GAPS = 330 - 180 * np.exp(-(((np.arange(CUSTOMERS) - 28) / 14) ** 2))
SERVICE = 170


def morning(opening: pd.Timestamp, random: np.random.Generator) -> pd.DataFrame:
    arrivals = random.exponential(GAPS).cumsum().round()
    services = random.gamma(4, SERVICE / 4, CUSTOMERS).round()
    # A service starts at the latest moment that any earlier arrival, and the work since it, allows.
    before = services.cumsum() - services
    starts = before + np.maximum.accumulate(arrivals - before)
    moments = {"Arrival": arrivals, "Start": starts, "End": starts + services}
    return pd.DataFrame({name: opening + pd.to_timedelta(seconds, "s") for name, seconds in moments.items()})


def main() -> None:
    random = np.random.default_rng(0)
    log = pd.concat(morning(opening, random) for opening in pd.date_range("2025-03-03 08:00", periods=DAYS))
    log.to_csv(Path(__file__).parents[1] / "examples" / "log.csv", index=False, lineterminator="\n")


if __name__ == "__main__":
    main()
