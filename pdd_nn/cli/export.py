"""pdd-nn export"""

from pathlib import Path
from typing import Annotated

import typer

from pdd_nn.cli import modelling
from pdd_nn.cli.common import Overwrite, stderr
from pdd_nn.errors import InputError, unknown
from pdd_nn.files import check_destination, write_atomically

SUFFIXES = {"python": ".py", "onnx": ".onnx"}


def command(
    folder: modelling.ModelFolder,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Where to write.", show_default="DIR/network.py or .onnx"),
    ] = None,
    kind: Annotated[
        str | None, typer.Option("--format", help="python or onnx.", show_default="by --out, else python")
    ] = None,
    max_weights: modelling.MaxWeights = None,
    overwrite: Overwrite = False,
) -> None:
    """Write one network, with its preprocessing, as dependency-free Python or as ONNX."""
    kind = _format(kind, out)

    from pdd_nn.models.export import exported
    from pdd_nn.models.saved import read_model

    model = read_model(folder)
    if max_weights is not None:
        model = model.select(max_weights=max_weights)
    out = out or (folder if folder.is_dir() else folder.parent) / f"network{SUFFIXES[kind]}"
    check_destination(out, overwrite=overwrite, folder=False)
    try:
        write_atomically(out, exported(model, kind))
    except OSError as error:
        raise InputError(f"cannot write {out}: {error.strerror}") from error
    columns = ", ".join(map(repr, model.used.columns)) or "no column"
    stderr.print(f"Exported a network of size {model.network.n_weights:,}, which reads {columns}")
    print(out)


def _format(stated: str | None, out: Path | None) -> str:
    by_suffix = {suffix: kind for kind, suffix in SUFFIXES.items()}.get(out.suffix.lower()) if out else None
    if stated is None:
        if out and not by_suffix:
            raise InputError(
                f"cannot tell the format from {out.name}. End it in .py or .onnx, or give --format."
            )
        return by_suffix or "python"
    if stated not in SUFFIXES:
        raise unknown("format", stated, SUFFIXES)
    if out and by_suffix not in (None, stated):
        raise InputError(f"--format {stated} does not go with the name {out.name}")
    return stated
