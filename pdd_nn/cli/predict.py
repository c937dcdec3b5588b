"""`pdd-nn predict`: a saved model's predictions for new rows, as CSV or JSON."""

import csv
import io
import re
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pdd_nn.cli import modelling
from pdd_nn.cli.common import AsJson, DataDir, print_json
from pdd_nn.errors import InputError, PddWarning
from pdd_nn.reports.progress import stderr

if TYPE_CHECKING:
    import pandas as pd

    from pdd_nn.data import Encoder, ReadOptions
    from pdd_nn.models.model import Model

Threshold = Annotated[
    float | None,
    typer.Option(metavar="P", help="Of two classes, predict the second when its probability is at least P."),
]

# What a spreadsheet would run. Numbers, and the bare signs that serve as class labels, are harmless.
_FORMULA = re.compile(r"\s*(?![-+]*$|[-+]?[\d.,]+([eE][-+]?\d+)?$)[-+=@]")
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def command(
    folder: modelling.ModelFolder,
    source: modelling.Source,
    max_weights: modelling.MaxWeights = None,
    threshold: Threshold = None,
    probabilities: Annotated[
        bool, typer.Option("--probabilities", help="Add a column with the probability of each class.")
    ] = False,
    interval: Annotated[
        float | None,
        typer.Option(
            metavar="P",
            help="For a regression, add a prediction interval that holds the true value with probability P.",
        ),
    ] = None,
    carry: Annotated[
        list[str] | None,
        typer.Option(metavar="COL", help="Copy this column, such as an id, to the output. Repeatable."),
    ] = None,
    data: DataDir = None,
    as_json: AsJson = False,
    encoding: modelling.Encoding = None,
    delimiter: modelling.Delimiter = None,
    decimal: modelling.Decimal = None,
    header: modelling.Header = None,
    sheet: modelling.Sheet = None,
    missing: modelling.Missing = None,
) -> None:
    """Print a prediction for each row, as CSV. DATA needs only the columns that the network uses."""
    options = modelling.read_options(encoding, delimiter, decimal, header, sheet, missing)
    model = open_model(folder, max_weights, threshold)
    needed = model.used if interval is None else model.encoder.restrict(model.interval_inputs)
    inputs, carried = read_rows(model, source, data, options, carry or (), needed)

    answers = (
        {"prediction": model.predict(inputs).tolist()}
        if interval is None
        else _with_interval(model, inputs, interval)
    )
    if probabilities:
        shares = model.probabilities(inputs).T.round(6).tolist()
        answers |= {f"p({label})": column for label, column in zip(model.labels, shares, strict=True)}
    for name in answers.keys() & set(carried):
        raise InputError(f"cannot carry column {name!r}, because the output has one of that name")
    columns = carried.fillna("").to_dict("list") | answers
    rows = zip(*columns.values(), strict=True)
    if as_json:
        print_json([dict(zip(columns, row, strict=True)) for row in rows])
        return
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(map(_escaped, columns))
    writer.writerows(map(_escaped, row) for row in rows)


def open_model(folder: Path, max_weights: int | None, threshold: float | None) -> "Model":
    from pdd_nn.models.saved import read_model

    model = read_model(folder)
    if max_weights is not None:
        model = model.select(max_weights=max_weights)
    if threshold is not None:
        model = model.with_threshold(threshold)
        first, second = model.labels
        stderr.print(f"Predicting {second!r} when its probability is at least {threshold:g}, else {first!r}")
    return model


def read_rows(
    model: "Model",
    source: str,
    data: Path | None,
    options: "ReadOptions",
    carry: Sequence[str] = (),
    needed: "Encoder | None" = None,
) -> "tuple[pd.DataFrame, pd.DataFrame]":
    """The columns that are `needed`, by default the chosen network's, and those to carry."""
    from pdd_nn.data.schema import match_columns
    from pdd_nn.data.sources import load_table

    table = load_table(source, [*model.encoder.columns, *carry], data, options)
    return match_columns(table, needed or model.used, model.schema, carry)


def _with_interval(model: "Model", rows: "pd.DataFrame", coverage: float) -> dict[str, list[float]]:
    lower, upper = model.predict_interval(rows, coverage).T.tolist()
    with warnings.catch_warnings(action="ignore", category=PddWarning):  # they have just been given
        return {"prediction": model.predict(rows).tolist(), "lower": lower, "upper": upper}


def _escaped(cell: object) -> object:
    """The cell, changed only if a spreadsheet or a terminal would obey it."""
    if not isinstance(cell, str):
        return cell
    safe = _CONTROL.sub(" ", cell)
    safe = f"'{safe}" if _FORMULA.match(safe) else safe
    if safe != cell:
        warnings.warn(
            "text that a spreadsheet or terminal would run was made harmless. --json gives it exactly.",
            PddWarning,
            stacklevel=1,
        )
    return safe
