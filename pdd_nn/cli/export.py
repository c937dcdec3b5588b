"""`pdd-nn export`: a saved model's network as Python, ONNX or C."""

from pathlib import Path
from typing import Annotated

import typer

from pdd_nn.cli import modelling
from pdd_nn.cli.common import DataDir, Overwrite
from pdd_nn.cli.predict import Threshold, open_model, read_rows
from pdd_nn.errors import InputError, unknown
from pdd_nn.files import check_destination, write_atomically
from pdd_nn.reports.progress import stderr

SUFFIXES = {"python": ".py", "onnx": ".onnx", "c": ".h"}
C = "A C header"


def command(
    folder: modelling.ModelFolder,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The file to write.", show_default="DIR/network.py, .onnx or .h"),
    ] = None,
    kind: Annotated[
        str | None,
        typer.Option(
            "--format",
            help="The format: python, onnx or c.",
            show_default="by --out or the C options, else python",
        ),
    ] = None,
    max_weights: modelling.MaxWeights = None,
    threshold: Threshold = None,
    overwrite: Overwrite = False,
    name: Annotated[
        str | None,
        typer.Option(
            help="The prefix of the header's identifiers.", show_default="network", rich_help_panel=C
        ),
    ] = None,
    integer: Annotated[
        bool,
        typer.Option(
            "--integer", help="Quantize the network, for a chip with no floating point.", rich_help_panel=C
        ),
    ] = False,
    prefer: Annotated[
        str,
        typer.Option(
            metavar="flash|speed",
            help="Whether --integer writes the smallest code or faster code. The answers are the same.",
            rich_help_panel=C,
        ),
    ] = "flash",
    check: Annotated[
        str | None,
        typer.Option(
            metavar="DATA", help="Rows on which to compare --integer with the model.", rich_help_panel=C
        ),
    ] = None,
    data: DataDir = None,
    encoding: modelling.Encoding = None,
    delimiter: modelling.Delimiter = None,
    decimal: modelling.Decimal = None,
    header: modelling.Header = None,
    sheet: modelling.Sheet = None,
) -> None:
    """Write one network, with its preprocessing, as dependency-free Python or C, or as ONNX."""
    for_c = integer or name is not None
    kind = _format(kind, out) or ("c" if for_c else "python")
    if for_c and kind != "c":
        raise InputError(f"--integer and --name are for a C header, not for {kind}. End --out in .h.")
    if check is not None and not integer:
        raise InputError("--check goes with --integer")
    if prefer != "flash" and not integer:
        raise InputError("--prefer goes with --integer")

    from pdd_nn.data.table import some
    from pdd_nn.models.export import exported
    from pdd_nn.models.export.c import to_c

    model = open_model(folder, max_weights, threshold)
    out = out or (folder if folder.is_dir() else folder.parent) / f"network{SUFFIXES[kind]}"
    check_destination(out, overwrite=overwrite, folder=False)
    rows = None
    if check is not None:
        options = modelling.read_options(encoding, delimiter, decimal, header, sheet)
        rows, _ = read_rows(model, check, data, options)
    in_c = to_c(model, name, integer, rows, prefer) if kind == "c" else None
    content = in_c.source.encode() if in_c else exported(model, kind)
    if in_c and rows is not None:
        stderr.print(
            f"The integer header agrees with the model on {in_c.agreement:.2%} of {len(rows):,} rows"
        )
    try:
        write_atomically(out, content)
    except OSError as error:
        raise InputError(f"cannot write {out}: {error.strerror}") from error
    columns = some(model.used.columns, 8) or "no column"
    stderr.print(f"Exported a network of size {model.network.n_weights:,}, which reads {columns}")
    if in_c:
        stderr.print(in_c.footprint.described())
    if integer:
        advice = "" if check else " To see how often it agrees with the model, add --check DATA."
        stderr.print(f"The header states each column's unit.{advice}")
    print(out)


def _format(stated: str | None, out: Path | None) -> str | None:
    by_suffix = {suffix: kind for kind, suffix in SUFFIXES.items()}.get(out.suffix.lower()) if out else None
    if stated is None:
        if out and not by_suffix:
            raise InputError(
                f"cannot tell the format from {out.name}. End it in .py, .onnx or .h, or give --format."
            )
        return by_suffix
    if stated not in SUFFIXES:
        raise unknown("format", stated, SUFFIXES)
    if out and by_suffix not in (None, stated):
        raise InputError(f"--format {stated} does not go with the name {out.name}")
    return stated
