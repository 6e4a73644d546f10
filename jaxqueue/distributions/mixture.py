"""Mixtures: each step picks one of several laws."""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, ClassVar, Self

import jax.numpy as jnp
from jax.lax import stop_gradient
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxqueue import checks
from jaxqueue.distributions.base import (
    Branch,
    Distribution,
    keyword_only,
    namespace,
    require_distribution,
    require_one_length,
)
from jaxqueue.distributions.families.deterministic import Deterministic


class Mixture(Distribution):
    """A draw from one of the components, picked at random. It is not a weighted sum of draws.

    Args:
        components: The distributions to pick from.
        weights: The probability of each. They sum to 1, and may be differentiated.

    Raises:
        TypeError: If `components` is not a list of distributions.
        ValueError: Unless there is a weight for each component, none is negative, and they sum to 1.

    Example:
        >>> import jaxqueue as jq
        >>> short, long = jq.Deterministic(value=1.0), jq.Deterministic(value=5.0)
        >>> print(f"{jq.Mixture([short, long], weights=[0.75, 0.25]).moments()[0]:.1f}")
        2.0
    """

    components: tuple[Distribution, ...]
    weights: tuple[Float[Array, "..."], ...]

    def __init__(self, components: Sequence[Distribution], *, weights: Sequence[ArrayLike] | Array) -> None:
        if not isinstance(components, list | tuple) or not components:
            raise TypeError("components must be a list of at least one distribution.")
        self.components = tuple(require_distribution(f"components[{i}]", c) for i, c in enumerate(components))
        if not (isinstance(weights, list | tuple) or getattr(weights, "ndim", 0)) or len(weights) != len(components):
            raise ValueError(f"weights must list one probability for each of the {len(components)} components.")
        named = {f"weights[{i}]": checks.nonnegative(f"weights[{i}]", w) for i, w in enumerate(weights)}
        checks.same_length("Mixture", **named)
        total = functools.reduce(lambda a, b: a + b, named.values())
        checks.require("The sum of weights", total, lambda x: abs(x - 1) < 1e-5, "1")
        self.weights = tuple(weight / total for weight in named.values())
        require_one_length(self)

    def quantile(self, u: ArrayLike) -> Array:
        raise NotImplementedError("A mixture is drawn one component at a time. Use sample().")

    def support(self) -> tuple[ArrayLike, ArrayLike]:
        lows, highs = zip(*(component.support() for component in self.components), strict=True)
        xp = namespace(lows, highs)
        return functools.reduce(xp.minimum, lows), functools.reduce(xp.maximum, highs)

    def tail_index(self) -> ArrayLike:
        return functools.reduce(namespace(self).minimum, [part.tail_index() for part in self.components])

    def moments(self) -> tuple[ArrayLike, ArrayLike]:
        moments: list[Any] = [component.moments() for component in self.components]
        mean = self._average([mean for mean, _ in moments])
        return mean, self._average([variance + (centre - mean) ** 2 for centre, variance in moments])

    def expect(self, function: Callable[[Array], Array]) -> Array:
        return self._average([component.expect(function) for component in self.components])

    def _average(self, values: list[Any]) -> Any:
        # A component that is never picked adds nothing, even if its variance is infinite.
        xp = namespace(self.weights, values)
        return sum(
            weight * xp.where((weight == 0) & xp.isinf(value), 0.0, value)
            for weight, value in zip(self.weights, values, strict=True)
        )

    @property
    def _choices(self) -> int:
        return 1 + sum(component._choices for component in self.components)

    def _laws(self) -> list[Distribution]:
        return [law for component in self.components for law in component._laws()]

    def _weights(self) -> list[Any]:
        return [*self.weights, *(weight for part in self.components for weight in part._weights())]

    def _shares(self, index: Array) -> list[Any]:
        pairs = zip(self.components, self.weights, strict=True)
        return [weight * share for component, weight in pairs for share in component._shares(index)]

    def _branches(self, index: Array, uniforms: Iterator[Array]) -> list[Branch]:
        cumulative = list(itertools.accumulate(stop_gradient(self.weights)))
        u = next(uniforms) * cumulative[-1]
        branches = []
        for component, weight, low, high in zip(
            self.components, self.weights, [0.0, *cumulative[:-1]], cumulative, strict=True
        ):
            for law, chosen, inner in component._branches(index, uniforms):
                log_weight = jnp.log(weight) if inner is None else jnp.log(weight) + inner
                branches.append(Branch(law, (low <= u) & (u < high) & chosen, log_weight))
        return branches

    def _at(self, index: Array) -> Self:
        weights = tuple(jnp.asarray(weight)[index] if weight.shape else weight for weight in self.weights)
        return super()._at(index)._with(weights=weights)

    def _lengths(self) -> list[int]:
        return super()._lengths() + [weight.shape[0] for weight in self.weights if weight.shape]


class Bernoulli(Mixture):
    """1 with a given probability, and otherwise 0: a breakdown, say, or a customer who comes.

    Args:
        probability: The probability of a 1.

    Raises:
        ValueError: If the probability is not from 0 to 1.

    Example:
        >>> import jaxqueue as jq
        >>> print("mean {:.3g}, variance {:.3g}".format(*jq.Bernoulli(probability=0.25).moments()))
        mean 0.25, variance 0.188
    """

    _is_switch: ClassVar[bool] = True

    @keyword_only
    def __init__(self, *, probability: ArrayLike) -> None:
        probability = checks.array("probability", probability)
        checks.require("probability", probability, lambda x: (x >= 0) & (x <= 1), "from 0 to 1")
        self.components = (Deterministic(value=0.0), Deterministic(value=1.0))
        self.weights = (1 - probability, probability)
