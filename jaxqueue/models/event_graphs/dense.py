"""A (max,+)-linear system, given by a function that builds its matrices."""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float, PyTree

from jaxqueue import checks
from jaxqueue.calculus.traced import Traced
from jaxqueue.distributions.base import Distribution, is_distribution, leaves, require_distribution, tree_map
from jaxqueue.maxplus import operands
from jaxqueue.maxplus.algebra import apply, largest
from jaxqueue.models.base import Model
from jaxqueue.models.clock import Clock
from jaxqueue.models.event_graphs import cycle_time


class DrivenRecord(NamedTuple):
    """The system after a step.

    Attributes:
        state: The vector `x`.
        departure: Its largest entry.
    """

    state: Float[Array, "... n"]
    departure: Float[Array, "..."]


class HomogeneousRecord(NamedTuple):
    """A system without `B`, after a step.

    Attributes:
        state: The vector `x`.
        departure: Its largest entry.
        cycle_time: How much this step added to `departure`.
    """

    state: Float[Array, "... n"]
    departure: Float[Array, "..."]
    cycle_time: Float[Array, "..."]


class _Relative(NamedTuple):
    """`x` as its largest entry and the distances from that, which stay small."""

    offsets: Float[Array, " n"]
    clock: Clock


class MaxPlus(Model):
    """The recursion `x(k+1) = A(k) ⊗ x(k) ⊕ B(k)`, where each step builds its matrices from fresh draws.

    The record's fields are `state`, which is `x`, and `departure`, its largest entry. Without `B` there is also
    `cycle_time`, the step's increase in `departure`, which stays accurate in float32 however long the run.

    Args:
        matrices: A function, in `jax.numpy`, from one step's draws to `A` or to the tuple `(A, B)`. An entry of
            `-inf` is no arc. The function may close over θ.
        inputs: The distributions to draw from, in a dict or any other pytree. The draws come in the same shape.
        start: `x(0)`.
        steps: How many steps to take. Leave it out for a steady state.

    Raises:
        TypeError: If `matrices` is not a function.
        ValueError: If the matrices do not fit `start`, or `start` is all `-inf` and there is no `B`.

    Example:
        >>> import jax, jax.numpy as jnp, jaxqueue as jq
        >>> def loop(draws):
        ...     return [[-jnp.inf, draws["out"]], [3.0, -jnp.inf]]
        >>> model = jq.MaxPlus(loop, inputs={"out": jq.Deterministic(value=2.0)}, start=[0.0, 0.0], steps=4)
        >>> print(jq.simulate(model, jax.random.key(0)).departure)
        [ 3.  5.  8. 10.]
    """

    _build: Traced  # A, with B as a further column if there is one
    _inputs: PyTree[Distribution]
    start: Float[Array, " n"]
    steps: int | None = eqx.field(static=True)

    _length_name: ClassVar[str] = "steps"

    def __init__(
        self,
        matrices: Callable[[Any], Any],
        *,
        inputs: PyTree[Distribution],
        start: ArrayLike,
        steps: int | None = None,
    ) -> None:
        if not callable(matrices):
            raise TypeError(f"matrices must be a function from the draws to A or (A, B), not {matrices!r:.60}.")
        self.steps = None if steps is None else checks.count("steps", steps)
        self.start = operands.vector("start", start)
        self._inputs = _checked(inputs, self.steps)
        size, draws = len(self.start), tree_map(lambda _: jax.ShapeDtypeStruct((), self.start.dtype), inputs)
        self._build = Traced(lambda draws: _stacked(matrices(draws), size), draws)

    def __check_init__(self) -> None:
        start = checks.known(self.start)
        if self._homogeneous and start is not None and np.all(start == -np.inf):
            raise ValueError("start is all -inf and there is no B, so nothing ever happens. Start an entry at 0.")
        if not checks.is_traced(self):
            # A mixture's first component, and not its mean, so that a Bernoulli's 0 * -inf shows as the NaN it is.
            draws = tree_map(lambda law: jnp.ravel(jnp.asarray(law._laws()[0].moments()[0]))[0], self._inputs)
            if not checks.is_traced(draws) and np.all(np.isfinite(jax.tree.leaves(draws))):
                self.matrices(draws)

    @property
    def length(self) -> int | None:  # pyright: ignore[reportIncompatibleVariableOverride]
        return self.steps

    @property
    def _homogeneous(self) -> bool:
        return self._build.shape[0] == self._build.shape[1]

    @property
    def _growing(self) -> tuple[str, ...]:  # pyright: ignore[reportIncompatibleVariableOverride]
        # With B, the state may be a time in the system, which settles.
        return ("state", "departure") if self._homogeneous else ()

    def matrices(self, draws: PyTree[ArrayLike] | None = None) -> tuple[Float[Any, "n n"], Float[Any, " n"]]:
        """`A` and `B` at these draws, or at the inputs' means. `B` is all `-inf` if the model has none.

        They are NumPy float64, unless they are traced. The eigenvalue of `A` at the means is the cycle time with
        fixed times, and not the mean cycle time.
        """
        draws = _means(self._inputs) if draws is None else draws
        shape = jax.tree.structure(self._inputs, is_leaf=is_distribution)
        if jax.tree.structure(draws) != shape:
            raise ValueError(f"draws must be shaped like inputs, {shape}, but is {jax.tree.structure(draws)}.")
        numbers = _named_map(lambda name, x: checks.array(f"draws{name}", x, rank=0), draws)
        a, b = self._split(numbers)
        a, b = operands.entries("A", a), jnp.full(len(a), -jnp.inf) if b is None else operands.entries("B", b)
        return (a, b) if checks.is_traced((a, b)) else (np.asarray(a, float), np.asarray(b, float))

    def _split(self, draws: PyTree[Array]) -> tuple[Float[Array, "n n"], Float[Array, " n"] | None]:
        both = self._build(jax.tree.map(lambda x: jnp.asarray(x, float), draws))
        return (both, None) if self._homogeneous else (both[:, :-1], both[:, -1])

    def _paces(self) -> list[cycle_time.Pace]:
        if not self._homogeneous:
            return []
        laws, tree = jax.tree.flatten(self._inputs, is_leaf=is_distribution)
        draws = [cycle_time.sample(law, i, (cycle_time.STEPS, cycle_time.PATHS)) for i, law in enumerate(laws)]
        build = jax.jit(jax.vmap(lambda *row: self._split(tree.unflatten(row))[0]))

        def matrices(step: int) -> Float[np.ndarray, "paths n n"]:
            return np.asarray(build(*(draw[step] for draw in draws)))

        first, start = matrices(0), np.asarray(self.start, float)
        reaches = np.array(np.isfinite(first).any(0).T)
        for via in range(len(start)):
            reaches |= reaches[:, via, None] & reaches[via]
        started = np.isfinite(start)
        found = cycle_time.parts(reaches, np.flatnonzero(started | reaches[started].any(0)).tolist())
        if len(found) < 2:
            return []
        within, later = np.where(reaches & reaches.T, 0, -np.inf), cycle_time.STEPS // 16 * 15
        x = earlier = np.zeros((cycle_time.PATHS, len(start)))
        for step in range(cycle_time.STEPS):
            earlier = x if step == cycle_time.STEPS - later else earlier
            x = (matrices(step) + within + x[:, None, :]).max(2)
        lead = float(np.ptp(start[started]) + np.abs(np.where(np.isfinite(first), first, 0)).mean(0).max(1).sum())
        return [
            cycle_time.measured(
                f"the circuits through x[{part[0]}]", x[:, part].max(1) - earlier[:, part].max(1), later, lead
            )
            for part in found
            if np.isfinite(x[:, part].max(1)).all()  # A part whose arcs are sometimes missing dies out.
        ]

    def inputs(self) -> PyTree[Distribution]:
        return self._inputs

    def init(self) -> Float[Array, " n"] | _Relative:
        if not self._homogeneous:
            return self.start
        top = largest(self.start)
        return _Relative(self.start - top, Clock.zero().advance(top))

    def step(self, state: Any, draws: PyTree[Array]) -> tuple[Any, DrivenRecord | HomogeneousRecord]:
        a, b = self._split(draws)
        if b is not None:
            x = apply(a, state, b)
            return x, DrivenRecord(x, largest(x))
        x = apply(a, state.offsets)
        top = largest(x)
        # If every entry has become -inf, the clock stands still, so that they stay -inf and do not turn to NaN.
        shift = jnp.where(jnp.isfinite(top), top, 0.0)
        offsets, clock = x - shift, state.clock.advance(shift)
        return _Relative(offsets, clock), HomogeneousRecord(clock.time + offsets, clock.time + (top - shift), top)


def _named_map(function: Callable[[str, Any], Any], tree: PyTree) -> PyTree:
    """Map over a tree of draws or distributions, with each one's place, such as `['gap']`."""
    return jax.tree.map_with_path(
        lambda path, x: function(jax.tree_util.keystr(path), x), tree, is_leaf=is_distribution
    )


def _checked(inputs: PyTree, steps: int | None) -> PyTree[Distribution]:
    def check(place: str, law: Any) -> Distribution:
        name = f"inputs{place}"
        for length in require_distribution(name, law)._lengths():
            if steps is None:
                raise ValueError(f"{name} varies by step, so the model needs steps=, and has no steady state.")
            if length != steps:
                raise ValueError(f"A parameter of {name} has {length} entries. It needs {steps}: one a step.")
        return law

    if not leaves(inputs):
        raise ValueError("inputs holds no distribution. Pass a jq.Deterministic, or use jq.maxplus.iterate.")
    return _named_map(check, inputs)


def _means(inputs: PyTree[Distribution]) -> PyTree[Array]:
    def mean(place: str, law: Distribution) -> Any:
        value = law.moments()[0]
        known = checks.known(value)
        if np.ndim(value) or (known is not None and not np.isfinite(known)):
            problem = "varies by step" if np.ndim(value) else "has no finite mean"
            raise ValueError(f"inputs{place} {problem}, so pass the draws at which to build the matrices.")
        return value

    return _named_map(mean, inputs)


def _stacked(built: Any, size: int) -> Float[Array, "n n"] | Float[Array, "n n+1"]:
    """What the user's function returned, checked, as one array."""
    # A 2 by 2 matrix may be written as a tuple too, but its first item is then a row.
    driven = isinstance(built, tuple) and len(built) == 2 and operands.entries("A", built[0]).ndim != 1
    a = operands.entries("A", built[0] if driven else built)
    if a.shape != (size, size):
        raise ValueError(
            f"matrices gave an A of shape {a.shape}. It needs {size, size}, since start has {size} entries."
        )
    if not driven:
        return a
    b = operands.entries("B", built[1])
    if b.shape != (size,):
        raise ValueError(f"matrices gave a B of shape {b.shape}. It needs ({size},), since start has {size} entries.")
    return jnp.concatenate([a, b[:, None]], 1)
