"""The weak derivatives of each family that has them."""

import itertools
import math
import operator
from collections.abc import Callable, Sequence
from fractions import Fraction

import numpy as np
from numpy.polynomial import HermiteE, Polynomial

from jaxqueue import checks
from jaxqueue.caveats import Kind, Refusal
from jaxqueue.distributions import (
    Bernoulli,
    Deterministic,
    Distribution,
    Exponential,
    Gamma,
    LogNormal,
    Mixture,
    Uniform,
    Weibull,
)
from jaxqueue.distributions.base import require_distribution
from jaxqueue.distributions.phases import extra_phases
from jaxqueue.weak.parts import ExponentialLobe, LogNormalLobe, Root
from jaxqueue.weak.triple import Triple

_HIGHEST_ORDER = 10  # as in jq.derivatives. Far past it, the parts' polynomials overflow float32.
_INSTEAD = (
    "In jq.derivatives, IPA gives a first derivative, Leibniz or Hybrid higher ones, and Score any order "
    "where a density's support stays put. With no method named, it picks one that is unbiased."
)

Terms = list[tuple[float, Distribution]]  # a signed sum of distributions


def derivative(distribution: Distribution, parameter: str, order: int = 1, *, disjoint: bool = False) -> Triple:
    """The triple for which `dⁿ/dθⁿ E[g(X)] = c · (E[g(plus)] - E[g(minus)])`, whatever `g` is.

    | Distribution | `parameter` |
    |---|---|
    | `Exponential` | `"rate"`, `"mean"` |
    | `Gamma`, `Weibull`, `LogNormal` | `"mean"`, at a fixed cv; `"log_mean"` too for `LogNormal` |
    | `Uniform` | `"low"`, `"high"`, at order 1 only |
    | `Bernoulli` | `"probability"` |
    | `Mixture` | `"weights[0]"`, `"weights[1]"`, ...: the other weights give way in proportion |

    Args:
        distribution: Its parameters are known numbers.
        parameter: Which of them is θ.
        order: From 0 to 10. Order 0 is the distribution itself, `(1, distribution, None)`.
        disjoint: For an `Exponential`, split the derivative by its sign, which gives the least `c`.
            The default parts are Erlang.

    Returns:
        The triple, which unpacks as `c, plus, minus`.

    Raises:
        ValueError: If the distribution has no weak derivative in that parameter or of that order.

    Example:
        >>> import jaxqueue as jq
        >>> slope = jq.weak.derivative(jq.Exponential(rate=2.0), "rate")
        >>> print(slope.c, f"{slope.expect(lambda x: x):.4f}")
        0.5 -0.2500
    """
    law = require_distribution("distribution", distribution)
    order = checks.count("order", order, least=0, most=_HIGHEST_ORDER)
    if checks.is_traced(law) or law._lengths():
        raise ValueError("Each parameter must be one known number. For a whole model, use method=jq.Weak().")
    if not (names := _parameters(law)):
        raise Refusal(Kind.NO_DERIVATIVE, f"{type(law).__name__} has no weak derivative. {_INSTEAD}")
    if parameter not in names:
        known = " and ".join(map(repr, names))
        raise ValueError(f"{type(law).__name__} has a weak derivative in {known}, not in {parameter!r}. {_INSTEAD}")
    if disjoint and not isinstance(law, Exponential):
        raise ValueError(f"disjoint=True is for an Exponential. {type(law).__name__} has one decomposition.")
    if order == 0:
        return Triple(1.0, law, None)
    terms = _terms(law, parameter, order, disjoint)
    plus, minus = ([(sign * c, part) for c, part in terms if sign * c > 0] for sign in (1, -1))
    return Triple(math.fsum(c for c, _ in plus), _mixed(plus), _mixed(minus)) if terms else Triple(0.0, law, law)


def _parameters(law: Distribution) -> list[str]:
    if type(law) is Mixture:
        return [f"weights[{i}]" for i in range(len(law.weights))]
    known: dict[type, list[str]] = {
        Exponential: ["rate", "mean"],
        Gamma: ["mean"],
        Weibull: ["mean"],
        LogNormal: ["mean", "log_mean"],
        Uniform: ["low", "high"],
        Bernoulli: ["probability"],
    }
    return known.get(type(law), [])  # by exact type: a subclass may be another law


def _terms(law: Distribution, parameter: str, order: int, disjoint: bool) -> Terms:
    if isinstance(law, Mixture):
        index = 1 if isinstance(law, Bernoulli) else _parameters(law).index(parameter)
        return _weight(law, index) if order == 1 else []
    if isinstance(law, Uniform):
        return _end(law, parameter, order)
    if isinstance(law, LogNormal):
        return _hermite(law, parameter, order)
    mean = float(np.asarray(law.moments()[0]))
    if isinstance(law, Weibull):
        scale, power = float(law.scale), float(law.shape)
        weights = _phase_weights(1.0, -power, mean, order)
        return [(c, Root(Gamma(mean=1 + j, shape=1 + j), scale, power) if j else law) for j, c in enumerate(weights)]
    shape = float(law.shape) if isinstance(law, Gamma) else 1.0
    weights = _phase_weights(shape, *((1.0, 1 / mean) if parameter == "rate" else (-1.0, mean)), order)
    if disjoint:
        return _by_sign(weights, mean)
    return [(c, Gamma(mean=mean * (1 + j / shape), shape=shape + j) if j else law) for j, c in enumerate(weights)]


def _phase_weights(shape: float, power: float, theta: float, order: int) -> list[float]:
    """The derivative of a gamma law whose rate goes as `θ ** power`, in gamma laws with 0, 1, ... more phases.

    The weights are expanded in the relative change of θ. Their coefficients are alternating sums, which fractions
    keep exact.
    """
    a, q = Fraction(shape), Fraction(power)

    def raised(exponent: Fraction) -> Polynomial:
        """The series of (1 + x) ** exponent."""
        steps = ((exponent - k) / (k + 1) for k in range(order))
        return Polynomial(np.array(list(itertools.accumulate(steps, operator.mul, initial=Fraction(1)))))

    def weight(j: int) -> Fraction:
        series = extra_phases(j, a, raised(q * a).cutdeg(order - j), (1 - raised(q)).cutdeg(order - j + 1))
        return math.factorial(order) * series.coef[order] if order < len(series) else Fraction(0)

    return [float(weight(j) / Fraction(theta) ** order) for j in range(order + 1)]


def _by_sign(weights: Sequence[float], mean: float) -> Terms:
    """A signed sum of Erlang laws, cut where its density changes sign."""
    density = np.array([c / math.factorial(j) for j, c in enumerate(weights)])
    integral = Polynomial([0.0] + [-math.fsum(weights[j:]) / math.factorial(j) for j in range(1, len(weights))])
    cuts = [0.0, *Polynomial(np.trim_zeros(density, "f")).roots().real]
    return _lobes(integral, [*cuts, cuts[-1] + 80], lambda z: math.exp(-z), ExponentialLobe, mean)


def _hermite(law: LogNormal, parameter: str, order: int) -> Terms:
    """Each derivative in the location multiplies the normal density by the next Hermite polynomial."""
    location, deviation = float(law.log_mean), float(law.log_deviation)
    # With D the derivative in the logarithm of the mean m, dⁿ/dmⁿ is D (D - 1) ... (D - n + 1) / mⁿ.
    shifts, unit = (range(order), math.exp(location + deviation**2 / 2)) if parameter == "mean" else ([0] * order, 1)
    weights = np.poly(list(shifts))[::-1] / unit**order / deviation ** np.arange(order + 1)
    integral = HermiteE(-weights[1:] / math.sqrt(2 * math.pi)).convert(kind=Polynomial)
    cuts = HermiteE(weights).roots().real
    ends = [min(cuts[0], 0) - 10, *cuts, cuts[-1] + 10]
    return _lobes(integral, ends, lambda z: math.exp(-z * z / 2), LogNormalLobe, location, deviation)


def _lobes(
    integral: Polynomial,
    cuts: Sequence[float],
    envelope: Callable[[float], float],
    kind: Callable[..., Distribution],
    *parameters: float,
) -> Terms:
    def below(z: float) -> float:
        return float(integral(z)) * envelope(z)

    coefficients = integral.coef[::-1] / np.max(np.abs(integral.coef))
    pairs = itertools.pairwise(map(float, cuts))
    terms = [(below(high) - below(low), kind(coefficients, low, high, *parameters)) for low, high in pairs]
    # A lobe far out in a tail has no mass to speak of, and would underflow in float32.
    largest = max(abs(c) for c, _ in terms)
    return [(c, lobe) for c, lobe in terms if abs(c) > 1e-20 * largest]


def _end(law: Uniform, parameter: str, order: int) -> Terms:
    if order > 1:
        raise Refusal(
            Kind.NO_DERIVATIVE,
            f"A Uniform's end has a weak derivative of order 1 only, since that holds an atom. {_INSTEAD}",
        )
    c = (1 if parameter == "high" else -1) / float(law.high - law.low)
    return [(c, Deterministic(value=getattr(law, parameter))), (-c, law)]


def _weight(law: Mixture, index: int) -> Terms:
    others = [
        (float(w), part) for i, (w, part) in enumerate(zip(law.weights, law.components, strict=True)) if i != index
    ]
    if len(others) == 1:
        others = [(1.0, others[0][1])]
    if not (total := sum(w for w, _ in others)):
        raise ValueError(f"weights[{index}] is 1, so the others have no proportions. Use a Mixture of two parts.")
    return [(1.0, law.components[index]), *((-w / total, part) for w, part in others)]


def _mixed(terms: Terms) -> Distribution:
    weights, parts = np.array([c for c, _ in terms]), [part for _, part in terms]
    return Mixture(parts, weights=list(weights / weights.sum())) if len(parts) > 1 else parts[0]
