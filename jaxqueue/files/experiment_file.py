"""Reads an experiment from a TOML file: a model, a measure, and a grid of parameters."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from jaxqueue import checks, distributions, measures, models
from jaxqueue.engine.stopping import DEFAULT_PATHS, Effort
from jaxqueue.files import distribution_spec
from jaxqueue.files.toml_file import Table, check_keys, check_version, read_document
from jaxqueue.measures import AnyMeasure

VERSION = 2  # which added the station

_MOST_SETTINGS = 1_000_000
# Each model's class, and its required and optional keys, which are the keywords of the class.
_MODELS = {
    "queue": (models.Queue, ("arrival", "service"), ("customers", "servers", "first_service", "backlog")),
    "line": (models.Line, ("services",), ("jobs", "buffers", "arrival", "blocking")),
    "brownian": (
        models.ReflectedBrownian,
        ("drift", "volatility"),
        ("horizon", "steps", "step_size", "start", "scheme"),
    ),
    "station": (models.Station, ("arrival", "service"), ("servers", "patience", "waiting_room", "period", "horizon")),
}
_LAWS = ("arrival", "service", "first_service", "patience")
_NUMBERS = ("backlog", "drift", "volatility", "horizon", "step_size", "start", "period")
_COUNTS = ("customers", "servers", "jobs", "steps", "waiting_room")
_MEASURES = {
    "last": measures.Last,
    "average": measures.Average,
    "total": measures.Total,
    "each": measures.Each,
    "steady-state": measures.SteadyState,
    "by-period": measures.ByPeriod,
}
_SERVICE_LEVEL = "service_level"


@dataclass(frozen=True)
class Experiment:
    """`specification` is the file's meaning as plain data, so its spelling and comments may change between runs."""

    specification: Table

    def __len__(self) -> int:
        return math.prod(map(len, self.specification["grid"].values()))

    def theta(self, setting: int) -> dict[str, float]:
        """The grid's last parameter varies fastest."""
        grid = self.specification["grid"]
        places = np.unravel_index(setting, [len(values) for values in grid.values()])
        return {name: values[place] for (name, values), place in zip(grid.items(), places, strict=True)}

    def model(self, theta: dict[str, Any]) -> models.Model:
        def number(value: str | float) -> Any:
            return theta[value] if isinstance(value, str) else value

        def law(table: Any) -> Any:
            if isinstance(table, list):
                return list(map(law, table))
            if table is None:
                return None
            if "family" not in table:
                given = table["rate"]
                rate = checks.nonnegative(
                    "rate", list(map(number, given)) if isinstance(given, list) else number(given)
                )
                rate = rate * checks.nonnegative("scale", number(table["scale"]))
                if "cv" in table:
                    return models.RenewalArrivals(rate=rate, cv=number(table["cv"]))
                return models.PoissonArrivals(rate=rate)
            return getattr(distributions, table["family"])(
                **{key: number(x) for key, x in table.items() if key != "family"}
            )

        readers: dict[str, Callable[[Any], Any]] = {
            **dict.fromkeys(_LAWS, law),
            **dict.fromkeys(_NUMBERS, number),
            "services": law,
            "buffers": lambda sizes: [None if size == "unlimited" else size for size in sizes],
        }
        build, required, optional = _MODELS[self.specification["model"]]
        given = {key: value for key, value in self.specification.items() if key in (*required, *optional)}
        return build(**{key: readers[key](value) if key in readers else value for key, value in given.items()})

    @property
    def measure(self) -> AnyMeasure:
        kind, _, field = self.specification["measure"].partition(":")
        if kind == "throughput":
            return measures.Throughput()

        def service_level(record: Any) -> Any:
            return record.served & (record.wait <= self.specification["within"])

        return _MEASURES[kind](service_level if "within" in self.specification else field)


def read(path: Path) -> Experiment:
    """Checks what the file says. Whether each of its settings can be simulated is for the sweep to check."""
    try:
        return Experiment(_specification(read_document(path)))
    except (ValueError, TypeError, OverflowError) as error:
        raise ValueError(f"{path}: {error}") from None


def _specification(document: Table) -> Table:
    version = check_version(document, VERSION)
    if not isinstance(document.get("model"), str):
        raise ValueError(f'It names no model. Add model = "queue", or another of {", ".join(_MODELS)}.')
    _, required, optional = _MODELS[checks.one_of("model", document["model"], _MODELS)]
    if (is_station := document["model"] == "station") and version < 2:
        raise ValueError("A station needs version = 2. Change the first line.")
    needed = ["version", "model", "grid", "measure", *required]
    grid, used = _grid(document.get("grid")), set[str]()
    check_keys(document, "the file", [*needed, *optional, *["within"] * is_station, "order", "paths", "seed"], needed)
    argument = _station_argument if is_station else _argument
    model = {key: argument(key, document[key], grid, used) for key in (*required, *optional) if key in document}
    if unused := [name for name in grid if name not in used]:
        raise ValueError(
            f'The model does not use the grid\'s {unused[0]}. Name it, as in "exponential:mean={unused[0]}", or '
            "remove it. A key that is not a parameter goes above [grid]."
        )
    return {
        "model": document["model"],
        **model,
        "measure": (measure := _measure(document["measure"])),
        **_target(measure, document),
        "order": checks.count("order", document.get("order", 2), least=0),
        "paths": Effort.checked(document.get("paths", DEFAULT_PATHS), None, None).paths,
        "seed": checks.seed(document.get("seed", 0)),
        "grid": grid,
    }


def _measure(text: Any) -> str:
    kind, _, field = (part.strip() for part in str(text).partition(":"))
    checks.one_of("measure", kind, [*_MEASURES, "throughput"])
    if bool(field) == (kind == "throughput"):
        raise ValueError(f'Write the measure as in "average:wait", or as "throughput", not {text!r:.60}.')
    return f"{kind}:{field}" if field else kind


def _target(measure: str, document: Table) -> Table:
    """The wait that a service level allows, if that is what is measured."""
    kind, _, field = measure.partition(":")
    if document["model"] != "station" and (kind == "by-period" or field == _SERVICE_LEVEL):
        raise ValueError(f'The measure {measure!r:.60} needs model = "station".')
    if field != _SERVICE_LEVEL:
        if "within" in document:
            raise ValueError(f'within belongs to a measure such as "average:{_SERVICE_LEVEL}". Use one, or remove it.')
        return {}
    if "within" not in document:
        raise ValueError("A service level needs the longest wait that counts as in time. Add it, as in within = 20.")
    if (within := _number("within", document["within"])) < 0:
        raise ValueError(f"within is a wait, so it must be zero or more, not {within:g}.")
    return {"within": within}


def _grid(table: Any) -> dict[str, list[float]]:
    if not isinstance(table, dict) or not table:
        raise ValueError("It needs a [grid] with a line for each parameter, as in service_mean = [0.5, 0.7].")
    for name in table:
        if not name.isidentifier() or name.lower() in ("inf", "infinity", "nan"):
            raise ValueError(f"{name!r} cannot name a parameter. Use letters, digits and _, as in service_mean.")
    grid = {name: _axis(f"grid.{name}", values) for name, values in table.items()}
    if (size := math.prod(map(len, grid.values()))) > _MOST_SETTINGS:
        raise ValueError(f"The grid has {size:,} settings, and the limit is {_MOST_SETTINGS:,}. Split it.")
    return grid


def _axis(place: str, values: Any) -> list[float]:
    if isinstance(values, dict):
        check_keys(values, place, ["from", "to", "count"], ["from", "to", "count"])
        first, last = (_number(f"{place}.{end}", values[end]) for end in ("from", "to"))
        count = checks.count(f"{place}.count", values["count"], least=2, most=_MOST_SETTINGS)
        values = [float(f"{x:.15g}") for x in np.linspace(first, last, count)]  # 0.3, not 0.30000000000000004
    if not isinstance(values, list) or not values:
        raise ValueError(
            f"{place} must be like [0.5, 0.7] or {{from = 0.5, to = 0.9, count = 5}}, not {values!r:.60}. "
            "A key that is not a parameter goes above [grid]."
        )
    numbers = [_number(f"{place}[{i}]", value) for i, value in enumerate(values)]
    if len(set(numbers)) < len(numbers):
        raise ValueError(f"{place} repeats a value, which would give the same numbers again. Give each once.")
    return numbers


def _number(place: str, value: Any) -> float:
    if type(value) not in (int, float) or not math.isfinite(value):
        raise ValueError(f"{place} must be a finite number, not {value!r:.60}.")
    return float(value)


def _argument(key: str, value: Any, grid: Table, used: set[str]) -> Any:
    """One of the model's keywords as plain data. Adds the parameters that it names to `used`."""
    if key in ("services", "buffers") and not isinstance(value, list):
        raise ValueError(f"{key} must be a list in square brackets, not {value!r:.60}.")
    if key == "services":
        return [_law(f"services[{i}]", text, grid, used) for i, text in enumerate(value)]
    if key in _LAWS:
        return _law(key, value, grid, used)
    if key in _NUMBERS:
        return _real(key, value, grid, used)
    if key in _COUNTS and any(isinstance(x, str) for x in (value if isinstance(value, list) else [value])):
        raise ValueError(f"{key} must be a whole number. It has no derivative, so run one sweep for each value.")
    return value


def _station_argument(key: str, value: Any, grid: Table, used: set[str]) -> Any:
    """A station's times may be lists, with an entry for each class, and its arrivals may follow a profile."""

    def of_a_class(place: str, one: Any) -> Table | None:
        if key == "arrival" and not isinstance(one, str):
            return _profile(place, one, grid, used)
        return None if key == "patience" and one == "unlimited" else _law(place, one, grid, used)

    if key == "servers" and isinstance(value, list) and any(isinstance(x, bool) for x in value):
        raise ValueError("servers must list whole numbers, not true or false.")
    if key not in _LAWS:
        return _argument(key, value, grid, used)
    if isinstance(value, list):
        return [of_a_class(f"{key}[{i}]", one) for i, one in enumerate(value)]
    return of_a_class(key, value)


def _profile(place: str, table: Any, grid: Table, used: set[str]) -> Table:
    if not isinstance(table, dict):
        raise ValueError(
            f'{place} must be like {{rate = [2, 5, 3]}} or "exponential:mean=1", not {table!r:.60}. '
            "A list for arrival makes classes."
        )
    check_keys(table, place, ["rate", "scale", "cv"], ["rate"])

    def read(key: str, value: Any) -> Any:
        if key == "rate" and isinstance(value, list):
            return [_real(f"{place}.rate[{i}]", x, grid, used) for i, x in enumerate(value)]
        return _real(f"{place}.{key}", value, grid, used)

    return {key: read(key, value) for key, value in sorted(({"scale": 1.0} | table).items())}


def _real(place: str, value: Any, grid: Table, used: set[str]) -> str | float:
    """A number, or the name of a parameter."""
    if not isinstance(value, str):
        return _number(place, value)
    used.add(checks.one_of(f"parameter in {place}:", value, grid))
    return value


def _law(place: str, text: Any, grid: Table, used: set[str]) -> Table:
    """A SPEC in which a value may be the name of a parameter. Names are looked up, and nothing is evaluated."""
    if not isinstance(text, str):
        raise ValueError(f'{place} must be text such as "exponential:mean=0.7", not {text!r:.60}.')
    family, _, rest = text.partition(":")
    pairs = distribution_spec.pairs(rest)
    names = {key.lower(): checks.one_of(f"parameter in {place}:", x, grid) for key, x in pairs if x.isidentifier()}
    used.update(names.values())
    first = ",".join(f"{key}={grid[x][0] if x in grid else x}" for key, x in pairs)
    law = distribution_spec.parse(f"{family}:{first}" if names else text, place)
    return {"family": law.family, **law.keywords, **names}
