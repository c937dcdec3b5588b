"""pdd-nn run"""

from __future__ import annotations

import traceback
import warnings
from pathlib import Path
from tempfile import mkdtemp
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pdd_nn.cli.common import (
    INTERRUPTED,
    AsJson,
    Compile,
    DataDir,
    Device,
    Overwrite,
    help_panel,
    importing,
    print_json,
    stdout,
)
from pdd_nn.errors import InputError, PddWarning
from pdd_nn.files import check_destination, fresh_folder
from pdd_nn.reports.progress import progress_bar, stderr

if TYPE_CHECKING:
    from pdd_nn.core.problem import Problem
    from pdd_nn.reports.run import RunReport


Patience = Annotated[
    int | None,
    typer.Option(metavar="EVALS", help="Stop early when this many evaluations have not improved the front."),
]
Initial = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Start from these points: a CSV file, such as a front.csv."),
]


_problem = help_panel("The problem")
_function = help_panel("If file.py:name is a plain function")


def command(
    name: Annotated[
        str,
        typer.Argument(
            metavar="PROBLEM",
            help="A name from `pdd-nn list`, a data file, or your own problem as file.py:name.",
        ),
    ],
    optimizer: Annotated[
        str,
        typer.Option(
            help="A name from `pdd-nn list`, with any parameters, such as pdd-nsga2:rate=0.4 or pymoo:moead."
        ),
    ] = "auto",
    param: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="A parameter of the optimizer. Repeatable.")
    ] = None,
    pop_size: Annotated[int | None, typer.Option(help="The population size.", show_default="100")] = None,
    max_evals: Annotated[
        int, typer.Option(help="The budget of evaluations, which is never exceeded.")
    ] = 25_000,
    max_seconds: Annotated[float | None, typer.Option(help="Also stop after this many seconds.")] = None,
    patience: Patience = None,
    initial: Initial = None,
    pick: Annotated[
        str | None,
        typer.Option(
            metavar="A,B",
            help="Pick one solution of the front by these weights, one for each objective.",
            show_default="the knee",
        ),
    ] = None,
    seed: Annotated[int, typer.Option(help="The same seed gives the same result.")] = 0,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Save the front, its history and a plot here.")
    ] = None,
    overwrite: Overwrite = False,
    checkpoint: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the run here, and resume from it if it exists.")
    ] = None,
    checkpoint_every: Annotated[
        float, typer.Option(metavar="SECONDS", help="How often to save the checkpoint.")
    ] = 60,
    trust_checkpoint: Annotated[
        bool, typer.Option("--trust-checkpoint", help="Resume even if the problem's code has changed.")
    ] = False,
    device: Device = "auto",
    compile: Compile = False,
    as_json: AsJson = False,
    n_obj: Annotated[int | None, _problem("The number of objectives.")] = None,
    n_var: Annotated[int | None, _problem("The number of variables.")] = None,
    mirror: Annotated[
        int | None,
        _problem("Move a benchmark's optimum, by reflecting half of its distance variables.", metavar="SEED"),
    ] = None,
    hidden: Annotated[
        int | None, _problem("On data, the network's number of hidden units.", show_default="20")
    ] = None,
    task: Annotated[
        str | None,
        _problem(
            "On data: network to train a network, or features to select columns.", show_default="network"
        ),
    ] = None,
    target: Annotated[str | None, _problem("The column to predict, in a data file.")] = None,
    split: Annotated[
        int | None, _problem("On data, draw the held-out rows with this seed.", metavar="SEED")
    ] = None,
    dtype: Annotated[
        str | None, _problem("The precision: float32 or float64.", show_default="float32")
    ] = None,
    data: DataDir = None,
    workers: Annotated[
        int | None, _problem("The number of processes that call your function in parallel.")
    ] = None,
    noisy: Annotated[bool, _problem("Your function's values vary from call to call.", "--noisy")] = False,
    log: Annotated[
        str | None, _problem("Your variables to search on a log scale: x1,x4 or 0,3 or all.", metavar="A,B")
    ] = None,
    timeout: Annotated[
        float | None,
        _problem(
            "End any call of your function that takes longer, and rank its points last.", metavar="SECONDS"
        ),
    ] = None,
    lower: Annotated[
        str | None, _function("The lower bounds: one for all variables, or one for each.", metavar="A,B")
    ] = None,
    upper: Annotated[
        str | None, _function("The upper bounds: one for all variables, or one for each.", metavar="A,B")
    ] = None,
    integer: Annotated[
        str | None, _function("The integer variables: x1,x4 or 0,3 or all.", metavar="A,B")
    ] = None,
    maximize: Annotated[
        str | None, _function("The objectives to maximise: f2 or 1 or all.", metavar="A,B")
    ] = None,
    constraints: Annotated[
        str | None, _function("A function of the same file that is <= 0 where feasible.", metavar="NAME")
    ] = None,
    numpy: Annotated[bool, _function("The function takes NumPy arrays, not tensors.", "--numpy")] = False,
    row_wise: Annotated[
        bool, _function("The function takes one point at a time, not a batch.", "--row-wise")
    ] = False,
    differentiable: Annotated[
        bool, _function("Autograd can follow the function, so gradients may be used.", "--differentiable")
    ] = False,
    sparse: Annotated[bool, _function("Most variables of a good point are 0.", "--sparse")] = False,
) -> None:
    """Run one optimizer on one problem, to find its Pareto front.

    After Ctrl-C or an exception in the problem, the front so far is saved.
    """
    if out:
        check_destination(out, overwrite=overwrite, folder=True)
    if timeout is not None or workers not in (None, 1):
        from pdd_nn.runtime.launch import warm_up

        warm_up("pdd_nn.problems.parallel")  # the workers' imports overlap with those below
    with importing():
        from pdd_nn.catalog import get_optimizer
        from pdd_nn.core.parameters import parse_assignments
        from pdd_nn.core.result import checked_weights
        from pdd_nn.core.tensors import resolve_device
        from pdd_nn.optimize import minimize
        from pdd_nn.problems import get_problem
        from pdd_nn.problems.spec import declared, kind_of, parse_positions, with_workers
        from pdd_nn.reports.run import RunReport
        from pdd_nn.runtime.seeding import seed_globals

    method = get_optimizer(optimizer, **parse_assignments(param or []))
    seed_globals(seed % 2**32, resolve_device(device))  # the user's file may draw from them
    common: dict[str, Any] = {"n_obj": n_obj, "n_var": n_var, "dtype": dtype, "device": device}
    kinds = {"numpy": numpy, "differentiable": differentiable, "sparse": sparse}
    built_in: dict[str, Any] = {
        "mirror": mirror,
        "hidden": hidden,
        "task": task,
        "target": target,
        "split": split,
    }
    declarations: dict[str, Any] = {"noisy": noisy, "log": parse_positions("--log", log, "x")}
    if (noisy or log) and kind_of(name) != "code":
        raise InputError(f"--noisy and --log describe your own problem, given as file.py:name, not {name}")
    if lower or upper or constraints or integer or maximize or row_wise or any(kinds.values()):
        if any(value is not None for value in built_in.values()):
            raise InputError("--task, --target, --split, --mirror and --hidden do not apply to a function")
        common |= declarations | {
            "integer": parse_positions("--integer", integer, "x"),
            "maximize": parse_positions("--maximize", maximize, "f"),
        }
        problem = _from_function(name, lower, upper, constraints, batched=not row_wise, **kinds, **common)
    else:
        problem = declared(get_problem(name, data=data, **built_in, **common), **declarations)
        if checkpoint and split is None:
            problem = _as_the_checkpoint_split_it(problem, checkpoint, name, **built_in, **common)
    if workers is not None:
        with_workers(problem, "--workers").set_workers(workers)
    if timeout is not None:  # not by `declared`: a copy has another digest if the function is its own method
        with_workers(problem, "--timeout").set_timeout(timeout)
    weights = None if pick is None else checked_weights(_numbers("--pick", pick), problem.n_obj).tolist()

    code, pop_size = 0, problem.default_pop_size() if pop_size is None else pop_size
    try:
        with progress_bar(method.label(), max_evals) as show:
            result = minimize(
                problem,
                method,
                pop_size=pop_size,
                max_evals=max_evals,
                max_seconds=max_seconds,
                patience=patience,
                initial=initial,
                seed=seed,
                track=[problem.metric] if out and problem.pareto_front() is not None else [],
                callback=lambda search: show(search.n_evals),
                checkpoint=checkpoint,
                checkpoint_every=checkpoint_every,
                trust_checkpoint=trust_checkpoint,
                compile=compile,
            )
    except BaseException as error:
        if not hasattr(error, "result") or not error.result.n_evals:
            raise
        result, code = error.result, _announce(error)

    if method.external:  # it may have a size of its own
        pop_size = method.population_size(pop_size, problem.n_obj)
    report = RunReport(problem, method, result, pop_size, max_evals, weights)
    try:
        if as_json:
            print_json(report.record())
        else:
            report.show(stdout)
    finally:  # a closed pipe must not cost the files
        if (out or code) and not _save(report, out, so_far=bool(code)):
            code = code or 1
    raise typer.Exit(code)


def _save(report: RunReport, out: Path | None, *, so_far: bool) -> bool:
    """Whether it went where it should. If not, it goes to a temporary folder, or else to the terminal."""
    places = (lambda: out or fresh_folder(report.problem.name), lambda: Path(mkdtemp(prefix="pdd-nn-")))
    for place in places:
        try:
            report.save(folder := place())
        except OSError as error:
            stderr.print(f"error: cannot save the front: {error}", style="red")
        else:
            stderr.print(f"Saved {'the front so far ' * so_far}in {folder}")
            return place is places[0]
    stderr.print(report.front_csv())
    return False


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
    from pdd_nn.problems.spec import function_problem
    from pdd_nn.problems.user_file import names_a_file

    if not names_a_file(spec):
        raise InputError(f"bounds and the like describe a function, given as file.py:name, not {spec}")
    if lower is None or upper is None or settings["n_obj"] is None:
        raise InputError("a plain function needs --lower, --upper and --n-obj")
    given = _numbers("--lower", lower), _numbers("--upper", upper)
    low, high = (values if len(values) > 1 else values[0] for values in given)
    return function_problem(spec, low, high, constraints=constraints, **settings)


def _as_the_checkpoint_split_it(problem: Problem, checkpoint: Path, name: str, **options: Any) -> Problem:
    """Earlier releases gave a table the paper's split. A run that they began goes on with the same rows."""
    from pdd_nn.persist.checkpoint import stored_settings
    from pdd_nn.problems.spec import get_problem, kind_of

    stored = stored_settings(checkpoint).get("problem data")
    identity = problem.identity()
    if kind_of(name) != "table" or "hidden" not in identity or stored in (None, identity["data"]):
        return problem
    options["split"] = "paper"
    earlier = get_problem(name, **options)
    if earlier.identity()["data"] != stored:
        return problem
    message = (
        f"{checkpoint} was begun with the paper's split of {name}, and goes on with it. That split scales "
        "over the held-out rows too, so their error may be optimistic. A new run uses the training rows only."
    )
    warnings.warn(message, PddWarning, stacklevel=2)
    return earlier


def _numbers(option: str, text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"{option} takes a number, or numbers with commas between, not {text!r}") from None
