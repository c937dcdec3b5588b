"""What a run returns."""

from dataclasses import dataclass, field

from torch import Tensor


@dataclass(frozen=True)
class Result:
    """The non-dominated points, one per objective vector, in order of the first objective."""

    X: Tensor = field(repr=False)
    F: Tensor = field(repr=False)
    violation: Tensor = field(repr=False)
    """All 0, unless no feasible point was found: then the result holds the least infeasible."""
    n_evals: int
    seed: int
    seconds: float
    """Time spent searching and evaluating, without that spent on the history and checkpoints."""
    stopped: str
    """Why the run ended: "budget", "time", "callback", "interrupt" or "error"; "" while it goes on."""
    history: list[dict[str, float]] = field(repr=False)
    """Rows of n_evals, seconds, front_size, best_f1, best_f2, ... and each tracked metric."""

    @property
    def feasible(self) -> bool:
        return len(self.violation) > 0 and not bool(self.violation.any())
