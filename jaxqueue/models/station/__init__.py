"""A queue as people run it: rushes, shifts, abandonment, priorities and a waiting room."""

from jaxqueue.models.station.arrivals import PoissonArrivals, RenewalArrivals
from jaxqueue.models.station.station import Station

__all__ = ["PoissonArrivals", "RenewalArrivals", "Station"]
