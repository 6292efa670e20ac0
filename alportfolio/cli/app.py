"""The ``alportfolio`` command."""

import sys
from typing import Annotated

import typer

from alportfolio import __version__
from alportfolio.cli.commands import allocating, foreseeing, holding, reviewing  # noqa: F401
from alportfolio.cli.commands.registry import app

__all__ = ["app", "main"]


def _print_version(wanted: bool) -> None:
    if wanted:
        print(__version__)
        raise typer.Exit


@app.callback()
def root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Portfolio optimisation and tail risk under asymmetric Laplace returns."""


def main() -> None:
    """Run the command line."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # A legacy console cannot show every name.
            stream.reconfigure(errors="backslashreplace")
    app(prog_name="alportfolio")
