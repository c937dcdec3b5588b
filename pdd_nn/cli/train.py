"""pdd-nn train"""

from __future__ import annotations

import re
import signal
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from threading import Event
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

from pdd_nn.cli import modelling
from pdd_nn.cli.common import (
    INTERRUPTED,
    AsJson,
    DataDir,
    Device,
    Overwrite,
    Seed,
    help_panel,
    importing,
    print_json,
    stdout,
)
from pdd_nn.cli.hints import open_line, shell_line
from pdd_nn.errors import InputError, MissingCodeWarning, unknown
from pdd_nn.files import RUNS, check_destination, fresh_folder
from pdd_nn.reports.progress import progress_bar, stderr

if TYPE_CHECKING:
    from pdd_nn.data.dataset import Task
    from pdd_nn.evaluation import Split
    from pdd_nn.training import Progress
    from pdd_nn.training.estimators.base import SparseNet

_TEST_FRACTION = 0.25
_search = help_panel("The search")


def _test(metavar: str, text: str, **settings: Any) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="The test", **settings)


def _columns(text: str) -> Any:
    return typer.Option(metavar="COL", help=f"{text} Repeatable.", rich_help_panel=modelling.READING)


def command(
    source: modelling.Source,
    target: Annotated[
        str | None,
        typer.Option(metavar="COL", help="The column to predict.", show_default="inferred"),
    ] = None,
    task: Annotated[
        str | None,
        typer.Option(help="Whether to classify or regress.", show_default="by the target's values"),
    ] = None,
    weight: Annotated[
        str | None,
        typer.Option(metavar="COL", help="The column of sample weights, for the loss and the scores."),
    ] = None,
    outliers: Annotated[
        str | None,
        typer.Option(
            help="For a continuous target: auto leaves out codes and typing errors, keep leaves out nothing, "
            "and LOW,HIGH gives the range of true values, such as 0,100 or 0,inf.",
            show_default="auto",
        ),
    ] = None,
    seed: Seed = 0,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="The folder for the model and its report.",
            show_default="a new folder in runs/",
        ),
    ] = None,
    overwrite: Overwrite = False,
    data: DataDir = None,
    as_json: AsJson = False,
    test_fraction: Annotated[
        float | None,
        _test("F", "The share of the rows to hold out for the test.", show_default=str(_TEST_FRACTION)),
    ] = None,
    group: Annotated[
        str | None,
        _test(
            "COL", "Keep rows that share this column's value, such as a patient, on one side of each split."
        ),
    ] = None,
    time: Annotated[
        str | None, _test("COL", "Test on the latest rows, by this column of dates or numbers.")
    ] = None,
    test: Annotated[str | None, _test("FILE", "Test on this file, and learn from all of DATA.")] = None,
    protocol: Annotated[
        str, _search("How to train: default, or paper for the search of the PDD paper.")
    ] = "default",
    optimizer: Annotated[
        str | None,
        _search("The optimizer for the small networks: a name from `pdd-nn list`.", show_default="rewire"),
    ] = None,
    hidden: Annotated[
        str | None,
        _search("The most units in each hidden layer: 32, or 16,8 for two layers, or 0 for a linear model."),
    ] = None,
    activation: Annotated[str | None, _search("The activation function: tanh, relu or elu.")] = None,
    max_weights: Annotated[
        int | None, _search("The largest network to look for, in non-zero weights and biases.")
    ] = None,
    max_columns: Annotated[int | None, _search("The most columns that a network may read.", min=1)] = None,
    class_weight: Annotated[
        str | None, _search("For imbalanced classes: balanced, or weights such as yes=5,no=1.")
    ] = None,
    max_seconds: Annotated[float | None, _search("End the search after about this many seconds.")] = None,
    max_evals: Annotated[
        int | None, _search("How many small networks to try. Under 400, the other stages shorten too.")
    ] = None,
    pop_size: Annotated[int | None, _search("The population size in the search for small networks.")] = None,
    device: Device = "auto",
    drop: Annotated[list[str] | None, _columns("Leave this column out.")] = None,
    keep: Annotated[list[str] | None, _columns("Keep this column, though it looks useless.")] = None,
    categorical: Annotated[list[str] | None, _columns("Read this column as categories.")] = None,
    encoding: modelling.Encoding = None,
    delimiter: modelling.Delimiter = None,
    decimal: modelling.Decimal = None,
    header: modelling.Header = None,
    sheet: modelling.Sheet = None,
    missing: modelling.Missing = None,
) -> None:
    """Find the best network of every size for a table, and save them with a report.

    The target may hold classes or continuous values.

    Ctrl-C ends the search early, and saves the best networks so far.
    """
    with importing():
        from pdd_nn.data import Schema, load_dataset, load_test_set
        from pdd_nn.data.table import folded

    check_destination(out or RUNS, overwrite=overwrite or out is None, folder=True)
    if test is not None and test_fraction is not None:
        raise InputError("--test gives the test rows, so --test-fraction does not go with it")
    layers, rule = _layers(hidden), _outliers(outliers)
    options = modelling.read_options(encoding, delimiter, decimal, header, sheet, missing)
    dataset = load_dataset(
        source,
        target=target,
        task=cast("Task | None", task),
        group=group,
        time=time,
        weight=weight,
        data_dir=data,
        drop=drop or (),
        keep=keep or (),
        categorical=categorical or (),
        options=options,
    )
    if dataset.task == "regress" and (class_weight is not None or protocol != "default"):
        option = f"--protocol {protocol}" if class_weight is None else "--class-weight"
        raise InputError(
            f"{option} needs classes, and {dataset.target!r} is read as a continuous target. "
            f"If it holds classes, give --task classify."
        )
    if dataset.task == "classify" and rule is not None:
        raise InputError(
            f"--outliers needs a continuous target, and {dataset.target!r} is read as classes. "
            f"If it holds quantities, give --task regress."
        )
    if dataset.task == "regress" and folded(dataset.target) in map(folded, keep or ()):
        rule = rule or "keep"  # --keep says that a column's odd numbers are real
    test_set = None if test is None else load_test_set(test, dataset, data_dir=data, options=options)

    # Only now, so that a fault in the file is reported without the wait for torch.
    with importing():
        from pdd_nn.evaluation import Split, assess
        from pdd_nn.reports.model.html import PAGE, write_model_reports
        from pdd_nn.reports.model.record import as_record
        from pdd_nn.reports.model.terminal import print_front, print_understood
        from pdd_nn.training import SparseNetClassifier, SparseNetRegressor, save_model

    if test_set is None:
        split = Split.stratified(dataset, _TEST_FRACTION if test_fraction is None else test_fraction, seed)
    else:
        split = Split.given(dataset, test_set)
    settings = {
        "protocol": None if protocol == "default" else protocol,
        "optimizer": optimizer,
        "hidden": layers,
        "activation": activation,
        "max_weights": max_weights,
        "max_columns": max_columns,
        "class_weight": _class_weight(class_weight, split),
        "outliers": rule,
        "max_seconds": max_seconds,
        "max_evals": max_evals,
        "pop_size": pop_size,
    }
    estimator = (SparseNetRegressor if dataset.task == "regress" else SparseNetClassifier)(
        device=device, n_jobs=-1, random_state=seed
    )
    estimator.set_params(**{name: value for name, value in settings.items() if value is not None})
    print_understood(split, stderr if as_json else stdout)

    with _gentle_interrupt() as interrupted:
        _fit(estimator, split, interrupted)
        assessment = assess(estimator, split)
        try:
            folder = out or fresh_folder(source)
            save_model(estimator, folder, overwrite=overwrite, schema=Schema.of(split.learned()))
            write_model_reports(folder, assessment)
        except OSError as error:
            raise InputError(f"cannot save in {out or RUNS}: {error.strerror or error}") from error

    if as_json:
        print_json({"folder": str(folder), **as_record(assessment)})
    else:
        print_front(assessment, stdout)
        _print_next_steps(folder, folder / PAGE, test or source)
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


def _outliers(text: str | None) -> str | tuple[float, float] | None:
    if text in (None, "auto", "keep"):
        return text
    with suppress(ValueError):
        low, high = map(float, str(text).split(","))
        if low < high:
            return low, high
    raise InputError(f"--outliers takes auto, keep, or a range such as 0,100 or 0,inf, not {text!r}")


def _class_weight(text: str | None, split: Split) -> str | dict[Any, float] | None:
    if text is None or text == "balanced":
        return text
    labels = {str(label): label for label in split.training()[1].unique().tolist()}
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


def _fit(estimator: SparseNet, split: Split, interrupted: Event) -> None:
    rows = split.learned()
    # The reader has warned of missing-value codes, with the command line's remedy.
    warnings.simplefilter("ignore", MissingCodeWarning)
    with progress_bar("searching (%)", 100) as show:

        def report(progress: Progress) -> bool:
            show(round(100 * progress.share))
            return interrupted.is_set()

        try:
            estimator.fit(
                rows.features,
                rows.labels,
                rows.weights,
                groups=rows.groups,
                times=rows.times,
                progress=report,
            )
        except KeyboardInterrupt:
            interrupted.set()
            if not estimator.__sklearn_is_fitted__():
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
        shell_line("pdd-nn", "export", folder, "--out", "network.h"),
    ):
        stdout.print(f"  {printable(step)}", soft_wrap=True)
