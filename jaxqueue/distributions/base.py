"""What a distribution is: one required member, two more for a density, and the rest inherited."""

import abc
import dataclasses
import functools
import inspect
import math
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, NamedTuple, Self, TypeVar, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, PyTree

from jaxqueue import checks
from jaxqueue.calculus.order_guard import Limit, guard
from jaxqueue.calculus.series import is_series
from jaxqueue.distributions import tails
from jaxqueue.distributions.random_bits import from_bits, interior
from jaxqueue.module import Module

Init = TypeVar("Init", bound=Callable[..., None])

_PICKED = Limit(0, "A draw jumps as a probability moves. Differentiate expect(), or use jq.derivatives.")


class Branch(NamedTuple):
    """One law that a draw may have come from."""

    law: "Distribution"
    chosen: Bool[Array, ""] | bool = True
    log_weight: Float[Array, ""] | None = None  # of the random choices that lead to it


class Distribution(Module):
    """The law of one random input. Subclass it to add a family.

    Fields are parameters. Each may be a number, or an array with one entry a step. Write the methods for
    numbers, in `jax.numpy`.

    `quantile` is enough for first derivatives. `log_density` and `cdf` bring in the higher ones. The other
    methods have safe defaults.

    Attributes:
        ranks: The number of axes of each field that is an array even at one step, such as `{"knots": 1}`.

    Example:
        >>> import jax.numpy as jnp, jaxqueue as jq
        >>> class Rayleigh(jq.Distribution):
        ...     scale: float
        ...     def quantile(self, u):
        ...         return self.scale * jnp.sqrt(-2 * jnp.log1p(-u))
        >>> print(f"{Rayleigh(2.0).moments()[0]:.3f}")
        2.507
    """

    ranks: ClassVar[dict[str, int]] = {}

    @abc.abstractmethod
    def quantile(self, u: Float[ArrayLike, "..."]) -> Float[Array, "..."]:
        """The value that a share `u` of the draws lie below."""

    def cdf(self, x: Float[ArrayLike, "..."]) -> Float[Array, "..."]:
        """The probability of a draw of at most `x`, for `x` within the support."""
        raise NotImplementedError(f"{type(self).__name__} defines no cdf.")

    def log_density(self, x: Float[ArrayLike, "..."]) -> Float[Array, "..."]:
        """The logarithm of the density, for `x` within the support."""
        raise NotImplementedError(f"{type(self).__name__} has no density.")

    def support(self) -> tuple[Float[ArrayLike, "..."], Float[ArrayLike, "..."]]:
        """The least and the greatest value."""
        return self.quantile(jnp.zeros(())), self.quantile(jnp.ones(()))

    def end_powers(self) -> tuple[Float[ArrayLike, "..."], Float[ArrayLike, "..."]]:
        """For each end of the support, the α for which the density at a distance `x` is like `x ** (α - 1)`.

        It is `inf` where the density vanishes faster than any power, and unused at an infinite end. It decides
        how many derivatives are unbiased and of finite variance. The default is a density that jumps.
        """
        return 1.0, 1.0

    def tail_index(self) -> Float[ArrayLike, "..."]:
        """The order from which moments are infinite. The default looks for a power tail far out in `quantile`."""
        if self._is_built_in or checks.is_traced(self):
            return math.inf
        with jax.ensure_compile_time_eval():
            levels = jnp.asarray(tails.LEVELS).reshape(-1, *[1] * bool(self._lengths()))
            quantiles = np.asarray(self._traceable()._draw(levels), float)
        return tails.index_of(quantiles.reshape(*tails.LEVELS.shape, -1))

    def moments(self) -> tuple[Float[ArrayLike, "..."], Float[ArrayLike, "..."]]:
        """The mean and the variance."""
        mean = self.expect(lambda x: x)
        return mean, self.expect(lambda x: (x - mean) ** 2)

    def expect(self, function: Callable[[Array], Array]) -> Float[Array, "..."]:
        """The mean of a smooth function of a draw, by quadrature. `function` maps over the first axis."""
        # Tanh-sinh nodes crowd towards both ends, where a quantile function is singular.
        t = np.arange(-100, 101) / 32
        u = 1 / (1 + np.exp(-np.pi * np.sinh(t)))
        weights = np.cosh(t) / np.cosh(np.pi * np.sinh(t) / 2) ** 2
        nodes = interior(jnp.asarray(u)).reshape(-1, *[1] * bool(self._lengths()))
        draws = self._traceable()._draw(nodes)
        return jnp.tensordot(
            jnp.asarray(weights / weights.sum()), jnp.asarray(function(draws), float), 1, precision="highest"
        )

    def sample(self, key: PRNGKeyArray, shape: tuple[int, ...] = ()) -> Float[Array, "..."]:
        """Draws that move with the parameters at fixed randomness. Per-step parameters add a last axis.

        Args:
            key: A key from `jax.random.key`.
            shape: The shape of the array of draws.
        """
        shape = (*shape, *self._lengths()[:1])
        uniforms = iter(from_bits(jax.random.bits(key, (self._choices + 1, *shape), jnp.uint32)))
        branches, u = self._traceable()._branches(jnp.ones((), int), uniforms), next(uniforms)
        draws = jnp.broadcast_to(select(branches, lambda law: law._draw(u)), shape)
        weights = [weight for weight in self._weights() if checks.is_traced(weight)]
        return guard([draws, *weights], [Limit(math.inf), *[_PICKED] * len(weights)])[0] if weights else draws

    # The rest is the offer that `contract.py` states. A family overrides it to be faster or more accurate in the tails.

    _is_random: ClassVar[bool] = True
    _is_absent: ClassVar[bool] = False  # it stands for an input that this step does not have
    _is_memoryless: ClassVar[bool] = False  # its hazard rate is constant
    _is_resampled: ClassVar[bool] = False  # it draws recorded times, so its moments say little of its tail
    _is_switch: ClassVar[bool] = False  # a draw is a yes or a no, and not a size
    _has_corner: ClassVar[bool] = False  # the density has a kink inside the support

    @property
    def _has_density(self) -> bool:
        return type(self).log_density is not Distribution.log_density

    @property
    def _has_cdf(self) -> bool:
        return type(self).cdf is not Distribution.cdf

    @property
    def _has_hazard(self) -> bool:
        """Whether an estimator can condition on a draw, or follow one that is held still."""
        return self._has_density and self._has_cdf

    @property
    def _has_atoms(self) -> bool:
        return not all(law._has_density for law in self._present_laws())

    @property
    def _has_phases(self) -> bool:
        """Whether it offers `contract.GammaPhases`."""
        return False

    @property
    def _unshifted(self) -> "Distribution":
        """This law without any fixed time that is added to its draws."""
        return self

    def _cdf(self, x: Array) -> Array:
        """`cdf` within the support, where the ends need no care."""
        return self.cdf(x)

    def _log_density(self, x: Array) -> Array:
        """`log_density` within the support."""
        return self.log_density(x)

    def _draw(self, u: Array) -> Array:
        """A draw from a uniform, by any map that is monotone, rising or falling."""
        return self.quantile(u)

    def _standardise(self, x: Array) -> Array:
        """Map a value to a variable whose law has no parameters."""
        return interior(self._cdf(x))

    def _restore(self, z: Array) -> Array:
        """The inverse of `_standardise`."""
        return self.quantile(z)

    def _follow(self, x: Array) -> Array:
        """The point that is `x` now, and keeps its quantile as the parameters move."""
        return self._restore(stop_gradient(self._standardise(x)))

    def _log_likelihood(self, u: Array, source: Any = None) -> Array:
        """The log density at the draw from `u`, which is held still. `source`, this law at another θ, may make it."""
        return self._log_density(stop_gradient((self if source is None else source)._draw(u)))

    @property
    def _is_tilted(self) -> bool:
        """Whether it is drawn from another law than its own at θ₀, which `_tilt` makes up for."""
        return False

    def _tilt(self, u: Array) -> Array:
        """The factor by which the likelihood ratio of the draw from `u` exceeds what `_log_likelihood` gives."""
        return jnp.ones(())

    def _transport(self, origin: Any, u: Array, source: Any) -> tuple[Array, Array | float]:
        """Where `source`'s draw goes as this law leaves `origin`, and the log density of what that leaves out."""
        return self._restore(origin._standardise(stop_gradient(source._draw(u)))), 0.0

    def _hazard(self, x: Array, upper: bool) -> Array:
        """The density at `x` over the probability above it (`upper`) or below it. Never differentiated."""
        return jnp.exp(self._log_density(x)) / (1 - self._cdf(x) if upper else self._cdf(x))

    def _prepared(self, order: int) -> Self:
        """This law with whatever it needs to work out once, outside the scan."""
        return self._map_parts(lambda part: part._prepared(order))

    def _following(self, at_theta0: Any) -> Self:
        """This law, whose parameters are traced, made ready for any θ by what its series at θ₀ shows."""
        return self

    def _traceable(self) -> Self:
        """Prepared for use under JAX's own transformations, to any order that we support."""
        return self._map_parts(lambda part: part._traceable())

    # A mixture is several laws, of which each step picks one.

    @property
    def _choices(self) -> int:
        """How many uniforms the picking takes."""
        return 0

    def _laws(self) -> list["Distribution"]:
        return [self]

    def _present_laws(self) -> list["Distribution"]:
        return [law for law in self._laws() if not law._is_absent]

    def _weights(self) -> list[Any]:
        """The probabilities of all the random choices."""
        return []

    def _shares(self, index: Int[Array, ""]) -> list[Any]:
        """The probability of each of `_laws()` at this step."""
        return [1.0]

    def _branches(self, index: Int[Array, ""], uniforms: Iterator[Array]) -> list[Branch]:
        """`_laws()`, each with whether this step picked it."""
        return [Branch(self)]

    # Parameters with one entry a step.

    def _at(self, index: Int[Array, ""]) -> Self:
        sliced = {name: jnp.asarray(value)[index] for name, value in self._step_fields().items()}
        return self._with(**sliced)._map_parts(lambda part: part._at(index))

    def _lengths(self) -> list[int]:
        """The length of every parameter that has one entry a step."""
        parts = [leaf for leaf in leaves(list(self._fields().values())) if is_distribution(leaf)]
        own = [np.shape(value)[0] for value in self._step_fields().values()]
        return own + [length for part in parts for length in part._lengths()]

    def _fields(self) -> dict[str, Any]:
        fields = dataclasses.fields(self)
        return {field.name: getattr(self, field.name) for field in fields if not field.metadata.get("static")}

    def _step_fields(self) -> dict[str, Any]:
        arrays = {name: x for name, x in self._fields().items() if eqx.is_array(x) or is_series(x)}
        return {name: x for name, x in arrays.items() if len(x.shape) > self.ranks.get(name, 0)}

    def _map_parts(self, function: Callable[["Distribution"], "Distribution"]) -> Self:
        parts = {name: x for name, x in self._fields().items() if any(map(is_distribution, leaves(x)))}
        return self._with(**tree_map(function, parts))


def is_distribution(leaf: Any) -> bool:
    return isinstance(leaf, Distribution)


def leaves(tree: PyTree) -> list[Any]:
    return jax.tree.leaves(tree, is_leaf=is_distribution)


def tree_map(function: Callable[[Distribution], Any], tree: PyTree) -> PyTree:
    return jax.tree.map(lambda x: function(x) if is_distribution(x) else x, tree, is_leaf=is_distribution)


def select(branches: list[Branch], function: Callable[[Distribution], Array]) -> Array:
    """A function of the law that was picked."""
    result = function(branches[-1].law)
    for branch in branches[:-1]:
        result = jnp.where(branch.chosen, function(branch.law), result)
    return result


def require_distribution(name: str, value: Any) -> Distribution:
    if type(value).__module__.startswith("scipy.stats"):
        raise TypeError(f"{name} is one of SciPy's distributions. Pass it through jq.from_scipy first.")
    if not is_distribution(value):
        raise TypeError(
            f"{name} must be a distribution, such as jq.Exponential(mean=...) or "
            f"jq.Deterministic(value=...), not {value!r:.60}."
        )
    return value


def require_one_length(law: Distribution) -> None:
    """The parts of a compound law must agree on the number of steps."""
    if len(lengths := sorted(set(law._lengths()))) > 1:
        raise ValueError(
            f"{type(law).__name__}'s parameters need the same number of entries, but some have "
            f"{lengths[0]} and some have {lengths[-1]}."
        )


def namespace(*parameters: Any) -> Any:
    """NumPy for known numbers, which keeps them in float64 and off the device, and `jax.numpy` otherwise."""
    return jnp if checks.is_traced(parameters) else np


def keyword_only(init: Init) -> Init:
    """Answer a positional argument with the keywords to use, so that a rate is never taken for a mean."""
    keywords = ", ".join(f"{name}=" for name in list(inspect.signature(init).parameters)[1:])

    @functools.wraps(init)
    def checked(self: Any, *args: Any, **kwargs: Any) -> None:
        if args:
            raise TypeError(f"{type(self).__name__} takes its parameters by keyword only: {keywords}")
        init(self, **kwargs)

    return cast(Init, checked)
