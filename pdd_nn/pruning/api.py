"""`prune`: the front of size against error for a user's own network. docs/guides/pruning.md is the manual."""

import warnings
from collections.abc import Callable, Iterable
from contextlib import nullcontext
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any

import moocore
import numpy as np
from torch import nn

from pdd_nn.engine.gradients import GRADIENT_COST
from pdd_nn.engine.search import Search
from pdd_nn.errors import InputError, PddWarning, whole_number
from pdd_nn.optimize import run_to_end
from pdd_nn.optimizers.auto.pruning.ladder import Rung
from pdd_nn.optimizers.auto.pruning.search import PruningSearch, StepBudget
from pdd_nn.persist.checkpoint import Checkpointer
from pdd_nn.pruning.front import PrunedFront, PrunedNetwork
from pdd_nn.pruning.optimizer import GradualPruning, PruningState
from pdd_nn.pruning.problem import SCORED_BATCHES, PruningProblem
from pdd_nn.reports.progress import progress_bar, stderr

_LEAST_STEPS = 20  # a limit, for each density
_CHECKPOINT_SECONDS = 60.0


def prune(
    module: nn.Module,
    loss: Callable[[Any], Any],
    *,
    validation: Callable[[Any], Any] | None = None,
    densities: Iterable[float] | None = None,
    max_steps: int = 2400,
    seed: int | None = None,
    structured: bool = False,
    example: Any = None,
    max_seconds: float | None = None,
    checkpoint: str | Path | None = None,
    trust_checkpoint: bool = False,
    progress: bool | None = None,
) -> PrunedFront:
    """Find the best network of each size, by pruning and training copies of `module`.

    Density is the share of non-zeros in the trainable parameters that have two or more dimensions. The copies
    learn in training mode. If only some layers of `module` are in evaluation mode, they stay in it.

    An exception that ends the run, Ctrl-C included, carries the front so far as its attribute `result`.

    Args:
        module: A network, trained or not. It is not changed.
        loss: Takes a network like `module` and returns a scalar, on a batch that it draws itself.
        validation: Takes such a network, in evaluation mode, and returns a score. Lower is better, and it
            needs no gradient. Without it, the score is the mean of `loss` on a few batches.
        densities: The sizes to find. None is a ladder from 0.5 down to where the network breaks down.
        max_steps: The most calls of `loss`, for the whole front.
        seed: The same seed gives the same front. None draws one, which the front reports.
        structured: Remove whole channels, units and heads, so that the networks are smaller and faster.
            Density is then the share of the multiplications on `example`. It needs the `prune` extra.
        example: An input of `module`, on which multiplications are counted and latency is measured.
        max_seconds: Also stop after this long. The schedule then follows the clock, so runs do not repeat.
        checkpoint: A file to save the run in, each minute and when it ends for any reason. If the file
            exists, the run goes on from it, to a larger `max_steps` too.
        trust_checkpoint: Go on from the checkpoint even if the functions or their data have changed, or
            cannot be read.
        progress: Whether to show a progress bar. None shows one in a terminal or a notebook.

    Returns:
        The networks, from the smallest. Its `select` gives one of them as a plain module.

    Examples:
        >>> import torch
        >>> from pdd_nn import prune
        >>> x = torch.eye(10)
        >>> def loss(net):
        ...     return (net(x) - 3 * x[:, :1]).square().mean()
        >>> front = prune(torch.nn.Linear(10, 1), loss, densities=[0.1], max_steps=300, seed=0)
        >>> front.select(density=0.1).weight.nonzero().tolist()
        [[0, 0]]
    """
    _check_arguments(loss, validation)
    named = _checked_densities(densities)
    whole_number("max_steps", max_steps, _LEAST_STEPS * (1 + len(named)))
    checkpointer = (
        None
        if checkpoint is None
        else Checkpointer(Path(checkpoint), _CHECKPOINT_SECONDS, trusted=trust_checkpoint)
    )
    problem = (
        _structured_problem(module, loss, validation, example, named)
        if structured
        else PruningProblem(module, loss, validation)
    )
    steps = StepBudget(max_steps, 0 if validation else SCORED_BATCHES, used=problem.trial_calls)
    optimizer = GradualPruning(named, steps)
    search = Search(
        problem,
        optimizer,
        pop_size=2,
        max_evals=(GRADIENT_COST + 2) * max_steps,  # never reached: the steps end the run
        seed=checkpointer.stored_seed() if checkpointer and seed is None else seed,
        max_seconds=max_seconds,
        history_points=0,
    )
    if checkpointer:
        checkpointer.restore(search)

    def so_far() -> PruningSearch | None:
        state = search.snapshot.state if search.snapshot else None
        return optimizer.search_of(state) if isinstance(state, PruningState) else None

    def front() -> PrunedFront:
        return _front(problem, search, so_far(), example, structured)

    is_shown = stderr.is_terminal or stderr.is_jupyter if progress is None else progress
    with progress_bar("pruning (%)", 100) if is_shown else nullcontext(lambda _: None) as show:

        def stop_at_the_end(search: Search) -> None:
            if (found := so_far()) is not None:
                is_due = found.is_due(search.run)
                show(int(100 * found.progress(search.run)) if is_due else 100)
                if not (is_due or search.done):
                    search.stop("time" if found.is_short_of_time(search.run) else "budget")

        stop_at_the_end(search)
        run_to_end(search, front, stop_at_the_end, checkpointer)
    return front()


def _check_arguments(loss: Any, validation: Any) -> None:
    if not callable(loss) or isinstance(loss, nn.modules.loss._Loss):
        raise InputError("loss must be a function that takes the network, such as lambda net: f(net(x), y)")
    if not (validation is None or callable(validation)):
        raise InputError("validation must be a function that takes the network, as loss is")


def _checked_densities(densities: Any) -> list[float]:
    """From the largest. The module itself stands for a density of 1."""
    if densities is None:
        return []
    given = np.asarray(list(densities) if isinstance(densities, Iterable) else [densities]).tolist()
    if not all(isinstance(d, Real) and 0 < float(d) <= 1 for d in given) or all(d == 1 for d in given):
        raise InputError(f"densities must be shares between 0 and 1, such as [0.1, 0.05], not {densities!r}")
    return sorted({float(d) for d in given} - {1}, reverse=True)


def _structured_problem(
    module: nn.Module, loss: Any, validation: Any, example: Any, densities: list[float]
) -> PruningProblem:
    if example is None:
        raise InputError("structured pruning needs example, an input of the module such as one batch")
    from pdd_nn.pruning.structured.problem import StructuredProblem  # Torch-Pruning is an extra

    problem = StructuredProblem(module, loss, validation, example)
    if densities and densities[-1] < (least := problem.sparsity.least_density):
        warnings.warn(
            f"a density of {densities[-1]:g} is out of reach: with every layer at its narrowest, "
            f"{least:.3g} of the multiplications are left",
            PddWarning,
            stacklevel=3,
        )
    return problem


def _front(
    problem: PruningProblem, search: Search, found: PruningSearch | None, example: Any, structured: bool
) -> PrunedFront:
    def built(rung: Rung) -> nn.Module:
        return problem.module(rung.point(problem.n_var))

    rungs = [rung for rung in (found.rungs if found else []) if np.isfinite(rung.score)]
    if rungs:
        is_best = moocore.is_nondominated(np.array([rung.F for rung in rungs]))
        rungs = sorted(
            (rung for rung, own in zip(rungs, is_best, strict=True) if own), key=lambda rung: rung.F[1]
        )
    return PrunedFront(
        [PrunedNetwork(float(rung.F[1]), rung.score, partial(built, rung)) for rung in rungs],
        dense=lambda: problem.module(problem.working.initial_point(problem.dtype)),
        call=(problem.validation or problem.loss) if example is None else lambda net: net(example),
        example=example,
        structured=structured,
        n_steps=found.steps.used if found and found.steps else 0,
        seed=search.seed,
        seconds=search.seconds,
        stopped=search.stopped,
    )
