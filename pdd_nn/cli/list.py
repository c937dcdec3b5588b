"""pdd-nn list"""

from typing import Annotated, Any

import typer
from rich.table import Table

from pdd_nn.cli.common import AsJson, print_json, stdout
from pdd_nn.errors import unknown

CatalogEntry = dict[str, Any]


def command(
    what: Annotated[
        str | None,
        typer.Argument(
            help="What to list: optimizers, frameworks, pymoo, problems or datasets.", show_default="all"
        ),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """List the optimizers, problems and data sets, with their parameters."""
    sections = {
        "optimizers": _optimizers,
        "frameworks": _frameworks,
        "pymoo": _pymoo,
        "problems": _problems,
        "datasets": _datasets,
    }
    if what is not None and what not in sections:
        raise unknown("section", what, sections)
    listing = {title: entries() for title, entries in sections.items() if what in (None, title)}
    if as_json:
        print_json(listing)
        return
    for title, entries in listing.items():
        table = Table.grid(padding=(0, 2))
        table.add_column(style="bold", max_width=24)
        for entry in entries:
            table.add_row(", ".join(entry["names"]), entry["summary"])
            for name, parameter in entry["parameters"].items():
                default = str(parameter["default"]).lower()
                table.add_row("", f"{name}={default}: {parameter['doc']}", style="dim")
        stdout.print(title.upper(), table, "", sep="\n")


def _entry(names: list[str], summary: str | None, **parameters: tuple[object, str]) -> CatalogEntry:
    described = {name: {"default": default, "doc": doc} for name, (default, doc) in parameters.items()}
    return {"names": names, "summary": (summary or "").partition("\n")[0], "parameters": described}


def _parameters(kind: type) -> dict[str, tuple[object, str]]:
    from pdd_nn.core.parameters import parameter_fields

    def doc(rules: Any) -> str:
        return rules["doc"] + (f" ({', '.join(rules['choices'])})" if rules["choices"] else "")

    return {spec.name: (spec.default, doc(spec.metadata)) for spec in parameter_fields(kind)}


def _optimizers() -> list[CatalogEntry]:
    from pdd_nn.optimizers import OPTIMIZERS

    return [_entry([name], kind.__doc__, **_parameters(kind)) for name, kind in OPTIMIZERS.items()]


def _frameworks() -> list[CatalogEntry]:
    from pdd_nn.frameworks import FRAMEWORKS
    from pdd_nn.optimizers import OPTIMIZERS

    return [
        _entry([f"{name}-{inner}" for inner in kind.wraps or OPTIMIZERS], kind.__doc__, **_parameters(kind))
        for name, kind in FRAMEWORKS.items()
    ]


def _pymoo() -> list[CatalogEntry]:
    from pdd_nn.optimizers.pymoo.named import ALGORITHMS

    return [
        _entry([f"pymoo:{name}"], entry.summary + " It needs numba." * entry.needs_numba)
        for name, entry in ALGORITHMS.items()
    ]


def _problems() -> list[CatalogEntry]:
    from pdd_nn.problems import BENCHMARKS, get_problem

    entries = []
    for suite in dict.fromkeys(suite for suite, _ in BENCHMARKS.values()):
        names = [name for name, (kind, _) in BENCHMARKS.items() if kind is suite]
        sizes = "/".join(dict.fromkeys(str(get_problem(name).n_var) for name in names))
        entries.append(
            _entry(
                names,
                suite.__doc__,
                n_obj=(suite.default_n_obj, "objectives"),
                n_var=(sizes, "variables"),
                mirror=(None, "a seed that picks half of the distance variables to reflect"),
            )
        )
    on_data = _entry(
        ["any data set"],
        "The paper's network-training problem, or feature selection.",
        task=("network", "network or features"),
        hidden=(20, "a network's hidden units"),
    )
    return [*entries, on_data, _entry(["file.py:name"], "Your own function, Problem or pymoo problem.")]


def _datasets() -> list[CatalogEntry]:
    from pdd_nn.data import DATASETS

    named = [_entry([name], dataset.summary) for name, dataset in DATASETS.items()]
    return [*named, _entry(["uci:ID"], "A set from the UCI repository, downloaded once.")]
