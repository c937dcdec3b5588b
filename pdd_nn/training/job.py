"""What the two protocols share: what they are given, how they run the loop, and what they return."""

from typing import Any, NamedTuple

from pdd_nn.core.optimizer import Optimizer
from pdd_nn.core.problem import Problem
from pdd_nn.core.result import Result
from pdd_nn.core.search import Search
from pdd_nn.core.tensors import Array
from pdd_nn.models.network import Network
from pdd_nn.optimize import minimize
from pdd_nn.training.settings import Progress, Settings


class Found(NamedTuple):
    networks: list[Network]
    """Trained without the validation rows."""
    n_evals: int
    stopped: str
    refitted: list[Network] | None = None
    """The same networks, trained on with the validation rows."""
    expected_losses: Array | None = None
    """The spherical loss of each on new rows, as far as the training rows tell, and up to a constant."""


def run(
    problem: Problem, optimizer: str | Optimizer[Any], settings: Settings, pop_size: int, max_evals: int
) -> Result:
    """`minimize` with these sizes unless the settings name others. Ctrl-C returns any front so far."""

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
