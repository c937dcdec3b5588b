"""Options and output that the commands share."""

import gc
import json
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console

# Without markup, a column called "[bold]" prints as it is.
stdout = Console(markup=False, highlight=False, emoji=False)

INTERRUPTED = 130

Seed = Annotated[int, typer.Option(min=0, help="The same seed gives the same result.")]
Device = Annotated[str, typer.Option(help="Where to compute: auto, cpu, cuda or mps. Only cpu is tested.")]
Compile = Annotated[
    bool,
    typer.Option("--compile", help="Use torch.compile. It pays in long runs with thousands of variables."),
]
DataDir = Annotated[
    Path | None,
    typer.Option(
        "--data",
        envvar="PDD_NN_DATA",
        help="A folder with the paper's four data sets (Table X). Without it, they are downloaded.",
    ),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, for programs.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace results that are already there.")]


def help_panel(title: str) -> Callable[..., Any]:
    """A maker of options that --help lists under this title. It takes their help first."""

    def option(text: str, *names: str, **settings: Any) -> Any:
        return typer.Option(*names, help=text, rich_help_panel=title, **settings)

    return option


@contextmanager
def importing() -> Iterator[None]:
    """For a command's imports. What they make lasts to the end, so the garbage collector can pass it over.

    It would otherwise walk through all of torch several times, during the imports and at exit.
    """
    n_modules, was_enabled = len(sys.modules), gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if len(sys.modules) > n_modules:
            gc.freeze()
        if was_enabled:
            gc.enable()


def print_json(value: Any) -> None:
    """Strict JSON: NaN and infinities become null."""
    print(json.dumps(json.loads(json.dumps(value), parse_constant=lambda _: None), indent=2))
