"""Write a measured table into its place in the docs."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

DOCS = Path(__file__).parent.parent / "docs"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in [header, ["---"] * len(header), *rows])


def publish(page: str, name: str, text: str) -> None:
    """Print the text, and put it between the page's `<!-- name -->` and `<!-- /name -->`."""
    print(text, end="\n\n", flush=True)
    path, start, stop = DOCS / page, f"<!-- {name} -->", f"<!-- /{name} -->"
    updated, found = re.subn(
        f"{start}.*?{stop}", lambda _: f"{start}\n{text}\n{stop}", path.read_text("utf-8"), flags=re.S
    )
    if not found:
        raise ValueError(f"{path} has no {start} ... {stop} to fill.")
    path.write_text(updated, "utf-8")
