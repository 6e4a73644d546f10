"""Ranks the families with a density for times of mean 1."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, special

from jaxqueue.logs.fitting.smoothing import Values

_MOST = 50_000


@dataclass(frozen=True)
class Candidate:
    """A family, fitted by likelihood to times divided by their local mean.

    Attributes:
        family: The name of the distribution's class.
        cv: Its likeliest coefficient of variation.
        log_likelihood: At that cv.
        bic: Schwarz's criterion, by which a shape must pay for itself. Lower is better.
        distance: Kolmogorov's: the most by which the family misjudges the share of times below any value.
    """

    family: str
    cv: float
    log_likelihood: float
    bic: float
    distance: float


def _gamma(times: Values, shape: float) -> tuple[Values, float]:
    log_density = shape * np.log(shape * times) - shape * times - np.log(times) - special.gammaln(shape)
    return log_density, shape**-0.5


def _lognormal(times: Values, precision: float) -> tuple[Values, float]:
    centred = np.log(times) + 0.5 / precision
    log_density = 0.5 * (np.log(precision / (2 * np.pi)) - precision * centred**2) - np.log(times)
    return log_density, np.sqrt(np.expm1(1 / precision))


def _weibull(times: Values, squared_shape: float) -> tuple[Values, float]:
    shape = np.sqrt(squared_shape)
    power = shape * (np.log(times) + special.gammaln(1 + 1 / shape))
    variance = np.expm1(special.gammaln(1 + 2 / shape) - 2 * special.gammaln(1 + 1 / shape))
    return np.log(shape / times) + power - np.exp(np.minimum(power, 500)), np.sqrt(variance)


# Each gives the log-density and the cv, from one parameter that is near 1 / cv².
_FAMILIES: dict[str, Callable[[Values, float], tuple[Values, float]]] = {
    "Gamma": _gamma,
    "LogNormal": _lognormal,
    "Weibull": _weibull,
}


def _cdf(family: str, times: Values, parameter: float) -> Values:
    if family == "LogNormal":
        return special.ndtr((np.log(times) + 0.5 / parameter) * np.sqrt(parameter))
    if family == "Weibull":
        shape = np.sqrt(parameter)
        return -np.expm1(-np.exp(np.minimum(shape * (np.log(times) + special.gammaln(1 + 1 / shape)), 500)))
    return special.gammainc(parameter, parameter * times)


def fitted(family: str, times: Values) -> Candidate:
    """One family's best fit. A long log is thinned, since more times would change the fit little."""
    times = np.sort(times[:: -(-len(times) // _MOST)])
    times = times / times.mean()
    density, parameter, penalty = _FAMILIES.get(family, _gamma), 1.0, 0.0
    if family != "Exponential":
        found: Any = optimize.minimize_scalar(
            lambda log: -density(times, np.exp(log))[0].sum(), bounds=(-2.5, 9), method="bounded"
        )
        parameter, penalty = np.exp(found.x), np.log(len(times))
    log_densities, cv = density(times, parameter)
    likelihood = float(log_densities.sum())
    middles = (np.arange(len(times)) + 0.5) / len(times)
    distance = np.abs(_cdf(family, times, parameter) - middles).max() + 0.5 / len(times)
    return Candidate(family, float(cv), likelihood, float(penalty - 2 * likelihood), float(distance))


def ranked(times: Values) -> tuple[Candidate, ...]:
    """Every family's fit, best first."""
    return tuple(sorted((fitted(family, times) for family in ("Exponential", *_FAMILIES)), key=lambda one: one.bic))
