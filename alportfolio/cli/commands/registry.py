"""The application, and what makes a function one of its commands."""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Annotated, Any, Literal

import typer
from typer.core import TyperGroup

from alportfolio._base.findings import Note
from alportfolio._base.notices import collected_warnings
from alportfolio.cli.flags import files_in, with_flag_groups
from alportfolio.cli.output import check_target, fields_of, print_failure, say
from alportfolio.errors import AlportfolioError, InfeasibleError

# Typer exports only this child of the class, whose home differs between its versions.
_UsageError: Any = typer.BadParameter.__base__


class _Commands(TyperGroup):
    """A malformed flag stops the parser before any command runs, so it is caught here."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        flags = args[: args.index("--")] if "--" in args else args
        ctx.meta["wants_json"] = "--json" in flags
        with _usage_errors_in_json(ctx):
            return super().parse_args(ctx, args)

    def invoke(self, ctx: Any) -> Any:
        with _usage_errors_in_json(ctx):
            return super().invoke(ctx)


@contextmanager
def _usage_errors_in_json(ctx: Any) -> Iterator[None]:
    try:
        yield
    except _UsageError as error:
        if not ctx.meta["wants_json"]:
            raise
        error.show()
        print_failure("UsageError", error.format_message())
        raise typer.Exit(error.exit_code) from None


app = typer.Typer(
    cls=_Commands,
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)

Files = Annotated[
    list[Path] | None,
    typer.Argument(
        help="Price files or folders: CSV, Excel, Parquet, gzip or zip.", show_default=False
    ),
]
Kind = Literal["laplace", "gaussian", "mixture", "filtered", "historical"]
ModelName = Annotated[
    Kind,
    typer.Option(
        help="The law of returns. mixture has heavier tails than laplace, filtered follows recent "
        "volatility and correlation, and historical takes the past rows as they are."
    ),
]
# The flags, beside those of `Output`, that name a file to write.
_TARGETS = ("page", "save_model")
_WARNINGS: ContextVar[list[Warning]] = ContextVar("warnings")


def command(function: Callable[..., None]) -> Callable[..., None]:
    """Register a command whose users' mistakes end in one message, not a traceback."""

    @functools.wraps(function)
    def guarded(**values: Any) -> None:
        with collected_warnings() as warnings:
            _WARNINGS.set(warnings)
            try:
                inputs = _inputs_of(values)
                if "mandate" in values:
                    values["mandate"] = values["mandate"].with_file()
                inputs += _inputs_of(values)
                if "output" in values:
                    values["output"].check(inputs)
                for name in _TARGETS:
                    check_target(values.get(name), inputs)
                function(**values)
            except AlportfolioError as error:
                lines = [str(w) if isinstance(w, Note) else f"Warning: {w}" for w in warnings]
                lines.append(f"Error: {error}")
                if isinstance(error, InfeasibleError):
                    lines.append(
                        "Means and risks above are per period; the flags for means and volatility "
                        "are annual."
                    )
                say(lines, stderr=True)
                if values["output"].as_json if "output" in values else values.get("as_json"):
                    print_failure(_public_name(error), str(error), warnings, **fields_of(error))
                raise typer.Exit(1) from None

    app.command()(with_flag_groups(guarded))
    return function


def _public_name(error: AlportfolioError) -> str:
    """Of the exported class that it belongs to, since a program will test for that name."""
    home = AlportfolioError.__module__
    return next(kind.__name__ for kind in type(error).__mro__ if kind.__module__ == home)


def _inputs_of(values: dict[str, Any]) -> list[Path]:
    written = ("output", "plot_file", *_TARGETS)
    return list(files_in(value for name, value in values.items() if name not in written))


def gathered_warnings() -> list[Warning]:
    """The list that collects the running command's warnings."""
    return _WARNINGS.get()
