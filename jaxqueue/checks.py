"""Checks on arguments. Each error names the argument, what is wrong with it, and what would be right."""

import contextlib
import difflib
import numbers
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import get_opaque_trace_state
from jaxtyping import Array, Float


def is_traced(tree: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))  # pyright: ignore[reportAttributeAccessIssue]


_postponed: ContextVar[tuple[Any, list[tuple[Any, Any]]] | None] = ContextVar("postponed", default=None)


@contextlib.contextmanager
def postponed() -> Iterator[list[tuple[Array, Callable[[np.ndarray], Any] | None]]]:
    """Collect the traced values that no check could see, each with its test, or None if it has no simple one."""
    notes: list[tuple[Any, Any]] = []
    token = _postponed.set((get_opaque_trace_state(), notes))
    try:
        yield notes
    finally:
        _postponed.reset(token)


def known(value: Any, test: Callable[[np.ndarray], Any] | None = None) -> np.ndarray | None:
    """The numbers in an array, or None under `jit` and `vmap`. Under `grad` alone they are known.

    `test` is what the caller will require of each entry, if that is all that it wants them for.
    """
    if not is_traced(value):
        return np.asarray(value)
    if asked := _postponed.get():
        is_ours = isinstance(value, jax.Array) and asked[0] == get_opaque_trace_state()
        asked[1].append((value, test) if is_ours else (0.0, None))
    if isinstance(value, jax.Array) and value.to_concrete_value() is None:  # pyright: ignore[reportAttributeAccessIssue]
        return None
    value = jax.lax.stop_gradient(value)
    return None if is_traced(value) else np.asarray(value)


def array(name: str, value: Any, *, rank: int = 1, infinite: bool = False) -> Float[Array, "..."]:
    """A parameter as floats. Known numbers stay on the host, in float64, so that no device is touched."""
    try:
        if (
            value is None
            or isinstance(value, str | bytes)
            or (not is_traced(value) and np.asarray(value).dtype.kind in "cmMSU")
        ):
            raise TypeError
        result: Any = jnp.asarray(value, dtype=float) if is_traced(value) else _floats(value)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a number or an array of numbers, not {value!r:.60}.") from None
    if result.ndim > rank:
        allowed = ["one number", "a number or a flat array", "a number, a vector or a matrix"][min(rank, 2)]
        raise ValueError(f"{name} must be {allowed}, but has shape {result.shape}.")
    require(name, result, (lambda x: ~np.isnan(x)) if infinite else np.isfinite, "a finite number")
    return result


def _floats(value: Any) -> np.ndarray:
    """Missing entries become NaN. NumPy does that for None, but not for a masked entry or pandas' NA."""
    entries = np.asarray(value)
    missing = np.ma.getmask(value) if np.ma.isMaskedArray(value) else False
    if entries.dtype == object:
        missing = missing | np.vectorize(lambda entry: type(entry).__name__ == "NAType", [bool])(entries)
    return np.asarray(np.where(missing, np.nan, entries) if np.any(missing) else entries, dtype=float)


def require(name: str, value: Any, holds: Callable[[np.ndarray], Any], what: str) -> None:
    """Raise, naming the first bad position, unless every known entry passes the test."""
    entries = known(value, holds)
    if entries is None or np.all(good := holds(entries)):
        return
    position = np.unravel_index(np.argmin(good), entries.shape)
    where = f"[{', '.join(map(str, position))}]" if position else ""
    raise ValueError(f"{name}{where} must be {what}, but is {entries[position]:g}.")


def positive(name: str, value: Any, *, rank: int = 1) -> Float[Array, "..."]:
    result = array(name, value, rank=rank)
    require(name, result, lambda x: x > 0, "positive")
    _defer(result, lambda x: x > 0)
    return result


def nonnegative(name: str, value: Any, *, rank: int = 1) -> Float[Array, "..."]:
    result = array(name, value, rank=rank)
    require(name, result, lambda x: x >= 0, "zero or more")
    _defer(result, lambda x: x >= 0)
    return result


_deferred: ContextVar[tuple[Any, list[Array]] | None] = ContextVar("deferred", default=None)


def breaks_a_sign(build: Callable[[], Any]) -> Array:
    """Call a function, and tell whether a traced parameter in it fails `positive` or `nonnegative`."""
    kept: list[Array] = []
    token = _deferred.set((get_opaque_trace_state(), kept))
    try:
        build()
    finally:
        _deferred.reset(token)
    return ~jnp.all(jnp.array(kept, bool))


def _defer(value: Array, holds: Callable[[Array], Array]) -> None:
    # A value from a transformation further in, such as a user's own `vmap`, must not leave it.
    if (asked := _deferred.get()) and is_traced(value) and asked[0] == get_opaque_trace_state():
        asked[1].append(jnp.all(holds(value)))


def same_length(owner: str, **parameters: Any) -> None:
    """Parameters with one entry a step must agree on the number of steps."""
    lengths = {name: len(value) for name, value in parameters.items() if np.ndim(value)}
    if len(set(lengths.values())) > 1:
        found = " and ".join(f"{name} has {length}" for name, length in lengths.items())
        raise ValueError(f"{owner}'s parameters need the same number of entries, but {found}.")


def ordered(owner: str, *, strictly: bool = True, **pair: Any) -> None:
    """The first keyword's value must lie below the second's."""
    same_length(owner, **pair)
    (low_name, low), (high_name, high) = pair.items()
    if known(high - low, lambda gap: gap > 0 if strictly else gap >= 0) is None:
        return
    low, high = known(low), known(high)
    assert low is not None and high is not None
    low, high = (np.ravel(side) for side in np.broadcast_arrays(low, high))
    if np.any(bad := low >= high if strictly else low > high):
        i = np.argmax(bad)
        raise ValueError(
            f"{owner} needs {low_name} {'<' if strictly else '<='} {high_name}, but {low_name} is {low[i]:g} and "
            f"{high_name} is {high[i]:g}{f' at position {i}' if low.size > 1 else ''}."
        )


def count(name: str, value: Any, *, least: int = 1, most: float = 2**31 - 1) -> int:
    """A whole number that is a setting. `1e6` counts as one."""
    if is_traced(value):
        raise TypeError(f"{name} is a setting, so it cannot be traced or depend on theta. Pass a Python int.")
    number = value.item() if isinstance(value, np.ndarray | jax.Array) and value.ndim == 0 else value
    if isinstance(number, bool) or not isinstance(number, numbers.Real) or not float(number).is_integer():
        raise TypeError(f"{name} must be a whole number, not {value!r:.60}.")
    whole = int(number)  # pyright: ignore[reportArgumentType]
    if not least <= whole <= most:
        limit = f"at least {least}" if whole < least else f"at most {most:,}"
        raise ValueError(f"{name} must be {limit}, but is {whole:,}.")
    return whole


def seed(value: Any) -> int:
    return count("seed", value, least=0, most=2**64 - 1)


def option(name: str, value: Any) -> None:
    if value not in (None, True, False):
        raise TypeError(f"{name} must be True, False or None, not {value!r}.")


def one_of(name: str, value: Any, choices: Iterable[str]) -> str:
    choices = list(choices)
    if value not in choices:
        close = difflib.get_close_matches(str(value), choices, n=1)
        hint = f" Did you mean {close[0]!r}?" if close else ""
        raise ValueError(f"Unknown {name} {value!r}. Choose from {', '.join(map(repr, choices))}.{hint}")
    return value
