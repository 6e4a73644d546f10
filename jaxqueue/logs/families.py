"""Chooses a family with a density for times of mean 1."""

from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Float
from scipy import optimize, special

Values = Float[np.ndarray, " values"]
_MOST = 50_000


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


def best_family(times: Values) -> tuple[str, float]:
    """The name and the cv of the likeliest family. A shape must pay for itself by Schwarz's criterion."""
    times = times[:: -(-len(times) // _MOST)]
    times = times / times.mean()
    scores = {("Exponential", 1.0): float(-times.sum())}
    for name, family in _FAMILIES.items():
        found: Any = optimize.minimize_scalar(
            lambda log, family=family: -family(times, np.exp(log))[0].sum(),
            bounds=(-2.5, 9),
            method="bounded",
        )
        scores[name, float(family(times, np.exp(found.x))[1])] = -found.fun - 0.5 * np.log(len(times))
    return max(scores, key=lambda key: scores[key])
