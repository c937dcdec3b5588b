"""One run's outcome, for the terminal and for a folder."""

import json
import warnings
from dataclasses import dataclass
from functools import cached_property
from io import BytesIO, StringIO
from pathlib import Path
from typing import Any

import numpy as np
from rich.console import Console
from rich.table import Table
from rich.text import Text

from pdd_nn.core.optimizer import Optimizer
from pdd_nn.core.problem import Problem
from pdd_nn.core.result import Result
from pdd_nn.core.tensors import Array, as_matrix, to_host
from pdd_nn.errors import PddWarning
from pdd_nn.files import write_atomically
from pdd_nn.metrics import METRICS
from pdd_nn.problems.interfaces import SupportsColumnNames, SupportsHeldOut, SupportsModule
from pdd_nn.reports.document import objective_names, printable
from pdd_nn.version import __version__

FORMAT_VERSION = 2
_ROWS_SHOWN = 12
_VARIABLES_SHOWN = 12
_MOST_WEIGHTS_IN_CSV = 10_000
_ENDINGS = {"time": "the time was up", "stalled": "the front had stalled", "exhausted": "no point was left"}


@dataclass(frozen=True)
class RunReport:
    problem: Problem
    optimizer: Optimizer[Any]
    result: Result
    pop_size: int
    max_evals: int
    weights: list[float] | None = None
    """To pick a solution by."""

    @cached_property
    def metrics(self) -> dict[str, float]:
        reference = self.problem.pareto_front()
        if reference is None or not self.result.feasible:
            return {}
        names = ["hv"] if self.problem.metric == "hv" else METRICS
        return {name: METRICS[name](self.result, reference) for name in names}

    @cached_property
    def columns(self) -> dict[str, Array]:
        F = as_matrix(self.result.F)
        if isinstance(self.problem, SupportsHeldOut):
            held_out = as_matrix(self.problem.held_out(self.result.X))[:, 1]
            return {"complexity": F[:, 0], self.problem.error_name: F[:, 1], "held_out_error": held_out}
        columns = {f"f{m + 1}": values for m, values in enumerate(F.T)}
        return columns if self.result.feasible else columns | {"violation": as_matrix(self.result.violation)}

    def record(self) -> dict[str, Any]:
        result = self.result
        return {
            "format": FORMAT_VERSION,
            "version": __version__,
            "problem": self.problem.identity(),
            "optimizer": self.optimizer.label(),
            "parameters": self.optimizer.parameters(),
            "revisions": self.optimizer.revisions(self.problem),
            "pop_size": self.pop_size,
            "max_evals": self.max_evals,
            **{key: getattr(result, key) for key in ("seed", "n_evals", "seconds", "stopped", "feasible")},
            "compiled": result.compiled,
            **self.metrics,
            "F": result.F.tolist(),
            "pick": result.pick(self.weights),
        } | self._selections()

    def _selections(self) -> dict[str, Any]:
        if not isinstance(self.problem, SupportsColumnNames):
            return {}
        names = list(map(self.problem.chosen, self.result.X))
        return {"columns": names, "held_out_error": self.columns["held_out_error"].tolist()}

    def show(self, console: Console) -> None:
        problem, result, size = self.problem, self.result, len(self.result.F)
        ending = f", when {_ENDINGS[result.stopped]}" if result.stopped in _ENDINGS else ""
        console.print(
            f"{self.optimizer.label()} on {problem.name} (M = {problem.n_obj}, D = {problem.n_var}): "
            f"{result.n_evals:,} evaluations in {result.seconds:.1f} s{ending}",
            soft_wrap=True,
        )
        shown = np.linspace(0, size - 1, min(size, _ROWS_SHOWN)).round().astype(int)
        picked = result.pick(self.weights)
        shown[np.abs(shown - picked).argmin()] = picked
        table = Table(box=None)
        for name in self._headings:
            table.add_column(name, justify="right")
        table.add_column()
        for row in shown:
            table.add_row(
                *(f"{values[row]:.5g}" for values in self.columns.values()), "picked" if row == picked else ""
            )
        console.print(table)
        scores = "".join(f", {name.upper()} {value:.5g}" for name, value in self.metrics.items())
        count = f"{len(shown)} of {size}" if size > len(shown) else size
        console.print(f"{count} non-dominated point{'s' * (size != 1)}{scores}", style="bold", soft_wrap=True)
        if problem.identity().get("validation"):
            console.print("The values are those of validation.")
        if problem.independent_noise:
            console.print("The values are noisy estimates, so one point may seem to dominate another.")
        if isinstance(problem, SupportsColumnNames):
            for title, row in (("picked", picked), ("lowest validation error", int(result.F[:, 1].argmin()))):
                names = ", ".join(problem.chosen(result.X[row])) or "no column"
                console.print(Text(printable(f"{title}: {names}")), soft_wrap=True)
        elif problem.n_var <= _VARIABLES_SHOWN:
            values = ", ".join(f"x{j} = {x:.6g}" for j, x in enumerate(result.X[picked].tolist(), 1))
            console.print(f"picked: {values}", soft_wrap=True)

    def save(self, folder: Path) -> None:
        history = self.result.history
        tracked = list(history[-1])  # rows from before a resume may lack a metric
        past = [[row.get(name, np.nan) for name in tracked] for row in history]
        write_atomically(folder / "front.csv", self.front_csv())
        if self._weights_stand_apart:
            np.save(weights := BytesIO(), to_host(self.result.X))
            write_atomically(folder / "weights.npy", weights.getvalue())
        write_atomically(folder / "history.csv", _csv(tracked, past, 12))
        write_atomically(folder / "run.json", json.dumps(self.record(), indent=2))
        try:
            picture = self._plot()
        except (ValueError, ArithmeticError) as error:  # values that no axis can hold
            warnings.warn(f"cannot draw the front: {error}", PddWarning, stacklevel=2)
        else:
            write_atomically(folder / "front.png", picture)

    def front_csv(self) -> str:
        X = self.result.X[:, :0] if self._weights_stand_apart else self.result.X
        table = np.column_stack([*self.columns.values(), as_matrix(X)])
        is_single = X.element_size() == self.result.F.element_size() == 4
        names = [*self.columns, *(f"x{j + 1}" for j in range(X.shape[1]))]
        return _csv(names, table, 9 if is_single else 17)  # enough digits to read back the same bits

    @property
    def _weights_stand_apart(self) -> bool:
        return isinstance(self.problem, SupportsModule) and self.problem.n_var > _MOST_WEIGHTS_IN_CSV

    @property
    def _headings(self) -> list[str]:
        maximize, names = self.problem.maximize, list(self.columns)
        return [*objective_names(maximize), *names[len(maximize) :]] if maximize.any() else names

    def _plot(self) -> bytes:
        from pdd_nn.reports.colours import COLOURS
        from pdd_nn.reports.figures import as_png, new_figure  # matplotlib is slow to load

        F, reference, names = as_matrix(self.result.F), self.problem.pareto_front(), self._headings
        n_obj = self.problem.n_obj
        with new_figure(5.5, 4.5) as figure:
            axes: Any = figure.add_subplot(projection="3d" if n_obj == 3 else None)
            axes.set_title(f"{self.optimizer.label()} on {self.problem.name}")
            if n_obj > 3:
                axes.plot(names[:n_obj], F.T, color=COLOURS[0], alpha=0.4, linewidth=0.8)
                return as_png(figure)
            if reference is not None and self.problem.metric == "igd":
                axes.plot(*as_matrix(reference).T, ",", color="#b0b0b0")
            axes.plot(*F.T, "o", color=COLOURS[0], markersize=3.5)
            axes.plot(
                *F[[self.result.pick(self.weights)]].T, "o", color=COLOURS[1], markersize=9, fillstyle="none"
            )
            axes.set(**{f"{axis}label": name for axis, name in zip("xyz"[:n_obj], names, strict=False)})
            return as_png(figure)


def _csv(names: list[str], rows: Any, digits: int) -> str:
    text = StringIO()
    np.savetxt(text, rows, fmt=f"%.{digits}g", delimiter=",", header=",".join(names), comments="")
    return text.getvalue()
