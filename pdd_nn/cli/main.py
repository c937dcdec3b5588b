"""The entry point: one message and exit 2 for a user's mistake."""

import io
import sys
import warnings
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from pdd_nn.cli import compare, export, predict, reproduce, run, train
from pdd_nn.cli import list as listing
from pdd_nn.errors import InputError
from pdd_nn.reports.progress import stderr
from pdd_nn.version import __version__


class _BareFlags:
    """A flag takes no value, but newer releases of Typer print `<bool>` beside it."""

    def get_params(self, context: Any) -> Any:
        parameters = super().get_params(context)  # type: ignore[misc]
        for parameter in parameters:
            if getattr(parameter, "is_flag", False):
                parameter.metavar = ""
        return parameters


class _Command(_BareFlags, TyperCommand): ...


class _CommandGroup(_BareFlags, TyperGroup): ...


app = typer.Typer(
    cls=_CommandGroup, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
)
for _module in (train, predict, export, run, compare, reproduce, listing):
    app.command(_module.__name__.rpartition(".")[2], cls=_Command)(_module.command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"pdd-nn {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Tiny, accurate networks and large-scale multi-objective optimization on PyTorch.

    For a table of data, start with `pdd-nn train breast-cancer`. For an optimizer, try `pdd-nn run zdt1`.
    """


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    stderr.print(f"warning: {message}", style="yellow")


def _escape_unencodable() -> None:
    """Windows gives a redirected stream a code page, which lacks most letters. They become \\u0394."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def main(arguments: list[str] | None = None) -> None:
    _escape_unencodable()
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            app(arguments, prog_name="pdd-nn")
        except InputError as error:
            stderr.print(f"error: {error}", style="red")
            sys.exit(2)
