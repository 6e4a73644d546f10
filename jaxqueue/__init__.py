"""Differentiable queueing simulation in JAX: unbiased derivatives of any order, with error bars."""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

from jaxqueue.distributions import (
    Bernoulli,
    Deterministic,
    Distribution,
    Empirical,
    Exponential,
    Gamma,
    LogNormal,
    Mixture,
    Pareto,
    Shifted,
    Triangular,
    TruncatedNormal,
    Uniform,
    Weibull,
    from_scipy,
)
from jaxqueue.drivers import (
    CriticalPath,
    MarginalServers,
    Result,
    Sweep,
    TaylorSeries,
    adjoint_residual,
    critical_path,
    derivatives,
    expectation,
    marginal_servers,
    replay,
    simulate,
    sweep,
    taylor,
)
from jaxqueue.estimators import IPA, BiasWarning, FiniteDifference, Hybrid, Leibniz, Method, Score, Weak, lindley_step
from jaxqueue.measures import Average, ByPeriod, Each, Last, Measure, Quantile, Ratio, SteadyState, Throughput, Total
from jaxqueue.models import (
    EventGraph,
    ForkJoin,
    Kanban,
    Line,
    MaxPlus,
    Model,
    OrthantBrownian,
    PoissonArrivals,
    Project,
    Queue,
    QueueingNetwork,
    ReflectedBrownian,
    RenewalArrivals,
    Station,
)
from jaxqueue.optimize import AtMost, Budget, Optimum, minimize

if TYPE_CHECKING:
    from jaxqueue import exact, logs, maxplus, planning, plot, weak

__version__ = "0.1.0"

__all__ = [
    "IPA",
    "AtMost",
    "Average",
    "Bernoulli",
    "BiasWarning",
    "Budget",
    "ByPeriod",
    "CriticalPath",
    "Deterministic",
    "Distribution",
    "Each",
    "Empirical",
    "EventGraph",
    "Exponential",
    "FiniteDifference",
    "ForkJoin",
    "Gamma",
    "Hybrid",
    "Kanban",
    "Last",
    "Leibniz",
    "Line",
    "LogNormal",
    "MarginalServers",
    "MaxPlus",
    "Measure",
    "Method",
    "Mixture",
    "Model",
    "Optimum",
    "OrthantBrownian",
    "Pareto",
    "PoissonArrivals",
    "Project",
    "Quantile",
    "Queue",
    "QueueingNetwork",
    "Ratio",
    "ReflectedBrownian",
    "RenewalArrivals",
    "Result",
    "Score",
    "Shifted",
    "Station",
    "SteadyState",
    "Sweep",
    "TaylorSeries",
    "Throughput",
    "Total",
    "Triangular",
    "TruncatedNormal",
    "Uniform",
    "Weak",
    "Weibull",
    "adjoint_residual",
    "critical_path",
    "derivatives",
    "exact",
    "expectation",
    "from_scipy",
    "lindley_step",
    "logs",
    "marginal_servers",
    "maxplus",
    "minimize",
    "planning",
    "plot",
    "replay",
    "simulate",
    "sweep",
    "taylor",
    "weak",
]


def __getattr__(name: str) -> ModuleType:
    # Namespaces load on first use, so that importing the package brings in neither pandas nor matplotlib.
    if name in __all__:
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
