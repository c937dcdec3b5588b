"""How a reproduction stands beside the printed table."""

import math
from dataclasses import replace

import pandas as pd

from pdd_nn.studies.analysis.rank_tests import Ranking
from pdd_nn.studies.analysis.results import Study
from pdd_nn.studies.analysis.summary import rank, summarise, with_details
from pdd_nn.studies.grid import OptimizerLabel
from pdd_nn.studies.paper.printed import PrintedCell, printed_cells

TOLERANCES = {
    "igd": "within a factor of 1.3 of the printed mean, or within three printed deviations",
    "hv": "within two printed deviations or 0.005 of the printed mean, whichever is larger",
}


def is_within_tolerance(mean: float, printed: PrintedCell) -> bool:
    distance = abs(mean - printed.mean)
    if printed.metric == "hv":
        return distance <= max(2 * printed.std, 0.005)
    return 1 / 1.3 <= mean / printed.mean <= 1.3 or distance <= 3 * printed.std


class Reproduction:
    """A study of one of the paper's tables, in the printed order."""

    def __init__(self, study: Study) -> None:
        cells = printed_cells(study.options["table"])
        self.printed = {(cell.row, cell.column): cell for cell in cells if cell.metric != "mean-rank"}
        self.printed_ranks = {cell.column: cell.mean for cell in cells if cell.metric == "mean-rank"}
        self.columns = list(dict.fromkeys(column for _, column in self.printed))
        self.study = replace(study, samples={k: study.samples[k] for k in self.printed if k in study.samples})
        self.not_run = [k for k in self.printed if k not in study.samples or not study.samples[k].runs]

    def baselines(self) -> dict[OptimizerLabel, OptimizerLabel]:
        """Each plain column against its own PDD form, or else against the table's PDD column."""
        plain = [column for column in self.columns if not column.algorithm.startswith("pdd-")]
        own = {column: OptimizerLabel(f"pdd-{column.algorithm}") for column in plain}
        return {column: pdd if pdd in self.columns else self.columns[-1] for column, pdd in own.items()}

    def rankings(self) -> list[tuple[list[OptimizerLabel], Ranking]]:
        """For each algorithm of Tables VIII and IX whose settings all ran, their Friedman ranks.

        The printed ranks are multiples of 1/144, which the means of nine problems cannot give, so the paper
        ranked single runs. So do we.
        """
        found = []
        for algorithm in dict.fromkeys(column.algorithm for column in self.printed_ranks):
            columns = [column for column in self.printed_ranks if column.algorithm == algorithm]
            if ranking := rank(self.study, columns, by_run=True):
                found.append((columns, ranking))
        return found

    def summary(self) -> pd.DataFrame:
        table = summarise(self.study, self.baselines())
        printed = [self.printed[key] for key in table.index]
        for name in ("mean", "std", "sign"):
            table[f"printed_{name}"] = [getattr(cell, name) for cell in printed]
        table["ratio"] = table["mean"] / table["printed_mean"]
        table["within_tolerance"] = list(map(is_within_tolerance, table["mean"], printed))
        if self.printed_ranks:
            ours = {
                c: r for columns, of in self.rankings() for c, r in zip(columns, of.mean_ranks, strict=True)
            }
            table["mean_rank"] = [ours.get(cell.column, math.nan) for cell in printed]
            table["printed_mean_rank"] = [self.printed_ranks[cell.column] for cell in printed]
        table["optimizer"] = [self.study.samples[key].cell.spec for key in table.index]
        return with_details(self.study, table)
