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
        help="A name from `pdd-nn list`, uci:ID, or a file: CSV, TSV, .data, ARFF, KEEL, LIBSVM, JSON lines, "
        "a spreadsheet, Parquet or Arrow (Feather), also in a zip or gz.",
    ),
]
ModelFolder = Annotated[Path, typer.Argument(metavar="DIR", help="A folder that `pdd-nn train` wrote.")]
MaxWeights = Annotated[
    int | None,
    typer.Option(min=0, help="Use the best network of at most this size.", show_default="the chosen network"),
]
Encoding = Annotated[str | None, typer.Option(help="Such as utf-8 or cp1252.", rich_help_panel=READING)]
Delimiter = Annotated[str | None, typer.Option(help="A character, tab or space.", rich_help_panel=READING)]
Decimal = Annotated[str | None, typer.Option(help="The decimal mark: . or ,", rich_help_panel=READING)]
Header = Annotated[
    int | None,
    typer.Option(metavar="LINE", help="The line with the column names; 0 for none.", rich_help_panel=READING),
]
Sheet = Annotated[str | None, typer.Option(help="The sheet of a workbook.", rich_help_panel=READING)]
Missing = Annotated[
    list[str] | None,
    typer.Option(
        metavar="VALUE",
        help="Read this value as missing, such as -200, or age=99 for one column. Repeatable.",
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
