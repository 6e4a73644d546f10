"""A log, once it has been read."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from jaxqueue.logs.wording import count, on_lines

# The reasons in `Log.skipped` that other modules ask for.
ABANDONED = "abandoned before service"
NEVER_QUEUED = "left before the queue"
TOTAL = "a total"

Lengths = Float[np.ndarray, " customers"]


@dataclass(frozen=True, eq=False)
class Unserved:
    """The customers who gave up in the queue, run by run and in order of arrival.

    Attributes:
        arrival_times: On the clock of `Log.arrival_times`, so negative before a run's first served customer.
        waits: From arrival to giving up. None if the log does not tell.
        run: The run of each.
        classes: The class of each. None if no column names them.
    """

    arrival_times: Float[np.ndarray, " unserved"]
    waits: Float[np.ndarray, " unserved"] | None
    run: Int[np.ndarray, " unserved"]
    classes: Shaped[np.ndarray, " unserved"] | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Log:
    """The served customers of a log, run by run and in order of arrival. Print it for a summary.

    Attributes:
        arrival_times: From the first arrival of the customer's run. None if the log has no arrivals.
        service_times: The length of each service.
        waits: From arrival to the start of service. None if the log does not tell.
        run: The day or shift of each customer, from 0.
        lines: Each customer's line in the file, or position in the DataFrame.
        run_servers: The number of servers in each run.
        unit: "ms", "s", "min", "h" or "d". None for plain numbers that name no unit.
        columns: The column that was read for each role.
        skipped: For each reason, the lines that were left out.
        notes: Sentences on what the reader inferred.
        unserved: Those who gave up in the queue, with `arrival_times`, `waits`, `run` and `classes`. None if nobody
            did, or if the log does not tell when they came.
        run_starts: For each run, the time of day in `unit` at which `arrival_times` is 0. None without a clock.
        run_dates: The day on which each run began, as `datetime64[D]`. None without dates.
        agents: Who served each customer, as text, or "" where the log names nobody. None without such a column.
        classes: Each customer's class or priority, as text. None without such a column.

    Example:
        >>> import pandas as pd
        >>> import jaxqueue as jq
        >>> log = jq.logs.read(pd.DataFrame({"Arrival": [0, 1, 3], "Start": [0, 2, 4], "End": [2, 4, 6]}))
        >>> print(log.customers, log.servers, log.service_mean)
        3 1 2.0
    """

    arrival_times: Float[np.ndarray, " customers"] | None
    service_times: Float[np.ndarray, " customers"]
    waits: Float[np.ndarray, " customers"] | None
    run: Int[np.ndarray, " customers"]
    lines: Int[np.ndarray, " customers"]
    run_servers: Int[np.ndarray, " runs"]
    unit: str | None
    columns: dict[str, str]
    skipped: dict[str, Int[np.ndarray, " _"]]
    notes: tuple[str, ...]
    unserved: Unserved | None = None
    run_starts: Float[np.ndarray, " runs"] | None = None
    run_dates: Shaped[np.ndarray, " runs"] | None = None
    agents: Shaped[np.ndarray, " customers"] | None = None
    classes: Shaped[np.ndarray, " customers"] | None = None

    @property
    def customers(self) -> int:
        """The number of served customers, in all runs."""
        return len(self.run)

    @property
    def runs(self) -> int:
        """The number of days or shifts. Each starts with an empty queue."""
        return len(self.run_servers)

    @property
    def servers(self) -> int:
        """The number of servers that most customers met."""
        return int(np.bincount(self.run_servers[self.run]).argmax())

    @property
    def gaps(self) -> Float[np.ndarray, " gaps"]:
        """The times between arrivals within runs: a night is not a gap."""
        if self.arrival_times is None:
            return np.empty(0)
        return np.diff(self.arrival_times)[np.diff(self.run) == 0]

    @property
    def arrival_mean(self) -> float | None:
        """The average gap between arrivals, in `unit`. None if the log has no gaps."""
        return float(self.gaps.mean()) if len(self.gaps) else None

    @property
    def service_mean(self) -> float:
        """The average service time, in `unit`."""
        return float(self.service_times.mean())

    @property
    def observed_wait(self) -> float | None:
        """The average wait, in `unit`. None if the log does not tell."""
        return None if self.waits is None else float(self.waits.mean())

    @property
    def abandoned(self) -> float:
        """The share of all who queued that gave up. Those who left before the queue are not among them."""
        gone = max(len(self.skipped.get(ABANDONED, ())), len(self.unserved.run) if self.unserved else 0)
        return gone / (self.customers + gone)

    @cached_property
    def _doubts(self) -> list[str]:
        lines = np.sort(self.lines[_likely_slips(self.service_times, self.waits)])
        fact = f"Kept a wait or service that dwarfs the rest, on {on_lines(lines)}."
        return [f"{fact} If it is a slip, correct it: it weighs heavily on the result."] if len(lines) else []

    def __repr__(self) -> str:
        unit = f" {self.unit}" if self.unit else ""
        means = {"service": self.service_mean, "gap": self.arrival_mean, "wait": self.observed_wait}
        known = [f"{name} {mean:.4g}{unit}" for name, mean in means.items() if mean is not None]
        lines = [
            f"{count(self.customers, 'customer')} in {count(self.runs, 'run')}, "
            f"{count(self.servers, 'server')}. Average {', '.join(known)}.",
            "Columns: " + ", ".join(f"{role} = {name!r}" for role, name in self.columns.items()) + ".",
            *self.notes,
            *self._doubts,
            *(
                f"Left out {count(len(lines), 'row')} ({reason}): {on_lines(lines)}."
                for reason, lines in self.skipped.items()
            ),
        ]
        return "\n".join(lines)


def cautions(log: Log, modelled: int = 0) -> Iterator[str]:
    """Why any model of this log may mislead. `modelled` counts the unserved whom the model includes."""
    # A row of totals is no customer.
    reasons = {reason: len(lines) for reason, lines in log.skipped.items() if reason != TOTAL}
    if left_out := sum(reasons.values()):
        rows = f"{left_out:,} of the log's {log.customers + modelled + left_out:,} rows"
        yield f"The model leaves out {rows} ({'; '.join(reasons)})."
    yield from log._doubts
    if log.customers < 30:
        yield f"A log of {log.customers} customers says little about the queue; take the model as rough."


def _likely_slips(services: Lengths, waits: Lengths | None) -> Bool[np.ndarray, " customers"]:
    """Times so long that they are likely slips, such as a mistyped hour, which a mean would not survive."""
    stays = services if waits is None else services + waits
    usual = np.quantile(stays, 0.9, method="lower")
    return ((stays > 20 * usual) & (usual > 0)) | _stand_apart(services)


def _stand_apart(services: Lengths) -> Bool[np.ndarray, " customers"]:
    """The few, if any, that are over four times as long as any other, and matter to the wait."""
    longest = np.sort(services)[::-1][: min(10, len(services) // 10) + 1]
    rest = longest[1:][(longest[:-1] > 4 * longest[1:]) & (longest[1:] > 0)]
    apart = services > rest.min(initial=np.inf)
    # The wait goes with the services' mean square.
    return apart & (np.sum(services[apart] ** 2) > 0.05 * np.sum(services**2))
