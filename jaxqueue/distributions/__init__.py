"""The laws of a model's random inputs."""

from jaxqueue.distributions.base import Distribution
from jaxqueue.distributions.families.deterministic import Deterministic
from jaxqueue.distributions.families.empirical import Empirical
from jaxqueue.distributions.families.exponential import Exponential
from jaxqueue.distributions.families.gamma import Gamma
from jaxqueue.distributions.families.lognormal import LogNormal
from jaxqueue.distributions.families.pareto import Pareto
from jaxqueue.distributions.families.triangular import Triangular
from jaxqueue.distributions.families.truncated_normal import TruncatedNormal
from jaxqueue.distributions.families.uniform import Uniform
from jaxqueue.distributions.families.weibull import Weibull
from jaxqueue.distributions.mixture import Bernoulli, Mixture
from jaxqueue.distributions.scipy_laws import from_scipy
from jaxqueue.distributions.shifted import Shifted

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
    "from_scipy",
]
