"""The laws of a model's random inputs."""

from jaxqueue.distributions.base import Distribution
from jaxqueue.distributions.deterministic import Deterministic
from jaxqueue.distributions.empirical import Empirical
from jaxqueue.distributions.exponential import Exponential
from jaxqueue.distributions.gamma import Gamma
from jaxqueue.distributions.lognormal import LogNormal
from jaxqueue.distributions.mixture import Bernoulli, Mixture
from jaxqueue.distributions.pareto import Pareto
from jaxqueue.distributions.shifted import Shifted
from jaxqueue.distributions.triangular import Triangular
from jaxqueue.distributions.truncated_normal import TruncatedNormal
from jaxqueue.distributions.uniform import Uniform
from jaxqueue.distributions.weibull import Weibull

__all__ = [
    "Bernoulli",
    "Deterministic",
    "Distribution",
    "Empirical",
    "Exponential",
    "Gamma",
    "LogNormal",
    "Mixture",
    "Pareto",
    "Shifted",
    "Triangular",
    "TruncatedNormal",
    "Uniform",
    "Weibull",
]
