"""Prints. Answers go to standard output; progress, warnings and errors go to standard error."""

import functools
import logging
import sys
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import typer
from rich.console import Console

from jaxqueue.planning.answer import Answer, document_of
from jaxqueue.planning.arguments import as_flags
from jaxqueue.report.document import WIDTH, Table, Text, show
from jaxqueue.report.words import spelled_out


def _console(stderr: bool = False) -> Console:
    # No markup, so that a column called "[red]" is printed as it is.
    console = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = WIDTH
    return console


def _printable(text: str) -> str:
    """Spells out control characters, and whatever the terminal's encoding lacks."""
    text = spelled_out(text, but="\n")
    encoding = sys.stdout.encoding or "utf-8"
    if not encoding.lower().startswith("utf"):
        text = text.replace("±", "+-")
    return text.encode(encoding, "backslashreplace").decode(encoding)


def say(text: str = "", *, bold: bool = False, stderr: bool = False) -> None:
    show([Text(text, bold)], _console(stderr), _printable)


def warn(text: str) -> None:
    say(f"Warning: {text}", stderr=True)


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    show([Table(header, list(rows))], _console(), _printable)


def deliver(answer: Answer, as_json: bool) -> None:
    """The answer, as JSON or in words, and then its warnings."""
    document = document_of(answer)
    if as_json:
        typer.echo(answer.to_json())
    else:
        show(document.blocks, _console(), _printable)
    for warning in document.warnings:
        warn(warning)


class _Progress(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage(), stderr=True)


def reporting(command: Callable[..., None]) -> Callable[..., None]:
    """Turns the library's refusals into one message and status 2, and its warnings and progress into plain lines."""

    @functools.wraps(command)
    def run(*args: Any, **kwargs: Any) -> None:
        logger, progress = logging.getLogger("jaxqueue"), _Progress()
        logger.setLevel(logging.INFO)
        logger.addHandler(progress)
        with warnings.catch_warnings(), as_flags():
            warnings.showwarning = lambda message, *_, **__: warn(str(message))
            try:
                command(*args, **kwargs)
            except (ValueError, TypeError, NotImplementedError) as error:
                say(f"Error: {error}", stderr=True)
                raise typer.Exit(2) from None
            finally:
                logger.removeHandler(progress)
                logger.setLevel(logging.NOTSET)

    return run
