"""Counter-based random numbers: a draw depends on (seed, path, step, input) and on nothing else.

So neither the block size, nor threads, nor devices can change a result, and every θ sees the same numbers. An
estimator may ask for any step's draws at any time, which a generator with a state would not allow.
"""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from enum import IntEnum
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Int, PRNGKeyArray, UInt32

from jaxqueue.distributions.random_bits import from_bits
from jaxqueue.module import Module

# A version fixes every number that a seed gives: the draws, and how the default method is chosen and tuned.
# A stored sweep resumes under the version that it began with.
VERSION = 2
MOST_PATHS = 2**31 - 1
SOBOL_PATHS = 4096  # the most that a `SobolStream` holds
_ROTATIONS = (13, 15, 26, 6, 17, 29, 16, 24)


_version = ContextVar("version", default=VERSION)


def version() -> int:
    return _version.get()


@contextlib.contextmanager
def as_of(version: int) -> Iterator[None]:
    token = _version.set(version)
    try:
        yield
    finally:
        _version.reset(token)


class Purpose(IntEnum):
    """Pilot runs have streams of their own, so that what they tune is independent of the estimate."""

    ESTIMATE = 0
    PILOT = 1


def require_one_key(key: Any) -> None:
    is_typed = isinstance(key, jax.Array) and jnp.issubdtype(key.dtype, jax.dtypes.prng_key)
    is_raw = isinstance(key, jax.Array) and not is_typed and key.shape == (2,) and key.dtype == jnp.uint32
    if not (is_raw or (is_typed and key.shape == ())):
        raise TypeError("key must be one key, such as jax.random.key(0). For many, use jax.vmap over keys.")


def scramble(key: UInt32[Array, "2 ..."], path: UInt32[Array, "..."], step: UInt32[Array, "..."]) -> Array:
    """32 random bits, by three rounds of multiplying and folding the high bits onto the low.

    The constants are those of Wellons's `triple32`. The path enters before the first round and again after it, so
    two paths never share a stretch of draws, however far their steps are shifted.
    """
    lane = path * np.uint32(0x2C1B3C6D)
    x = lane + (step * np.uint32(0x9E3779B9) + key[0])
    x = (x ^ (x >> 17)) * np.uint32(0xED5AD4BB)
    x = ((x ^ (x >> 11)) + (lane ^ key[1])) * np.uint32(0xAC4C1B51)
    x = (x ^ (x >> 15)) * np.uint32(0x31848BAB)
    return x ^ (x >> 14)


@jax.jit
def _uniform(key: UInt32[Array, "2 ..."], path: UInt32[Array, "..."], step: UInt32[Array, "..."]) -> Array:
    return from_bits(scramble(key, path, step))


@jax.jit
def threefry(key: UInt32[Array, "2"], a: UInt32[Array, "..."], b: UInt32[Array, "..."]) -> tuple[Array, Array]:
    """Threefry-2x32 with 20 rounds, bit for bit JAX's own generator, but written out so that XLA fuses it."""
    keys = key[0], key[1], key[0] ^ key[1] ^ np.uint32(0x1BD11BDA)
    a, b = a + keys[0], b + keys[1]
    for turn in range(20):
        a, bits = a + b, _ROTATIONS[turn % 8]
        b = ((b << bits) | (b >> (32 - bits))) ^ a
        if turn % 4 == 3:
            n = turn // 4 + 1
            a, b = a + keys[n % 3], b + (keys[(n + 1) % 3] + np.uint32(n))
    return a, b


@jax.jit
def _pair(key: UInt32[Array, "2"], path: UInt32[Array, "..."], step: UInt32[Array, ""]) -> Complex[Array, "..."]:
    """Two uniforms as one array. An XLA kernel has one output, so two arrays would each run the generator."""
    return jax.lax.complex(*map(from_bits, threefry(key, path, step)))


class Stream(Module):
    """`count` uniforms for each step of each path."""

    keys: UInt32[Array, "keys 2"]  # one for each uniform, and one for the spares
    path: UInt32[Array, "..."]
    count: int = eqx.field(static=True)

    @staticmethod
    def from_seed(seed: int, purpose: Purpose, count: int, paths: int = 1) -> "Stream":
        kind, size = (Stream, 2 * count + 2) if version() > 1 else (FirstStream, count + count % 2)
        words = np.random.SeedSequence(seed, spawn_key=(purpose,)).generate_state(size)
        return kind(words.reshape(-1, 2), np.arange(paths, dtype=np.uint32), count)  # pyright: ignore[reportArgumentType]

    @staticmethod
    def from_key(key: PRNGKeyArray, count: int) -> "Stream":
        return Stream(jax.random.bits(key, (count + 1, 2), jnp.uint32), jnp.zeros((), jnp.uint32), count)

    def on(self, path: UInt32[Array, "..."]) -> Self:
        return self._with(path=path)

    def uniforms(self, index: Int[Array, ""]) -> list[Float[Array, "..."]]:
        return [_uniform(self.keys[i], self.path, index.astype(jnp.uint32)) for i in range(self.count)]

    def table(self, index: Int[Array, ""]) -> Float[Array, "count ..."]:
        """`uniforms` as one array, by a program that does not grow with their number."""
        keys = self.keys[: self.count].T.reshape(2, self.count, *[1] * self.path.ndim)
        return _uniform(keys, self.path, index.astype(jnp.uint32))

    def spare(self, number: int, index: Int[Array, ""]) -> Float[Array, "..."]:
        """Further uniforms, for an estimator's own use. They are independent of the model's."""
        key = jnp.stack([scramble(self.keys[-1], jnp.uint32(number), jnp.uint32(half)) for half in range(2)])
        return _uniform(key, self.path, index.astype(jnp.uint32))


class FirstStream(Stream):
    """Version 1, for the sweeps that began under it. Each key gives two uniforms, by Threefry."""

    def uniforms(self, index: Int[Array, ""]) -> list[Float[Array, "..."]]:
        step = index.astype(jnp.uint32)
        pairs = [_pair(self.keys[i], self.path, step) for i in range(self.count // 2)]
        single = [from_bits(threefry(self.keys[-1], self.path, step)[0])] if self.count % 2 else []
        return [*(part for pair in pairs for part in (pair.real, pair.imag)), *single]

    def table(self, index: Int[Array, ""]) -> Float[Array, "count ..."]:
        pairs = jax.vmap(_pair, (0, None, None))(self.keys, self.path, index.astype(jnp.uint32))
        return jnp.stack([pairs.real, pairs.imag], 1).reshape(-1, *self.path.shape)[: self.count]

    def spare(self, number: int, index: Int[Array, ""]) -> Float[Array, "..."]:
        key = jnp.stack(threefry(self.keys[0], jnp.uint32(2**32 - 1), jnp.uint32(number)))  # no path has that number
        return from_bits(threefry(key, self.path, index.astype(jnp.uint32))[0])


class SobolStream(Stream):
    """Scrambled Sobol points in place of the model's uniforms, with a dimension for each input of each step.

    Each path has the law that it has in a `Stream`, so a mean is unbiased. But the paths are spread more evenly than
    chance would, so it is several times quieter than their standard error says.
    """

    bits: UInt32[Array, "steps count paths"]

    @staticmethod
    def over(stream: Stream, steps: int, paths: int) -> "SobolStream":
        from scipy.stats import qmc

        sobol = qmc.Sobol(steps * stream.count, bits=32, rng=np.random.default_rng(np.ravel(stream.keys)))
        bits = np.zeros((steps * stream.count, SOBOL_PATHS), np.uint32)
        points = sobol.random_base2((paths - 1).bit_length())
        bits[:, : len(points)] = points.T * 2.0**32
        return SobolStream(stream.keys, stream.path, stream.count, bits.reshape(steps, stream.count, -1))  # pyright: ignore[reportArgumentType]

    def uniforms(self, index: Int[Array, ""]) -> list[Float[Array, "..."]]:
        return list(self.table(index))

    def table(self, index: Int[Array, ""]) -> Float[Array, "count ..."]:
        return from_bits(self.bits[index][:, self.path])
