"""The cells of a study: one optimizer on one problem at one budget, over several seeds."""

import hashlib
import json
import re
from dataclasses import dataclass
from typing import Any, NamedTuple

from pdd_nn.arrays import Array
from pdd_nn.core.bounds import mask_of


class ProblemLabel(NamedTuple):
    """A problem as the tables name it: a row."""

    problem: str
    M: int
    D: int

    def __str__(self) -> str:
        return f"{self.problem} (M={self.M}, D={self.D})"


class OptimizerLabel(NamedTuple):
    """An optimizer as the tables name it: a column."""

    algorithm: str
    setting: str = ""

    def __str__(self) -> str:
        return f"{self.algorithm}:{self.setting}" if self.setting else self.algorithm


@dataclass(frozen=True)
class Cell:
    """`settings` and a seed decide a run's result. `row` and `column` only say where it is shown."""

    row: ProblemLabel
    column: OptimizerLabel
    settings: dict[str, Any]
    """problem (its identity), optimizer (name and every parameter), pop_size and max_evals; and any
    patience, resplit, and digest of initial points."""
    spec: str
    """The optimizer that ran. It differs from `column` where a variant stands in for a printed column."""

    @property
    def problem_key(self) -> str:
        """A digest of what the optimizer is asked to do. Only cells that share it may be compared."""
        return digest({name: value for name, value in self.settings.items() if name != "optimizer"})

    @property
    def stem(self) -> str:
        """Where the cell's runs are stored, up to the seed."""
        problem = self.settings["problem"]
        name = f"{slug(problem['name'])}-m{problem['n_obj']}-d{problem['n_var']}"
        return f"{slug(self.settings['optimizer']['name'])}/{name}-{digest(self.settings)}"

    @property
    def maximize(self) -> Array:
        """Whether each objective is maximised. Stored fronts keep the problem's own signs."""
        return mask_of("maximize", self.settings["problem"].get("maximize"), self.row.M)

    @property
    def selects_features(self) -> bool:
        return self.settings["problem"].get("task") == "features"

    def labels(self) -> dict[str, Any]:
        return self.row._asdict() | self.column._asdict()


def merge_cells(older: list[Cell], newer: list[Cell]) -> list[Cell]:
    """Both lists as one table, without the older cells that the newer replace or cannot stand beside."""
    keys = {cell.row: cell.problem_key for cell in newer}
    optimizers = {cell.column: cell.settings["optimizer"] for cell in newer}
    kept = [
        cell
        for cell in older
        if keys.get(cell.row, cell.problem_key) == cell.problem_key
        and optimizers.get(cell.column, cell.settings["optimizer"]) == cell.settings["optimizer"]
    ]
    return list({(cell.row, cell.column): cell for cell in kept + newer}.values())


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:12]


def slug(text: str) -> str:
    """`text` as a piece of a file name that is safe on every system."""
    return re.sub(r"[^a-z0-9]+", "-", text.lower()).strip("-")[:60] or "x"
