"""A sweep on disk: `sweep.json` says what is run, and each `block-N.json` holds some settings' results."""

import contextlib
import dataclasses
import importlib.metadata
import itertools
import math
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxqueue import estimators
from jaxqueue.caveats import Caveat, Kind, kind_of
from jaxqueue.drivers.parameters import Parameters
from jaxqueue.drivers.result import Result
from jaxqueue.drivers.sweep import durable
from jaxqueue.engine import streams
from jaxqueue.engine.moments import Summary
from jaxqueue.files import atomic

FORMAT = 1
_MANIFEST, _LOCK = "sweep.json", "lock"
# What a killed run can leave. Earlier releases named a draft after its file.
_DRAFTS = (atomic.DRAFTS, "sweep.json.unfinished", "block-*.json.unfinished", "results.csv.unfinished")
_BINDING = ("precision", "stream")  # beside the specification, what changes the numbers


@dataclasses.dataclass(frozen=True)
class Folder:
    path: Path
    manifest: dict[str, Any]

    @staticmethod
    def open(path: Path) -> "Folder":
        if not (path / _MANIFEST).is_file():
            raise ValueError(f"{path} has no {_MANIFEST}. Give the folder that `jaxqueue sweep --out` wrote.")
        if (manifest := durable.read(path / _MANIFEST)) is None:
            raise ValueError(f"{path / _MANIFEST} is damaged or was edited. Restore it, or start in another folder.")
        if manifest.get("format") != FORMAT:
            raise ValueError(
                f"{path} has format {manifest.get('format')!r}, and this release reads {FORMAT}. Upgrade jaxqueue."
            )
        return Folder(path, manifest)

    @staticmethod
    @contextlib.contextmanager
    def claim(path: Path, specification: dict[str, Any], block_size: int) -> Iterator["Folder"]:
        """Lock a folder, and start a sweep there or take up the same one."""
        new = [folder for folder in (path, *path.parents) if not folder.exists()]
        path.mkdir(parents=True, exist_ok=True)
        for folder in new:
            atomic.sync_folder(folder.parent)
        drafts = [draft for pattern in _DRAFTS for draft in path.glob(pattern)]
        ours = {_LOCK, *(draft.name for draft in drafts)}
        if _MANIFEST not in (names := {file.name for file in path.iterdir()}) and names - ours:
            raise ValueError(f"{path} holds other files, and no {_MANIFEST}. Choose a new or an empty folder.")
        wanted = {
            "format": FORMAT,
            "stream": streams.VERSION,
            "precision": jax.dtypes.canonicalize_dtype(float).name,
            "versions": _versions(),
            "block_size": block_size,
            "specification": specification,
        }
        with durable.locked(path / _LOCK):
            found = Folder.open(path) if (path / _MANIFEST).exists() else None
            # With no results there is nothing to lose, so a mistake that stopped the first block can be put right.
            if found is None or not any([*path.glob("block-*.json"), *path.glob("*.csv")]):
                durable.write(path / _MANIFEST, wanted, indent=1)
                found = Folder(path, wanted)
            if found.manifest["stream"] in range(1, streams.VERSION):
                wanted["stream"] = found.manifest["stream"]
            found._require_same(wanted)
            for draft in drafts:
                draft.unlink(missing_ok=True)
            yield found

    @property
    def blocks(self) -> list[range]:
        """The settings in each block."""
        total, size = math.prod(map(len, self.manifest["specification"]["grid"].values())), self.manifest["block_size"]
        return [range(start, min(start + size, total)) for start in range(0, total, size)]

    def unfinished(self) -> list[range]:
        """The blocks that are absent or damaged."""
        identity = durable.digest(self.manifest)
        return [block for block in self.blocks if self._read(block, identity) is None]

    def file(self, block: range) -> Path:
        return self.path / f"block-{block.start // self.manifest['block_size']:06}.json"

    def write(self, block: range, results: Sequence[Result]) -> None:
        origin = {"sweep": durable.digest(self.manifest), "first": block.start, "versions": _versions()}
        durable.write(self.file(block), {**origin, "results": list(map(_stored, results))})

    def results(self) -> Iterator[Result]:
        """Every setting's result, with one block in memory at a time."""
        identity = durable.digest(self.manifest)
        for block in self.blocks:
            if (content := self._read(block, identity)) is None:
                raise ValueError(
                    f"{self.path} is unfinished: {len(self.unfinished()):,} of its {len(self.blocks):,} blocks are "
                    "absent or damaged. Run the same `jaxqueue sweep` command again to finish it."
                )
            yield from map(_restored, content["results"])

    def _read(self, block: range, identity: str) -> dict[str, Any] | None:
        """A sound block in the wrong place, or from another sweep, counts as damaged."""
        content = durable.read(self.file(block))
        return content if content and (content.get("sweep"), content.get("first")) == (identity, block.start) else None

    def _require_same(self, wanted: dict[str, Any]) -> None:
        old, new = ({key: one[key] for key in _BINDING} | one["specification"] for one in (self.manifest, wanted))
        differences = list(_differences(old, new, ""))
        if not differences and list(old["grid"]) != list(new["grid"]):
            differences = [f"the grid's order was {', '.join(old['grid'])} and is now {', '.join(new['grid'])}"]
        if differences:
            raise ValueError(
                f"{self.path} holds another sweep: {'; '.join(differences[:5])}. Undo that, or choose another folder."
            )
        if changes := list(_differences(self.manifest["versions"], wanted["versions"], "")):
            warnings.warn(
                f"Since this sweep began, {'; '.join(changes)}. Each block records the versions that made it.",
                stacklevel=1,
            )


def _versions() -> dict[str, str]:
    return {name: importlib.metadata.version(name) for name in ("jaxqueue", "jax", "jaxlib", "numpy")}


def _differences(old: Any, new: Any, name: str) -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            yield from _differences(old.get(key), new.get(key), f"{name}.{key}" if name else key)
    elif isinstance(old, list) and isinstance(new, list) and len(old) != len(new):
        yield f"{name} had {len(old):,} entries and now has {len(new):,}"
    elif isinstance(old, list) and isinstance(new, list):
        each = (_differences(*pair, f"{name}[{i}]") for i, pair in enumerate(zip(old, new, strict=True)))
        yield from itertools.islice(itertools.chain.from_iterable(each), 1)
    elif old != new:
        was, now = ("absent" if value is None else f"{value!r:.80}" for value in (old, new))
        yield f"{'the version of the random stream' if name == 'stream' else name} was {was} and is now {now}"


def _stored(result: Result) -> dict[str, Any]:
    """JSON writes each float64 with the digits that read back to the same bits."""
    method: Any = result.method
    return {
        "theta": dict(zip(result._parameters.names, result._parameters.flat.tolist(), strict=True)),
        "measure": result._title,
        "method": {"name": type(method).__name__, **dataclasses.asdict(method)},
        "paths": result.paths,
        "mean": [part.tolist() for part in result._summary.mean],
        "stderr": [part.tolist() for part in result._summary.stderr],
        "unbiased": list(map(bool, result.unbiased)),
        "caveats": list(result.caveats),
        "caveat_kinds": [kind_of(caveat).value for caveat in result.caveats],
    }


def _restored(stored: dict[str, Any]) -> Result:
    parameters, options = Parameters(stored["theta"]), dict(stored["method"])
    summary = Summary(*([np.array(part, float) for part in stored[key]] for key in ("mean", "stderr")))
    mean, stderr = (tuple(parameters.nest(part, k) for k, part in enumerate(parts)) for parts in summary)
    return Result(
        mean,
        stderr,
        tuple(stored["unbiased"]),
        _caveats(stored),
        getattr(estimators, options.pop("name"))(**options),
        stored["paths"],
        True,
        _title=stored["measure"],
        _summary=summary,
        _parameters=parameters,
    )


def _caveats(stored: dict[str, Any]) -> tuple[Caveat, ...]:
    """The kinds are optional in this format. A block without them still shows a bias, whose caveat comes first."""
    names, known = stored.get("caveat_kinds", [] if all(stored["unbiased"]) else [Kind.BIASED]), set(Kind)
    kinds = itertools.chain(
        (Kind(name) if name in known else Kind.OTHER for name in names), itertools.repeat(Kind.OTHER)
    )
    return tuple(map(Caveat, kinds, stored["caveats"]))
