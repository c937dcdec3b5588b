"""The options that `train`, `predict` and `export` share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from pdd_nn.data import ReadOptions

READING = "Reading a file (detected by default)"

Source = Annotated[
    str,
    typer.Argument(
        metavar="DATA",
        help="A file, a name from `pdd-nn list datasets`, or uci:ID for a set of the UCI repository. A file "
        "may be CSV, TSV, .data, ARFF, KEEL, LIBSVM, JSON lines, a spreadsheet, Parquet or Arrow (Feather), "
        "also in a zip or gz.",
    ),
]
ModelFolder = Annotated[Path, typer.Argument(metavar="DIR", help="A folder that `pdd-nn train` wrote.")]
MaxWeights = Annotated[
    int | None,
    typer.Option(
        min=0,
        help="Use the best network with at most this many non-zero weights and biases.",
        show_default="the one that train chose",
    ),
]
Encoding = Annotated[
    str | None, typer.Option(help="The text's encoding, such as utf-8 or cp1252.", rich_help_panel=READING)
]
Delimiter = Annotated[
    str | None,
    typer.Option(
        help="What separates the columns: a character, or the word tab or space.", rich_help_panel=READING
    ),
]
Decimal = Annotated[
    str | None, typer.Option(help="The decimal mark: a point (.) or a comma (,).", rich_help_panel=READING)
]
Header = Annotated[
    int | None,
    typer.Option(metavar="LINE", help="The line with the column names; 0 for none.", rich_help_panel=READING),
]
Sheet = Annotated[str | None, typer.Option(help="The sheet of a workbook.", rich_help_panel=READING)]
Missing = Annotated[
    list[str] | None,
    typer.Option(
        metavar="VALUE",
        help="A code for a missing value, such as -200, or age=99 for one column. Repeatable.",
        rich_help_panel=READING,
    ),
]


def read_options(
    encoding: Encoding,
    delimiter: Delimiter,
    decimal: Decimal,
    header: Header,
    sheet: Sheet,
    missing: Missing = None,
) -> "ReadOptions":
    from pdd_nn.data import ReadOptions

    return ReadOptions(
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
        header=header,
        sheet=sheet,
        missing=missing or (),
    )
