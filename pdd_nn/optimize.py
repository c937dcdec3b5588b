"""`minimize` and `ask_tell`: the two ways to run an optimizer."""

import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import torch

from pdd_nn.catalog import as_optimizer
from pdd_nn.core.optimizer import Optimizer
from pdd_nn.core.problem import Problem
from pdd_nn.core.result import Result
from pdd_nn.core.tensors import as_matrix
from pdd_nn.engine.history import Metric
from pdd_nn.engine.search import Search
from pdd_nn.errors import InputError, PddWarning, unknown
from pdd_nn.metrics import METRICS
from pdd_nn.persist.checkpoint import Checkpointer
from pdd_nn.problems import as_problem
from pdd_nn.runtime.threads import OwnThreads

Callback = Callable[[Search], bool | None]
Track = Sequence[str] | Mapping[str, Metric]


def ask_tell(
    problem: Any,
    optimizer: str | Optimizer[Any] | Any = "auto",
    *,
    pop_size: int | None = None,
    max_evals: int = 25_000,
    seed: int | None = None,
    max_seconds: float | None = None,
    patience: int | None = None,
    initial: Any = None,
    track: Track = (),
    history_points: int = 20,
    compile: bool = False,
) -> Search:
    """Start a run whose points you evaluate yourself, in a loop of `ask` and `tell`.

    Args:
        problem: A `Problem`, which needs only its bounds and its number of objectives, or whatever `minimize`
            takes.
        optimizer: An optimizer, or its name with any parameters.
        pop_size: The size of the population. None is 100, or fewer on a very large problem.
        max_evals: The most points that the run asks for.
        seed: The same seed gives the same run. None draws one, which the result reports.
        max_seconds: Also stop after this long.
        patience: Also stop when this many evaluations have not improved the front.
        initial: Known points to start from, as in `minimize`.
        track: Metrics for the history, as in `minimize`.
        history_points: How many times, evenly over the budget, the history gets a row.
        compile: Whether to fuse the optimizer's steps with `torch.compile`, as in `minimize`.

    Returns:
        The run, before its first batch.

    Examples:
        >>> from pdd_nn import Problem, ask_tell
        >>> search = ask_tell(Problem(lower=[0], upper=[1], n_obj=2), pop_size=10, max_evals=50, seed=0)
        >>> while not search.done:
        ...     x = search.ask()[:, 0]
        ...     search.tell((x**2, (x - 1) ** 2))
        >>> search.result().n_evals
        50
    """
    problem, optimizer = as_problem(problem), as_optimizer(optimizer)
    own_size = optimizer.parameters().get("pop_size") if optimizer.external else None
    if own_size and pop_size not in (None, own_size, problem.default_pop_size()):
        message = f"{optimizer.label()} keeps its own population of {own_size}, and not {pop_size}"
        warnings.warn(message, PddWarning, 2)
    return Search(
        problem,
        optimizer,
        pop_size=pop_size,
        max_evals=max_evals,
        seed=seed,
        max_seconds=max_seconds,
        patience=patience,
        initial=initial,
        metrics=_metrics(problem, track) if history_points else {},
        history_points=history_points,
        compile=compile,
    )


def minimize(
    problem: Any,
    optimizer: str | Optimizer[Any] | Any = "auto",
    *,
    pop_size: int | None = None,
    max_evals: int = 25_000,
    seed: int | None = None,
    max_seconds: float | None = None,
    patience: int | None = None,
    initial: Any = None,
    track: Track = (),
    history_points: int = 20,
    callback: Callback | None = None,
    checkpoint: str | Path | None = None,
    checkpoint_every: float = 60.0,
    trust_checkpoint: bool = False,
    compile: bool = False,
) -> Result:
    """Search for the Pareto front of a problem.

    An exception that ends the run, Ctrl-C included, carries the front so far as its attribute `result`.

    Args:
        problem: A `Problem`, a built-in problem's name, or a pymoo problem.
        optimizer: An optimizer, or a name with any parameters, such as "pdd-nsga2:rate=0.4". A pymoo
            algorithm, or a name such as "pymoo:sms-emoa", runs too, but takes no `checkpoint`.
        pop_size: The size of the population. None is 100, or fewer on a problem of more than 167,772
            variables.
        max_evals: The budget of evaluations, which is never exceeded.
        seed: The same seed gives the same result. None draws one, which the result reports.
        max_seconds: Also stop after this long. Schedules then follow the clock, so runs do not repeat.
        patience: Early stopping: also stop when this many evaluations have not improved the front.
        initial: Known points to start from: a matrix, a `Result`, its data frame, or a front.csv.
        track: Metrics for the history: names ("igd", "igd+", "hv"), or a mapping from names to functions of
            the front's objectives. The history always has the front's size and each objective's best value.
        history_points: How many times, evenly over the budget, the history gets a row. 0 keeps none.
        callback: A function that is called with the `Search` after each batch. Returning True ends the run.
        checkpoint: A file to save the run in, at intervals and when it ends for any reason. If the file
            exists, the run goes on from it, to a larger `max_evals` too.
        checkpoint_every: The seconds between two saves.
        trust_checkpoint: Go on from the checkpoint even if the problem's code or data have changed, or cannot
            be read.
        compile: Fuse the steps on whole populations with `torch.compile`. That takes some seconds, and pays
            in long runs with thousands of variables. Rounding differs, and so does a seed's result. Without a
            C++ compiler, the run warns and goes on eagerly.

    Returns:
        The non-dominated points, with their objectives and the run's history.

    Examples:
        >>> from pdd_nn import minimize
        >>> result = minimize("zdt1", "nsga2", pop_size=20, max_evals=200, seed=0)
        >>> result.n_evals, result.stopped, result.F.shape[1]
        (200, 'budget', 2)
    """
    optimizer = as_optimizer(optimizer)
    if checkpoint is not None and optimizer.external:
        raise InputError(
            f"{optimizer.label()} takes no checkpoint: only a pickle could hold its state, and pdd-nn "
            "loads none. A study keeps each run that has finished."
        )
    checkpointer = (
        None
        if checkpoint is None
        else Checkpointer(Path(checkpoint), checkpoint_every, trusted=trust_checkpoint)
    )
    problem = as_problem(problem)
    search = ask_tell(
        checkpointer.as_begun(problem) if checkpointer else problem,
        optimizer,
        pop_size=pop_size,
        max_evals=max_evals,
        seed=checkpointer.stored_seed() if checkpointer and seed is None else seed,
        max_seconds=max_seconds,
        patience=patience,
        initial=initial,
        track=track,
        history_points=history_points,
        compile=compile,
    )
    if checkpointer:
        checkpointer.restore(search)
    run_to_end(search, lambda: _result(search, problem), callback, checkpointer)
    result = _result(search, problem)
    for message in _doubts(search, result):
        warnings.warn(message, PddWarning, 2)
    return result


def run_to_end(
    search: Search, result: Callable[[], object], callback: Callback | None, checkpointer: Checkpointer | None
) -> None:
    """Evaluate batches until the search is done. An exception that ends it carries `result()`."""
    needs_autograd = search.problem.uses_autograd or search.optimizer.uses_autograd()
    mode = nullcontext if needs_autograd else torch.inference_mode
    threads = OwnThreads if search.problem.built_in else nullcontext
    save_if_due = partial(checkpointer.save_if_due, search) if checkpointer else lambda: None
    try:
        began = time.perf_counter()
        with search.problem.evaluator() as calls:
            search.exclude_time(began)  # starting workers is no part of `max_seconds`
            while not search.done:
                with mode(), threads():
                    while not search.done:
                        search.advance(calls, save_if_due)
                        save_if_due()
                        if callback is not None:  # it runs with the user's own settings
                            break
                if callback is not None and callback(search) and not search.done:
                    search.stop("callback")
    except BaseException as error:
        search.stop("interrupt" if isinstance(error, KeyboardInterrupt) else "error")
        error.result = result()  # type: ignore[attr-defined]
        error.add_note(f"The front after {search.n_evals} evaluations is this exception's `result`.")
        raise
    finally:
        if checkpointer:
            checkpointer.save(search)


def _result(search: Search, problem: Problem) -> Result:
    """With points that suit `problem`, even if the run went on with that of a checkpoint."""
    result = search.result()
    return replace(result, X=problem.with_state(result.X))


def _doubts(search: Search, result: Result) -> Iterator[str]:
    problem = search.problem
    if not result.feasible:
        yield "no feasible point was found; the result is the least infeasible"
    if problem.front_is_noisy and not search.reevaluated:
        yield "the run ended before its noisy front was re-evaluated, so its values may be lucky draws"
    elif len(result.F) and result.F.isfinite().all():
        try:
            yield from problem.doubts(result.X[:, : problem.n_var], as_matrix(result.F))
        except Exception as error:  # the result is worth more than its check
            yield f"the front could not be checked, because {problem.name} raised {error!r}"


def _metrics(problem: Problem, track: Track) -> Mapping[str, Metric]:
    if isinstance(track, Mapping):
        return track
    names = [track] if isinstance(track, str) else list(track)
    for name in names:
        if name not in METRICS:
            raise unknown("metric", name, METRICS)
    reference = problem.pareto_front() if names else None
    if names and reference is None:
        raise InputError(f"{problem.name} has no reference front, so {names[0]} cannot be tracked")
    return {name: partial(METRICS[name], reference=reference, maximize=problem.maximize) for name in names}
