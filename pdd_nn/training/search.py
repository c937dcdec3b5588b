"""From encoded rows to a front of networks: the default protocol, and what it shares with the paper's."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch

from pdd_nn.core.optimizer import Optimizer
from pdd_nn.core.problem import Problem
from pdd_nn.core.result import Result
from pdd_nn.core.search import Search
from pdd_nn.core.tensors import Array, to_host
from pdd_nn.frameworks.pdd import PDD
from pdd_nn.optimize import minimize
from pdd_nn.training.layout import Layout, sizes
from pdd_nn.training.network import Network
from pdd_nn.training.problem import TrainingProblem
from pdd_nn.training.rewire import Rewire
from pdd_nn.training.teacher import taught


class Rows(NamedTuple):
    inputs: Array
    codes: Array
    """Classes, from 0."""
    weights: Array

    def take(self, index: Array) -> "Rows":
        return Rows(*(values[index] for values in self))


class Progress(NamedTuple):
    """What `fit` tells its `progress` callback after each generation."""

    share: float
    """Of the budget that is spent, from 0 to 1."""
    n_evals: int
    max_evals: int
    seconds: float


@dataclass(frozen=True)
class Settings:
    """The classifier's parameters, checked. None stands for the protocol's own default."""

    n_classes: int
    hidden: tuple[int, ...] | None
    activation: str | None
    max_weights: int
    optimizer: str | Optimizer[Any] | None
    pop_size: int | None
    max_evals: int | None
    max_seconds: float | None
    refit: bool
    device: torch.device
    seed: int
    progress: Callable[[Progress], bool | None] | None


class Found(NamedTuple):
    networks: list[Network]
    """Trained without the validation rows."""
    refitted: list[Network] | None
    """The same networks, trained on with them."""
    result: Result


def run(problem: Problem, optimizer: Any, settings: Settings, pop_size: int, max_evals: int) -> Result:
    """`minimize`, except that Ctrl-C returns the front so far, if there is one."""

    def report(search: Search) -> bool | None:
        progress = Progress(search.run.progress, search.n_evals, search.max_evals, search.seconds)
        return settings.progress(progress) if settings.progress else None

    try:
        return minimize(
            problem,
            optimizer,
            pop_size=settings.pop_size or pop_size,
            max_evals=settings.max_evals or max_evals,
            seed=settings.seed,
            max_seconds=settings.max_seconds,
            history_points=0,
            callback=report,
        )
    except KeyboardInterrupt as interrupt:
        result: Result | None = getattr(interrupt, "result", None)
        if result is None or not len(result.X):
            raise
        return result


OWN_OPTIMIZERS = {"rewire": Rewire(), "pdd-rewire": PDD(inner=Rewire(), guides=3, s=1, keep_drift=False)}
EVALS = 2000
ACT = "tanh"
DEBUG = {}


@torch.inference_mode()
def default_search(train: Rows, validation: Rows, settings: Settings) -> Found:
    rng, like = np.random.default_rng([settings.seed, 1]), torch.empty(0, device=settings.device)
    n_outputs = 1 if settings.n_classes == 2 else settings.n_classes
    hidden = (32,) if settings.hidden is None else settings.hidden
    layout = Layout(train.inputs.shape[1], hidden, n_outputs, settings.activation or ACT)

    def problem_of(rows: Rows) -> TrainingProblem:
        examples = taught(layout, *rows, rng, like)
        return TrainingProblem(
            layout, examples, n_rows=len(rows.codes), max_weights=settings.max_weights, rng=rng
        )

    problem = problem_of(train)
    optimizer = OWN_OPTIMIZERS.get(str(settings.optimizer or "pdd-rewire"), settings.optimizer)
    result = run(problem, optimizer, settings, 4 * len(problem.ladder), EVALS)
    W, refitted = problem.matrices(result.X), None
    DEBUG["F"], DEBUG["sz"] = to_host(result.F), to_host(sizes(W))
    if settings.refit and result.stopped != "interrupt":
        everything = Rows(*map(np.concatenate, zip(train, validation, strict=True)))
        again, _ = problem_of(everything).learn(W, sizes(W), extra_steps=3)
        refitted = [layout.network(matrix) for matrix in to_host(again)]
    return Found([layout.network(matrix) for matrix in to_host(W)], refitted, result)
