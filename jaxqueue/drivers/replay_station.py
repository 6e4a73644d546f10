"""Run a station on recorded times."""

import math
from typing import Any

import jax
import numpy as np
from jaxtyping import Float, Int

from jaxqueue import checks
from jaxqueue.drivers.simulate import one_path
from jaxqueue.estimators.analysis import lattice
from jaxqueue.models.station import settings
from jaxqueue.models.station.customer_record import StationRecord
from jaxqueue.models.station.trace_driven import RecordedStation


def has_classes(arrival_times: Any) -> bool:
    return isinstance(arrival_times, list | tuple) and any(np.ndim(part) for part in arrival_times[:1])


def replay_station(
    arrival_times: Any, service_times: Any, patience: Any, priority: Any, *, servers: Any, period: Any, **options: Any
) -> StationRecord:
    if checks.is_traced((arrival_times, service_times, patience, priority, period)):
        raise TypeError(
            "A station's recorded times must be known numbers, since what becomes of a customer jumps as they move. "
            "For derivatives, give jq.derivatives a jq.Station."
        )
    arrivals, services, patiences, classes = _customers(arrival_times, service_times, patience, priority)
    if period is None and np.ndim(servers):
        raise ValueError("servers has one entry a period, so give period=, the length of each.")
    origin = arrivals[0] if period is None else 0.0
    span = float(2 * (arrivals[-1] - origin) or 1.0 if period is None else checks.positive("period", period, rank=0))
    needed = math.floor(float(arrivals[-1] - origin) / span * (1 + lattice.FINE)) + 1
    if np.ndim(servers) and needed > len(servers):
        raise ValueError(
            f"The last arrival is at {arrivals[-1]:g}, but the {len(servers)} periods end at {len(servers) * span:g}. "
            "Count times from the start of the first period, and give servers for every period."
        )
    members = [np.flatnonzero(classes == place) for place in range(classes.max() + 1)]
    station = RecordedStation.of(
        [arrivals[own] - origin for own in members],
        [services[own] for own in members],
        None if patiences is None else [patiences[own] for own in members],
        span=span,
        servers=servers,
        period=span,
        horizon=None if np.ndim(servers) else needed * span,
        **options,
    )
    with jax.enable_x64(True), jax.core.eval_context():  # pyright: ignore[reportAttributeAccessIssue]
        found = one_path(lattice.with_tolerance(station, lattice.FINE), len(arrivals))
    # Within a class, the rows are in the order of arrival.
    rows = np.empty(len(arrivals), int)
    rows[np.argsort(classes, kind="stable")] = np.argsort(np.asarray(found.priority), kind="stable")
    record = jax.tree.map(lambda field: field[rows], found)
    return record._replace(arrival=arrivals, departure=arrivals + record.sojourn)


def _customers(
    arrival_times: Any, service_times: Any, patience: Any, priority: Any
) -> tuple[Float[np.ndarray, " n"], Float[np.ndarray, " n"], Float[np.ndarray, " n"] | None, Int[np.ndarray, " n"]]:
    """Everyone's arrival, service, patience and class, in the order of arrival."""
    if not has_classes(arrival_times):
        arrivals, services, patiences = _one_list("", arrival_times, service_times, patience)
        classes = _classes(0 if priority is None else priority, len(arrivals))
    else:
        if priority is not None:
            raise ValueError("arrival_times already has a list for each class, so leave out priority=.")
        count = len(arrival_times)
        patience = patience if isinstance(patience, list | tuple) else [patience] * count
        for name, given in {"service_times": service_times, "patience": patience}.items():
            if not isinstance(given, list | tuple) or len(given) != count:
                raise ValueError(f"arrival_times has a list for each of {count} classes, so {name} needs as many.")
        each = [
            _one_list(f"[{i}]", *own) for i, own in enumerate(zip(arrival_times, service_times, patience, strict=True))
        ]
        arrivals, services, patiences = map(np.concatenate, zip(*each, strict=True))
        classes = _classes(np.repeat(np.arange(count), [len(own[0]) for own in each]), len(arrivals))
    if not len(arrivals):
        raise ValueError("arrival_times is empty. Give at least one customer.")
    order = np.argsort(arrivals, kind="stable")
    return arrivals[order], services[order], None if np.isinf(patiences).all() else patiences[order], classes[order]


def _one_list(label: str, arrival_times: Any, service_times: Any, patience: Any) -> tuple[np.ndarray, ...]:
    arrivals = np.asarray(checks.nonnegative(f"arrival_times{label}", arrival_times))
    services = np.asarray(checks.nonnegative(f"service_times{label}", service_times))
    patiences = np.asarray(checks.array(f"patience{label}", math.inf if patience is None else patience, infinite=True))
    checks.require(f"patience{label}", patiences, lambda x: x >= 0, "zero or more")
    if arrivals.ndim != 1 or services.shape != arrivals.shape or patiences.shape not in ((), arrivals.shape):
        raise ValueError(
            f"arrival_times{label} has {arrivals.size} entries, service_times{label} has {services.size}"
            f"{f', and patience{label} has {patiences.size}' * patiences.ndim}. Each must list one for every customer."
        )
    if np.any(early := np.diff(arrivals) < 0):
        late = int(np.argmax(early)) + 1
        name = f"arrival_times{label}"
        raise ValueError(f"{name}[{late}] is before {name}[{late - 1}]. Sort the customers by arrival.")
    return arrivals, services, np.broadcast_to(patiences, arrivals.shape)


def _classes(priority: Any, count: int) -> Int[np.ndarray, " n"]:
    classes, most = np.asarray(checks.nonnegative("priority", priority)), settings.MOST_CLASSES
    checks.require("priority", classes, lambda x: (x == np.round(x)) & (x < most), f"a whole number below {most}")
    if classes.shape not in ((), (count,)):
        raise ValueError(f"priority has {classes.size} entries. It needs one for each of the {count} customers.")
    return np.broadcast_to(classes, count).astype(int)
