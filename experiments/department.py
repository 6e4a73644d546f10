"""The drawing of the emergency department."""

from pathlib import Path

import jaxqueue as jq
from experiments import figures
from jaxqueue.files import network_file


def main() -> None:
    figure, ax = figures.grid(1, 1, size=(7.0, 2.6))
    jq.plot.network(network_file.read(Path(__file__).parent.parent / "examples" / "emergency.toml"), ax=ax)
    figures.save(figure, "routing")
