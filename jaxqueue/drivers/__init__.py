"""The functions that users call to run a model: `derivatives`, `simulate`, `replay`, `taylor` and `sweep`."""

from jaxqueue.drivers.adjoint import adjoint_residual
from jaxqueue.drivers.critical_path import CriticalPath, critical_path
from jaxqueue.drivers.derivatives import derivatives
from jaxqueue.drivers.expectation import expectation
from jaxqueue.drivers.marginal import MarginalServers, marginal_servers
from jaxqueue.drivers.replay import replay
from jaxqueue.drivers.result import Result
from jaxqueue.drivers.simulate import simulate
from jaxqueue.drivers.sweep.grid import Sweep, sweep
from jaxqueue.drivers.taylor import TaylorSeries, taylor

__all__ = [
    "CriticalPath",
    "MarginalServers",
    "Result",
    "Sweep",
    "TaylorSeries",
    "adjoint_residual",
    "critical_path",
    "derivatives",
    "expectation",
    "marginal_servers",
    "replay",
    "simulate",
    "sweep",
    "taylor",
]
