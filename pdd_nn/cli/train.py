"""pdd-nn train"""

from __future__ import annotations

import re
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from threading import Event
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pdd_nn.cli import modelling
from pdd_nn.cli.common import (
    INTERRUPTED,
    AsJson,
    DataDir,
    Device,
    Overwrite,
    Seed,
    print_json,
    progress_bar,
    stderr,
    stdout,
)
from pdd_nn.cli.hints import open_line, shell_line
from pdd_nn.errors import InputError, unknown
from pdd_nn.files import RUNS, check_destination, fresh_folder

if TYPE_CHECKING:
    from pdd_nn.training import Progress, SparseNetClassifier
    from pdd_nn.training.assessment import Split


def _search(text: str, **settings: Any) -> Any:
    return typer.Option(help=text, rich_help_panel="The search", **settings)


def _columns(text: str) -> Any:
    return typer.Option(metavar="COL", help=f"{text} Repeatable.", rich_help_panel=modelling.READING)


def command(
    source: modelling.Source,
    target: Annotated[
        str | None,
        typer.Option(
            metavar="COL", help="The column to predict.", show_default="target, label, class or the last"
        ),
    ] = None,
    seed: Seed = 0,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to save.", show_default="a new folder in runs/")
    ] = None,
    overwrite: Overwrite = False,
    test_fraction: Annotated[
        float, typer.Option(help="The share of each class held out for the test.")
    ] = 0.25,
    data: DataDir = None,
    as_json: AsJson = False,
    protocol: Annotated[str, _search("default, or paper for the paper's search.")] = "default",
    optimizer: Annotated[str | None, _search("Any name from `pdd-nn list`.")] = None,
    hidden: Annotated[str | None, _search("Most units per hidden layer: 32, or 16,8, or 0 for none.")] = None,
    activation: Annotated[str | None, _search("tanh, relu or elu.")] = None,
    max_weights: Annotated[int | None, _search("The largest network to look for.")] = None,
    class_weight: Annotated[str | None, _search("balanced, or weights such as yes=5,no=1.")] = None,
    max_seconds: Annotated[float | None, _search("End the search after this long.")] = None,
    max_evals: Annotated[int | None, _search("End the search after this many networks.")] = None,
    pop_size: Annotated[int | None, _search("The population's size.")] = None,
    device: Device = "auto",
    drop: Annotated[list[str] | None, _columns("Leave this column out.")] = None,
    keep: Annotated[list[str] | None, _columns("Keep this column, though it looks useless.")] = None,
    categorical: Annotated[list[str] | None, _columns("Read this column as categories.")] = None,
    encoding: modelling.Encoding = None,
    delimiter: modelling.Delimiter = None,
    decimal: modelling.Decimal = None,
    header: modelling.Header = None,
    sheet: modelling.Sheet = None,
) -> None:
    """Find the best network of every size for a table, and save them with a report.

    Ctrl-C ends the search early, and saves the best networks so far.
    """
    from pdd_nn.data import ReadOptions, load_dataset

    check_destination(out or RUNS, overwrite=overwrite or out is None, folder=True)
    layers = _layers(hidden)
    dataset = load_dataset(
        source,
        target=target,
        data_dir=data,
        drop=drop or (),
        keep=keep or (),
        categorical=categorical or (),
        options=ReadOptions(
            encoding=encoding, delimiter=delimiter, decimal=decimal, header=header, sheet=sheet
        ),
    )

    # Only now, so that a fault in the file is reported without the wait for torch.
    from pdd_nn.data.matching import Schema
    from pdd_nn.reports.model.html import PAGE, write_model_reports
    from pdd_nn.reports.model.terminal import as_record, print_front, print_understood
    from pdd_nn.training import SparseNetClassifier, save_model
    from pdd_nn.training.assessment import Split, assess, baselines

    split = Split.stratified(dataset, test_fraction, seed)
    classifier = SparseNetClassifier(
        protocol=protocol,
        optimizer=optimizer,
        hidden=layers,
        activation=activation,
        class_weight=_class_weight(class_weight, dataset.labels.unique().tolist()),
        max_seconds=max_seconds,
        max_evals=max_evals,
        pop_size=pop_size,
        device=device,
        random_state=seed,
    )
    if max_weights is not None:
        classifier.set_params(max_weights=max_weights)
    print_understood(split, stderr if as_json else stdout)

    with _gentle_interrupt() as interrupted:
        _fit(classifier, split, interrupted)
        assessment = assess(classifier, split)
        try:
            folder = out or fresh_folder(source)
            save_model(classifier, folder, overwrite=overwrite, schema=Schema.of(dataset))
            others = baselines(classifier, split)
            write_model_reports(folder, assessment, others)
        except OSError as error:
            raise InputError(f"cannot save in {out or RUNS}: {error.strerror or error}") from error

    if as_json:
        print_json({"folder": str(folder), **as_record(assessment, others)})
    else:
        print_front(assessment, others, stdout)
        _print_next_steps(folder, folder / PAGE, source)
    if interrupted.is_set():
        stderr.print(f"Interrupted. The best networks so far are saved in {folder}.", style="yellow")
        raise typer.Exit(INTERRUPTED)


def _layers(text: str | None) -> tuple[int, ...] | None:
    if text is None:
        return None
    if not re.fullmatch(r" *[0-9]{1,9}( *, *[0-9]{1,9})* *", text):
        raise InputError(f"--hidden takes the units of each layer, such as 32 or 16,8, not {text!r}")
    layers = tuple(map(int, text.split(",")))
    return () if layers == (0,) else layers


def _class_weight(text: str | None, classes: list[Any]) -> str | dict[Any, float] | None:
    if text is None or text == "balanced":
        return text
    labels = {str(label): label for label in classes}
    pair = r"(.+?)=\s*([0-9]*\.?[0-9]+)\s*(?:,|$)"  # a label may hold "=" or ",", as "<=50K" does
    if re.sub(pair, "", text) or not text:
        raise InputError(f"--class-weight takes balanced, or weights such as yes=5,no=1, not {text!r}")
    weights = {name.strip(): float(weight) for name, weight in re.findall(pair, text)}
    for name in weights.keys() - labels.keys():
        raise unknown("class", name, labels)
    return {labels[name]: weight for name, weight in weights.items()}


@contextmanager
def _gentle_interrupt() -> Iterator[Event]:
    """The first Ctrl-C only sets the event, so that no step is lost halfway. A second one interrupts."""
    interrupted = Event()

    def note(*_: object) -> None:
        interrupted.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    before = signal.signal(signal.SIGINT, note)
    try:
        yield interrupted
    finally:
        signal.signal(signal.SIGINT, before)


def _fit(classifier: SparseNetClassifier, split: Split, interrupted: Event) -> None:
    with progress_bar("searching (%)", 100) as show:

        def report(progress: Progress) -> bool:
            show(round(100 * progress.share))
            return interrupted.is_set()

        try:
            classifier.fit(*split.training(), progress=report)
        except KeyboardInterrupt:
            interrupted.set()
            if not classifier.__sklearn_is_fitted__():
                stderr.print("Interrupted before there was a network to save.", style="yellow")
                raise typer.Exit(INTERRUPTED) from None
    stderr.print()


def _print_next_steps(folder: Path, page: Path, source: str) -> None:
    from pdd_nn.reports.document import printable

    stdout.print(printable(f"Saved in {folder}"), style="bold", soft_wrap=True)
    for step in (
        open_line(page),
        shell_line("pdd-nn", "predict", folder, source),
        shell_line("pdd-nn", "export", folder, "--out", "network.py"),
    ):
        stdout.print(f"  {printable(step)}", soft_wrap=True)
