"""Spread one call of a kernel over this process's devices. They exchange nothing: the host merges in float64."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array, PyTree, UInt32

_AXIS = "paths"


def local() -> tuple[Any, ...]:
    """The devices to run on: all of this process's, unless `jax.default_device` picks one."""
    chosen = jax.config.values["jax_default_device"]
    if chosen is None:
        return tuple(jax.local_devices())
    return (jax.local_devices(backend=chosen)[0] if isinstance(chosen, str) else chosen,)


def everywhere(devices: tuple[Any, ...]) -> NamedSharding:
    """A copy on each device."""
    return NamedSharding(Mesh(devices, (_AXIS,)), PartitionSpec())


def placed(arrays: list[Any], devices: tuple[Any, ...]) -> list[Any]:
    """Ready for many calls. On one CPU a small array stays in NumPy, which a call reads sooner than JAX moves it."""
    if len(devices) > 1:
        return jax.device_put(arrays, everywhere(devices))
    small = [all(device.platform == "cpu" for device in devices) and x.size <= 1024 for x in arrays]
    pairs = zip(arrays, small, strict=True)
    return [np.asarray(x, jax.dtypes.canonicalize_dtype(x.dtype)) if stays else jax.device_put(x) for x, stays in pairs]


def spread(call: Callable[[list[Array], Array, Array], PyTree], devices: tuple[Any, ...]) -> Callable[..., PyTree]:
    """`call(arrays, first, count)`, with a leading axis of devices on `first`, `count` and every result."""

    def on_one(arrays: list[Array], first: UInt32[Array, "1"], count: UInt32[Array, "1"]) -> PyTree:
        return jax.tree.map(lambda x: x[None], call(arrays, first[0], count[0]))

    each, mesh = PartitionSpec(_AXIS), everywhere(devices).mesh
    # The check would have every model mark its initial state as varying between devices.
    return jax.shard_map(on_one, mesh=mesh, in_specs=(PartitionSpec(), each, each), out_specs=each, check_vma=False)


def deal(first: int, count: int, lanes: int, devices: int) -> tuple[np.ndarray, np.ndarray]:
    """Each device's first path and count. They get whole blocks, in order, so the last ones may get none."""
    size = lanes * -(-count // (lanes * devices))
    edges = np.minimum(size * np.arange(devices + 1), count)
    return (first + edges[:-1]).astype(np.uint32), np.diff(edges).astype(np.uint32)
