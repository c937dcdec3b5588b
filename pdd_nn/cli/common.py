"""Options and output that the commands share."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

# Without markup, a column called "[bold]" prints as it is.
stdout = Console(markup=False, highlight=False, emoji=False)
stderr = Console(markup=False, highlight=False, emoji=False, stderr=True, soft_wrap=True)

INTERRUPTED = 130

Seed = Annotated[int, typer.Option(min=0, help="The same seed gives the same result.")]
Device = Annotated[str, typer.Option(help="auto, cpu, cuda or mps.")]
DataDir = Annotated[
    Path | None,
    typer.Option("--data", envvar="PDD_NN_DATA", help="A folder with the data sets of Table X."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, for programs.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace results that are already there.")]


def print_json(value: Any) -> None:
    """Strict JSON: NaN and infinities become null."""
    print(json.dumps(json.loads(json.dumps(value), parse_constant=lambda _: None), indent=2))


@contextmanager
def progress_bar(label: str, total: int) -> Iterator[Callable[[int], None]]:
    """A bar with the time left, on standard error. Yields a function that takes the amount done."""
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn())
    bar = Progress(*columns, TimeRemainingColumn(), console=stderr, refresh_per_second=4)
    task = bar.add_task(label, total=total)

    def show(done: int) -> None:
        bar.update(task, completed=done)
        if not bar.live.is_started:  # only now, so that a refusal at the start stands alone
            bar.start()

    try:
        yield show
    finally:
        if bar.live.is_started:
            bar.stop()
