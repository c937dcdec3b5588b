"""How far a run has come, in the form that a checkpoint stores."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from pdd_nn.core.history import Mark, Row
from pdd_nn.core.optimizer import State
from pdd_nn.core.population import Population
from pdd_nn.core.repeats import Known
from pdd_nn.core.request import Receipt


class Boundary(NamedTuple):
    """A run between two iterations: enough to go on from there, bit for bit."""

    state: State
    n_evals: int
    rng: Mapping[str, Any]
    seconds: float
    history: list[Row]
    archive: Population | None = None
    mark: Mark | None = None
    """The front against which progress is judged."""
    n_known: int = 0


class Progress(NamedTuple):
    boundary: Boundary | None
    """None during the first iteration."""
    known: Known | None
    """The points that were evaluated up to the boundary, if repeats are avoided."""
    receipts: list[Receipt]
    """What has been evaluated since."""
    seconds: float
