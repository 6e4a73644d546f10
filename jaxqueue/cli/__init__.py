"""The `jaxqueue` command. Its flags, files and JSON are public; its Python names are not.

A subcommand's file holds its flags. It calls `jq.planning` or a driver, and prints what that returns.
"""

import typer

from jaxqueue.cli import cache
from jaxqueue.cli.analyze import analyze
from jaxqueue.cli.demo import demo
from jaxqueue.cli.network import network
from jaxqueue.cli.optimize import optimize
from jaxqueue.cli.schedule import schedule
from jaxqueue.cli.staff import staff
from jaxqueue.cli.sweep import sweep
from jaxqueue.cli.terminal import reporting

__all__ = ["main"]

app = typer.Typer(
    help="Find out how a queue's wait responds to faster service or more demand.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (demo, analyze, staff, optimize, schedule, network, sweep):
    app.command()(reporting(command))


def main() -> None:
    cache.enable()
    app(prog_name="jaxqueue")
