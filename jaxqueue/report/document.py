"""An answer in sentences and tables. It is written once, and shown in a terminal, a notebook or a page."""

import io
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import rich.box
import rich.table
from rich.console import Console

from jaxqueue.report.words import spelled_out

WIDTH = 120  # of text that goes to no terminal


class Text(NamedTuple):
    text: str
    bold: bool = False


class Table(NamedTuple):
    header: Sequence[str]
    rows: list[Sequence[str]]


@dataclass
class Document:
    """The first block is the headline. The warnings stand apart, since a terminal sends them to standard error."""

    warnings: Sequence[str] = ()
    blocks: list[Text | Table] = field(default_factory=list)
    charts_at: int | None = None  # the block before which a page shows its charts

    def say(self, text: str = "", *, bold: bool = False) -> None:
        self.blocks.append(Text(text, bold))

    def table(self, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
        self.blocks.append(Table(header, list(rows)))

    def charts_here(self) -> None:
        self.charts_at = len(self.blocks)

    def section(self, title: str, *lines: str) -> None:
        self.blocks += [Text(f"\n{title}", bold=True), *map(Text, lines)]

    def footnote(self, caveats: Iterable[str], work: str = "", *, from_log: bool = False) -> None:
        """What ± covers, and what it does not. `work` is a sentence on what was simulated."""
        but = "; it leaves out the uncertainty of the log itself" if from_log else ""
        self.say(f"{work} ± is one standard error of the simulation{but}.".lstrip(" "))
        self.blocks += map(Text, caveats)

    def __str__(self) -> str:
        text = io.StringIO()
        console = Console(file=text, width=WIDTH, force_terminal=False, force_jupyter=False, markup=False, emoji=False)
        blocks = [*self.blocks, *(Text(f"Warning: {warning}") for warning in self.warnings)]
        show(blocks, console, lambda text: spelled_out(text, but="\n"))
        return text.getvalue().rstrip()


def show(blocks: Iterable[Text | Table], console: Console, printable: Callable[[str], str]) -> None:
    for block in blocks:
        if isinstance(block, Text):
            # A line break of ours inside a flag would be pasted along with it.
            whole = not console.is_terminal or " --" in block.text
            console.print(printable(block.text), style="bold" if block.bold else None, soft_wrap=whole)
            continue
        grid = rich.table.Table(box=rich.box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        for index, name in enumerate(block.header):
            grid.add_column(printable(name), justify="right" if index else "left", overflow="fold")
        for row in block.rows:
            grid.add_row(*map(printable, row))
        console.print(grid)
