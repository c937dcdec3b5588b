"""Twenty random cells of Tables III to X with compile=True, beside the printed means. Writes compiled.csv.

The cells are drawn from those with at most 1,000 variables, which keeps this to some minutes.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from pdd_nn import minimize
from pdd_nn.metrics import METRICS
from pdd_nn.studies.paper.agreement import is_within_tolerance
from pdd_nn.studies.paper.printed import TABLES, paper_plan, printed_cells

N_CELLS, SEEDS = 20, 3


def measured(table, cell):
    plan = paper_plan(table, runs=SEEDS, first_seed=0, problems=[cell.row.problem])
    (run,) = (e for e in plan.experiments if (e.cell.row, e.cell.column) == (cell.row, cell.column))
    problem, budget = (
        run.instance.problem,
        {name: run.cell.settings[name] for name in ("pop_size", "max_evals")},
    )
    results = [minimize(problem, run.optimizer, seed=seed, compile=True, **budget) for seed in plan.seeds]
    assert all(result.compiled for result in results)
    mean = np.mean([METRICS[cell.metric](result, problem.pareto_front()) for result in results])
    figures = {"mean": mean, "printed_mean": cell.mean, "within_tolerance": is_within_tolerance(mean, cell)}
    print(row := {"table": table, **run.cell.labels(), "metric": cell.metric, **figures}, flush=True)
    return row


cells = [
    (table, cell)
    for table in TABLES
    for cell in printed_cells(table)
    if cell.metric != "mean-rank" and cell.row.D <= 1000
]
drawn = np.sort(np.random.default_rng(0).choice(len(cells), N_CELLS, replace=False))
found = pd.DataFrame([measured(*cells[i]) for i in drawn])
found.to_csv(Path(__file__).with_suffix(".csv"), index=False, float_format="%.5g")
print(f"{found.within_tolerance.sum()} of {N_CELLS} cells are within tolerance")
