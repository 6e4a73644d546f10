"""Minimise a simulated mean, with an error bar on the optimum."""

from jaxqueue.optimize.constraints import AtMost, Budget
from jaxqueue.optimize.minimize import minimize
from jaxqueue.optimize.optimum import Optimum

__all__ = ["AtMost", "Budget", "Optimum", "minimize"]
