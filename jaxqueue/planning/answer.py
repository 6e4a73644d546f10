"""What all answers share. An answer's fields are the keys of its JSON, and its `_describe` puts them in words."""

from __future__ import annotations

import json
import os
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from jaxqueue.files import output_file
from jaxqueue.planning.arguments import named
from jaxqueue.report import words
from jaxqueue.report.document import Document

if TYPE_CHECKING:
    from jaxqueue.logs import Log


@dataclass(frozen=True)
class Estimate:
    """A mean, and the standard error of its simulation."""

    mean: float
    stderr: float

    def __post_init__(self) -> None:
        for name in ("mean", "stderr"):
            object.__setattr__(self, name, float(getattr(self, name)))

    def __str__(self) -> str:
        return words.estimate(self.mean, self.stderr)


def _log_facts(log: Log) -> dict[str, Any]:
    means = ("service_mean", "arrival_mean", "observed_wait", "abandoned")
    names = ("customers", *means, "runs", "servers", "unit", "columns")
    skipped = {reason: lines.tolist() for reason, lines in log.skipped.items()}
    return {name: getattr(log, name) for name in names} | {"skipped": skipped, "notes": list(log.notes)}


# The metadata of a field that the JSON leaves out when it is None. Of a log, it gives the facts and not the rows.
OPTIONAL = {"optional": True}
OPTIONAL_LOG = OPTIONAL | {"plain": _log_facts}


class Answer:
    """The base of what the functions of `jq.planning` return."""

    _TITLE: ClassVar[str]

    def to_dict(self) -> dict[str, Any]:
        """The answer as plain data.

        Returns:
            Dicts, lists, numbers and text, under the keys of the command's `--json`.
        """
        return plain(self)

    def to_json(self) -> str:
        """The answer as JSON.

        Returns:
            The text that the command prints with `--json`.
        """
        return json.dumps(self.to_dict(), indent=2, allow_nan=False)

    def to_html(self) -> str:
        """The report, as text.

        Returns:
            One page that needs no other file and no network.
        """
        from jaxqueue.report import page  # It loads Jinja, which text and JSON do not need.

        return page.of_document(document_of(self), self._TITLE)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write the page of `to_html`. An old file is replaced only by a complete one.

        Args:
            path: A name that ends in `.html`.

        Raises:
            ValueError: If the name ends otherwise, or the file cannot be written.
        """
        check_report(Path(path))
        output_file.write(named("report"), Path(path), self.to_html())

    def _describe(self, page: Document) -> None:
        raise NotImplementedError

    def __repr__(self) -> str:
        return str(document_of(self))

    def _repr_html_(self) -> str:
        from jaxqueue.report import page

        return page.fragment(document_of(self))


def document_of(answer: Answer) -> Document:
    document = Document(getattr(answer, "warnings", ()))
    answer._describe(document)
    return document


def check_report(path: Path, log: Path | None = None) -> None:
    output_file.check(named("report"), path, log)
    # This also saves a log from `analyze --report visits.csv`, where the report's name was forgotten.
    if path.suffix.lower() not in (".html", ".htm"):
        raise ValueError(
            f"{named('report')} {path} must end in .html, as in {named('report', 'report.html', call=True)}."
        )


def plain(value: Any) -> Any:
    """Dataclasses become dicts, without their private fields, and tuples become lists."""
    if is_dataclass(value):
        parts = ((one, getattr(value, one.name)) for one in fields(value) if not one.name.startswith("_"))
        return {
            one.name: one.metadata.get("plain", plain)(part)
            for one, part in parts
            if part is not None or not one.metadata.get("optional")
        }
    if isinstance(value, dict):
        return {key: plain(part) for key, part in value.items()}
    return list(map(plain, value)) if isinstance(value, list | tuple) else value
