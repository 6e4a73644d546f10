"""Share a run among the processes of `jax.distributed`, so that each ends with the very same tallies.

Every decision of a driver follows from its tallies, so the processes stay in step with no leader.
"""

import io
import threading
from collections.abc import Callable, Sequence

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxqueue.engine.moments import Tally, merge_folds

lost = threading.Event()  # set once an exchange has failed

_LOST = "Lost contact with another process of this run. Its own output says why it ended. Start them all again."
_APART = (
    "The processes were asked for different runs, but they share the paths of one. Give each the same model, "
    "theta, measure, paths and seed, on the same kind of machine."
)


def share(run: Callable[[int, int], list[Tally]], first: int, stop: int, folds: int, digest: bytes) -> list[Tally]:
    """Run this process's part of the paths, and merge everyone's in order. `digest` names what is being run."""
    size = folds * -(-(stop - first) // (folds * jax.process_count()))  # whole deals, so that a path keeps its fold
    start = first + size * jax.process_index()
    mine = run(start, min(start + size, stop)) if start < stop else []
    label = np.array([first, stop, *digest])
    merged: list[Tally] = []
    for theirs, *parts in gather([label, *(np.asarray(part) for fold in mine for part in fold)]):
        if not np.array_equal(theirs, label):
            raise ValueError(_APART)
        if parts:
            starts = range(0, len(parts), len(Tally._fields))
            merged = merge_folds(merged, [Tally(int(parts[i]), *parts[i + 1 : i + starts.step]) for i in starts])
    return merged


def gather(arrays: Sequence[np.ndarray]) -> list[list[np.ndarray]]:
    """Each process's arrays. They travel as bytes, because JAX would round float64 to float32."""
    buffer = io.BytesIO()
    np.savez(buffer, *arrays)
    message = np.frombuffer(buffer.getvalue(), np.uint8)
    try:
        sizes = _stacked(np.array([message.size], np.int32))[:, 0]
        room = 1 << int(sizes.max()).bit_length()  # each new size compiles
        messages = _stacked(np.pad(message, (0, room - message.size)))
    except (jax.errors.JaxRuntimeError, ValueError) as error:
        lost.set()
        raise ConnectionError(_LOST) from error
    return [list(np.load(io.BytesIO(row[:size].tobytes())).values()) for row, size in zip(messages, sizes, strict=True)]


def _stacked(row: np.ndarray) -> np.ndarray:
    """Each process's row. It travels between CPUs, because NCCL refuses two processes that share a GPU."""
    try:
        devices = jax.devices("cpu")
    except RuntimeError:  # JAX_PLATFORMS leaves the CPU out
        devices = jax.devices()
    one_each = {device.process_index: device for device in reversed(devices)}
    mesh = Mesh([one_each[process] for process in sorted(one_each)], ("processes",))
    mine = jax.device_put(row[None], one_each[jax.process_index()])
    rows = jax.make_array_from_single_device_arrays(
        (len(one_each), len(row)), NamedSharding(mesh, PartitionSpec("processes")), [mine]
    )
    return np.asarray(jax.jit(_same, out_shardings=NamedSharding(mesh, PartitionSpec()))(rows).addressable_data(0))


def _same(rows: jax.Array) -> jax.Array:
    return rows
