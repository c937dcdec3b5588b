"""Standard error, and the progress bar on it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

# Without markup, a column called "[bold]" prints as it is.
stderr = Console(markup=False, highlight=False, emoji=False, stderr=True, soft_wrap=True)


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
