"""Reads a network from a TOML file. Each error names its place in the file."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from jaxqueue import checks, distributions, models
from jaxqueue.files import distribution_spec
from jaxqueue.files.toml_file import Table, check_keys, check_version, read_document
from jaxqueue.models.event_graphs.network import Network, event_name

VERSION = 2  # which adds the model "queueing-network"


def read(path: Path, jobs: int | None = None) -> Network | models.QueueingNetwork:
    """The model. `jobs` overrides the file's."""
    try:
        document = read_document(path)
        version = check_version(document, VERSION)
        if "model" not in document:
            raise ValueError(f'It names no model. Add model = "line", or another of {", ".join(_MODELS)}.')
        kind = checks.one_of("model", document["model"], _MODELS)
        if kind == "queueing-network" and version < 2:
            raise ValueError(f"The model {kind!r} needs version = 2. Change the first line.")
        build, keys = _MODELS[kind]
        check_keys(document, "the top of the file", ["version", "model", *keys])
        if jobs is not None and "jobs" not in keys:
            reason = "A project happens once" if kind == "project" else "A run of this model ends at its horizon"
            raise ValueError(f"{reason}. Leave out --jobs (jobs= in Python).")
        own = _count(document, "jobs", "the file", least=1)
        return build(document, jobs or own)
    except (ValueError, TypeError) as error:
        raise ValueError(f"{path}: {error}") from None


def _tables(document: Table, kind: str) -> list[Table]:
    tables = document.get(kind, [])
    if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        raise ValueError(f"Start each {kind} with a line [[{kind}]], in double brackets.")
    return tables


def _named(document: Table, kind: str, required: Sequence[str], optional: Sequence[str]) -> dict[str, Table]:
    """The tables of one kind by name, in the file's order."""
    named: dict[str, Table] = {}
    for number, table in enumerate(_tables(document, kind), 1):
        place = f"{kind} {table.get('name', number)!r}"
        check_keys(table, place, ["name", *required, *optional], ["name", *required])
        try:
            name = event_name(table["name"])
        except (ValueError, TypeError) as error:
            raise ValueError(f"In {kind} {number}: {error}") from None
        if name in named:
            raise ValueError(f"The name {name!r} is used again by {kind} {number}. Give each its own.")
        named[name] = table
    if not named:
        raise ValueError(f"It has no {kind}. Add a [[{kind}]] table for each.")
    return named


def _count(table: Table, key: str, place: str, *, least: int) -> int | None:
    return checks.count(f"{key} in {place}", table[key], least=least) if key in table else None


def _duration(table: Table, key: str, place: str) -> distributions.Distribution | None:
    if key not in table:
        return None
    if not isinstance(text := table[key], str):
        raise ValueError(f'{key} in {place} must be text such as "deterministic:value=15", not {text!r:.60}.')
    law = distribution_spec.parse(text, f"{key} in {place},")
    return law(law.mean)


def _durations(named: dict[str, Table], kind: str, key: str) -> dict[str, Any]:
    durations = {name: _duration(table, key, f"{kind} {name!r}") for name, table in named.items()}
    if all(duration is None for duration in durations.values()):
        raise ValueError(f"No {kind} takes any time. Give at least one a {key}.")
    return durations


def _stations(document: Table, *optional: str) -> tuple[dict[str, Table], dict[str, Any]]:
    """The stations' tables, and the arguments that all networks of stations share."""
    named = _named(document, "station", ["service"], optional)
    services, arrival = _durations(named, "station", "service"), _duration(document, "arrival", "the file")
    return named, {"services": services, "arrival": arrival}


def _line(document: Table, jobs: int | None) -> Network:
    named, shared = _stations(document, "buffer")
    *buffers, beyond = (_count(table, "buffer", f"station {name!r}", least=0) for name, table in named.items())
    if beyond is not None:
        raise ValueError(f"A buffer comes after its station, so the last, {list(named)[-1]!r}, has none. Remove it.")
    return models.Line(**shared, jobs=jobs, buffers=buffers, blocking=document.get("blocking", "after"))


def _kanban(document: Table, jobs: int | None) -> Network:
    named, shared = _stations(document, "cards")
    cards = [_count(table, "cards", f"station {name!r}", least=1) for name, table in named.items()]
    return models.Kanban(**shared, jobs=jobs, cards=cards)


def _fork_join(document: Table, jobs: int | None) -> Network:
    return models.ForkJoin(**_stations(document)[1], jobs=jobs)


def _event_graph(document: Table, jobs: int | None) -> Network:
    events, arcs = _durations(_named(document, "event", [], ["duration"]), "event", "duration"), []
    for number, arc in enumerate(_tables(document, "arc"), 1):
        check_keys(arc, f"arc {number}", ["from", "to", "tokens"], ["from", "to"])
        source, target = (checks.one_of(f"event in arc {number}:", arc[end], events) for end in ("from", "to"))
        arcs.append((source, target, _count(arc, "tokens", f"arc {number}", least=0) or 0))
    return models.EventGraph(events=events, arcs=arcs, steps=jobs, output=document.get("output"))


def _project(document: Table, jobs: int | None) -> Network:
    named = _named(document, "activity", [], ["duration", "after"])
    after = {name: table.get("after", []) for name, table in named.items()}
    return models.Project(activities=_durations(named, "activity", "duration"), after=after)


def _queueing_network(document: Table, jobs: int | None) -> models.QueueingNetwork:
    classes = _named(document, "class", ["service"], ["station", "arrival", "start", "next"])
    stations = _named(document, "station", [], ["servers"]) if "station" in document else {}
    homes, routing = {}, {}
    for name, table in classes.items():
        if "station" in table and not stations:
            raise ValueError(f"Class {name!r} names a station, but the file has none. Add a [[station]] table for it.")
        homes[name] = (
            checks.one_of(f"station in class {name!r}:", table["station"], stations) if "station" in table else name
        )
        routing[name] = table.get("next", {})
        if not isinstance(routing[name], dict) or any(type(x) not in (int, float) for x in routing[name].values()):
            raise ValueError(f"next in class {name!r} must give each class a chance, as in next = {{rework = 0.1}}.")
    if idle := [name for name in stations if name not in homes.values()]:
        raise ValueError(f"No class is at station {idle[0]!r}. Name it in a class's station, or remove it.")
    if type(horizon := document.get("horizon", 1)) not in (int, float):
        raise ValueError(f"horizon must be a number without quotes or a unit, not {horizon!r:.60}.")
    return models.QueueingNetwork(
        arrivals=[_duration(table, "arrival", f"class {name!r}") for name, table in classes.items()],
        services=_durations(classes, "class", "service"),
        routing=routing,
        stations=homes,
        servers={name: _count(table, "servers", f"station {name!r}", least=1) or 1 for name, table in stations.items()},
        start=[_count(table, "start", f"class {name!r}", least=0) or 0 for name, table in classes.items()],
        horizon=document.get("horizon"),
        preemptive=document.get("preemptive", False),
    )


def kind_of_network(model: Network) -> str:
    """What a file would call the model."""
    kinds = {models.Line: "line", models.Kanban: "kanban", models.ForkJoin: "fork-join", models.Project: "project"}
    return next((kind for cls, kind in kinds.items() if isinstance(model, cls)), "event-graph")


# How to build each model, and its keys at the top of the file.
_MODELS: dict[str, tuple[Callable[[Table, int | None], Network | models.QueueingNetwork], tuple[str, ...]]] = {
    "line": (_line, ("jobs", "arrival", "blocking", "station")),
    "kanban": (_kanban, ("jobs", "arrival", "station")),
    "fork-join": (_fork_join, ("jobs", "arrival", "station")),
    "event-graph": (_event_graph, ("jobs", "output", "event", "arc")),
    "project": (_project, ("activity",)),
    "queueing-network": (_queueing_network, ("horizon", "preemptive", "station", "class")),
}
