"""Whether a station has a steady state, and about how many steps it takes to forget its start."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxqueue.models.base import Stability


class Demand(NamedTuple):
    """One class's means and variances."""

    rate: float  # of customers
    burstiness: float  # the variance of a long count of them, over its mean
    service: tuple[float, float]
    patience: tuple[float, float] | None


def stability(demands: Sequence[Demand], servers: int, room: int | None) -> Stability:
    if not servers:
        return Stability(refusal="A station with no servers has no steady state worth measuring. Give it one or more.")
    loads = np.array([demand.rate * demand.service[0] / servers for demand in demands])
    stays = [place for place, demand in enumerate(demands) if demand.patience is None and room is None]
    cure = "Lower the load, give the customers patience= or a waiting_room=, or measure a finite horizon."
    if loads[stays].sum() >= 1 - 1e-6:
        who = "" if len(stays) == len(demands) else " of those who never give up"
        return Stability(
            refusal=f"The load{who} is {loads[stays].sum():.4g}. At 1 or more the queue grows for ever, so it has no "
            f"steady state. {cure}"
        )
    if stays and (ahead := loads[: stays[-1] + 1].sum()) >= 1 - 1e-6:
        return Stability(
            refusal=f"Class {stays[-1]} never gives up, and with the classes ahead of it the load is {ahead:.4g}. It "
            f"may starve, so there may be no steady state. {cure}"
        )
    rate, load = sum(demand.rate for demand in demands), float(loads.sum())
    work = load * servers
    # In customers: how widely the queue wanders in a step, and how many come while the servers fill.
    squares = sum(d.rate * (d.service[1] + d.burstiness * d.service[0] ** 2) for d in demands)
    wander = squares * rate / work**2 if work else 0.0
    filling = rate * max(_residual(demand.service) for demand in demands)

    def settling(load: float) -> float:
        return 2 * wander * max(load, 1) ** 2 / (1 - load) ** 2 if load != 1 else math.inf

    limits = [settling(load)] * (load < 1)
    if room is not None:
        # A room that is full of a low class empties no faster than the servers can spare it.
        limits.append(min(settling(load) + room * load / abs(1 - load or 1e-9), 2 * (room + 1) ** 2 / max(wander, 0.1)))
    if patiences := [_residual(demand.patience) for demand in demands if demand.patience is not None]:
        limits.append(rate * max(patiences) + (settling(float(loads[: stays[-1] + 1].sum())) if stays else 0.0))
    relaxation = (1 + filling + min(limits)) * (2 if room is not None and len(demands) > 1 else 1)
    return Stability(float(relaxation) if np.isfinite(relaxation) else None)


def _residual(moments: tuple[float, float]) -> float:
    """The mean of a time that is met at a random moment."""
    return moments[0] + moments[1] / moments[0] if moments[0] else 0.0
