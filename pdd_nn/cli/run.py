"""pdd-nn run"""

from __future__ import annotations

import traceback
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pdd_nn.cli.common import (
    INTERRUPTED,
    AsJson,
    DataDir,
    Device,
    Overwrite,
    print_json,
    progress_bar,
    stderr,
    stdout,
)
from pdd_nn.errors import InputError, PddWarning
from pdd_nn.files import check_destination, fresh_folder

if TYPE_CHECKING:
    from pdd_nn.core.problem import Problem


def _problem(text: str, **settings: Any) -> Any:
    return typer.Option(help=text, rich_help_panel="The problem", **settings)


def _function(text: str, *names: str, **settings: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="If file.py:name is a plain function", **settings)


def command(
    name: Annotated[str, typer.Argument(metavar="PROBLEM", help="A benchmark, a data set, or file.py:name.")],
    optimizer: Annotated[str, typer.Option(help="A name, with any parameters: pdd-nsga2:rate=0.4.")] = "auto",
    param: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="A parameter of the optimizer. Repeatable.")
    ] = None,
    pop_size: Annotated[int, typer.Option(help="The population's size.")] = 100,
    max_evals: Annotated[int, typer.Option(help="The budget, which is never exceeded.")] = 25_000,
    max_seconds: Annotated[float | None, typer.Option(help="Also stop after this long.")] = None,
    seed: Annotated[int, typer.Option(help="The same seed gives the same result.")] = 0,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Save the front, its history and a plot here.")
    ] = None,
    overwrite: Overwrite = False,
    checkpoint: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the run here, and resume from it if it exists.")
    ] = None,
    checkpoint_every: Annotated[float, typer.Option(metavar="SECONDS", help="How often to save.")] = 60,
    device: Device = "auto",
    as_json: AsJson = False,
    n_obj: Annotated[int | None, _problem("The number of objectives.")] = None,
    n_var: Annotated[int | None, _problem("The number of variables.")] = None,
    mirror: Annotated[int | None, _problem("Reflect half of the distance variables.", metavar="SEED")] = None,
    hidden: Annotated[int | None, _problem("A network's hidden units.", show_default="20")] = None,
    dtype: Annotated[str | None, _problem("float32 or float64.", show_default="float32")] = None,
    data: DataDir = None,
    lower: Annotated[str | None, _function("One bound for all, or one each.", metavar="A,B")] = None,
    upper: Annotated[str | None, _function("Likewise.", metavar="A,B")] = None,
    constraints: Annotated[
        str | None, _function("A function of the same file that is <= 0 where feasible.", metavar="NAME")
    ] = None,
    numpy: Annotated[bool, _function("It takes NumPy arrays, not tensors.", "--numpy")] = False,
    row_wise: Annotated[bool, _function("It takes one point at a time.", "--row-wise")] = False,
) -> None:
    """Run one optimizer on one problem.

    After Ctrl-C or an exception in the problem, the front so far is saved.
    """
    if out:
        check_destination(out, overwrite=overwrite, folder=True)
    from pdd_nn.catalog import get_optimizer
    from pdd_nn.core.parameters import parse_assignments
    from pdd_nn.optimize import minimize
    from pdd_nn.problems import NetworkProblem, get_problem
    from pdd_nn.reports.run import RunReport

    method = get_optimizer(optimizer, **parse_assignments(param or []))
    common: dict[str, Any] = {"n_obj": n_obj, "n_var": n_var, "dtype": dtype, "device": device}
    if lower or upper or constraints or numpy or row_wise:
        if mirror is not None or hidden is not None:
            raise InputError("--mirror and --hidden do not apply to a function")
        problem = _from_function(name, lower, upper, constraints, numpy=numpy, batched=not row_wise, **common)
    else:
        problem = get_problem(name, mirror=mirror, hidden=hidden, data=data, **common)

    if isinstance(problem, NetworkProblem) and optimizer == "auto":
        warnings.warn("auto makes no exact zeros. Try --optimizer mskea, or `pdd-nn train`.", PddWarning, 1)

    code = 0
    try:
        with progress_bar(method.label(), max_evals) as show:
            result = minimize(
                problem,
                method,
                pop_size=pop_size,
                max_evals=max_evals,
                max_seconds=max_seconds,
                seed=seed,
                track=[problem.metric] if out and problem.pareto_front() is not None else [],
                callback=lambda search: show(search.n_evals),
                checkpoint=checkpoint,
                checkpoint_every=checkpoint_every,
            )
    except (Exception, KeyboardInterrupt) as error:
        if not hasattr(error, "result") or not error.result.n_evals:
            raise
        result, code = error.result, _announce(error)
        out = out or fresh_folder(problem.name)

    report = RunReport(problem, method, result, pop_size, max_evals)
    if as_json:
        print_json(report.record())
    else:
        report.show(stdout)
    if out:
        report.save(out)
        stderr.print(f"Saved {'the front so far ' * bool(code)}in {out}")
    raise typer.Exit(code)


def _announce(error: BaseException) -> int:
    """Say what ended the run, and return the exit status for it."""
    if isinstance(error, KeyboardInterrupt):
        stderr.print("Interrupted.", style="yellow")
        return INTERRUPTED
    if isinstance(error, InputError):
        stderr.print(f"error: {error}", style="red")
        return 2
    traceback.print_exception(error)
    return 1


def _from_function(
    spec: str, lower: str | None, upper: str | None, constraints: str | None, **settings: Any
) -> Problem:
    from pdd_nn.problems import FunctionProblem
    from pdd_nn.problems.user_file import load_object, names_a_file

    if not names_a_file(spec):
        raise InputError(f"bounds and the like describe a function, given as file.py:name, not {spec}")
    if lower is None or upper is None or settings["n_obj"] is None:
        raise InputError("a plain function needs --lower, --upper and --n-obj")
    limits = constraints and load_object(f"{spec.rpartition(':')[0]}:{constraints}")
    bounds = _bounds("--lower", lower), _bounds("--upper", upper)
    return FunctionProblem(load_object(spec), *bounds, constraints=limits or None, **settings)


def _bounds(option: str, text: str) -> float | list[float]:
    try:
        values = [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"{option} takes a number, or numbers with commas between, not {text!r}") from None
    return values if len(values) > 1 else values[0]
