"""Prints. Tables go to standard output; warnings and errors go to standard error."""

import functools
import math
import sys
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import ParamSpec

import typer
from rich import box
from rich.console import Console
from rich.table import Table

Arguments = ParamSpec("Arguments")


def _console(stderr: bool = False) -> Console:
    # No markup, so that a column called "[red]" is printed as it is.
    console = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 120
    return console


def _printable(text: str) -> str:
    """Spells out control characters, and whatever the terminal's encoding lacks."""
    text = "".join(letter if letter.isprintable() or letter == "\n" else repr(letter)[1:-1] for letter in text)
    encoding = sys.stdout.encoding or "utf-8"
    if not encoding.lower().startswith("utf"):
        text = text.replace("±", "+-")
    return text.encode(encoding, "backslashreplace").decode(encoding)


def say(text: str = "", *, bold: bool = False, stderr: bool = False) -> None:
    console = _console(stderr)
    console.print(_printable(text), style="bold" if bold else None, soft_wrap=not console.is_terminal)


def warn(text: str) -> None:
    say(f"Warning: {text}", stderr=True)


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for index, name in enumerate(header):
        grid.add_column(_printable(name), justify="right" if index else "left", overflow="fold")
    for row in rows:
        grid.add_row(*map(_printable, row))
    _console().print(grid)


def figure(value: float) -> str:
    """Four significant digits, without an exponent at everyday sizes."""
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e12 else f"{value:.4g}"


def estimate(mean: float, stderr: float) -> str:
    """A mean and its standard error, to the error's second digit."""
    if not stderr > 1e-6 * abs(mean) or not math.isfinite(mean + stderr):
        return f"{figure(mean)} ± {stderr:.1g}"
    decimals = max(0, 1 - math.floor(math.log10(stderr)))
    return f"{mean:,.{decimals}f} ± {stderr:,.{decimals}f}" if decimals < 8 else f"{mean:.3e} ± {stderr:.1e}"


def reporting(command: Callable[Arguments, None]) -> Callable[Arguments, None]:
    """Turns the library's refusals into one message and status 2, and its warnings into plain lines."""

    @functools.wraps(command)
    def run(*args: Arguments.args, **kwargs: Arguments.kwargs) -> None:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: warn(str(message))
            try:
                command(*args, **kwargs)
            except (ValueError, TypeError, NotImplementedError) as error:
                say(f"Error: {error}", stderr=True)
                raise typer.Exit(2) from None

    return run
