"""Plots. Each draws on the Matplotlib axes that it is given, or on new ones, and returns them."""

from jaxqueue.plot.appointments import schedule
from jaxqueue.plot.grid import curves, heat_map
from jaxqueue.plot.optimum import convergence
from jaxqueue.plot.routing import network
from jaxqueue.plot.station import day
from jaxqueue.plot.taylor import series

__all__ = ["convergence", "curves", "day", "heat_map", "network", "schedule", "series"]
