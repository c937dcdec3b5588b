"""`auto` against the paper's best results, against PDD and NSGA-II, and against itself less each part.

    python experiments/auto/benchmark.py [PART ...] [--runs 5] [--baseline-runs 5] [--store runs/auto]

Each part is a resumable study in the store, and writes PART.csv beside this file. The design was developed
on seeds and mirrors from 100 up, and without WFG and ZDT.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from other_problems import curved, rotated
from pymoo.problems import get_problem as pymoo_problem
from scipy.stats import gmean, mannwhitneyu

from pdd_nn import compare
from pdd_nn.optimizers.auto import Auto
from pdd_nn.optimizers.auto.moves import MOVES
from pdd_nn.studies.paper.printed import printed_cells

BUDGETS = {2: {"pop_size": 150, "max_evals": 300_000}, 3: {"pop_size": 200, "max_evals": 500_000}}
LSMOP = [(f"lsmop{k}", n_obj) for n_obj in (2, 3) for k in range(1, 10)]
UNSEEN = [(f"wfg{k}", n_obj) for n_obj in (2, 3) for k in range(1, 10)] + [(f"zdt{k}", 2) for k in "12346"]


def large(cells, **options):
    return [
        {"name": name, "n_obj": n_obj, "n_var": 1000, **BUDGETS[n_obj], **options} for name, n_obj in cells
    ]


def from_pymoo(name, *arguments, **options):
    return {"name": pymoo_problem(name, *arguments, **options), "label": name}


def means(runs):
    return runs.pivot_table("igd", ["problem", "M"], "algorithm")


def against_printed(cells, options, store):
    ours = means(compare(problems=large(cells), optimizers=["auto"], runs=options.runs, out=store))
    tables = (printed_cells(f"table-{number}") for number in ("iii", "iv", "v", "vi", "vii"))
    printed = [cell for table in tables for cell in table if cell.row.D == 1000]
    best = [min(c.mean for c in printed if (c.row.problem, c.row.M) == cell) for cell in ours.index]
    return ours.assign(best_printed=best, ratio=ours["auto"] / best)


def mirrored(options, store):
    problems, baselines = large(LSMOP, mirror=1), ["pdd-nsga2", "pdd-lmocso"]
    ours = means(compare(problems=problems, optimizers=["auto"], runs=options.runs, out=store))
    theirs = means(compare(problems=problems, optimizers=baselines, runs=options.baseline_runs, out=store))
    return ours.join(theirs).assign(ratio=ours["auto"] / theirs.min(axis=1))


def small(options, store):
    """IGD is to the true front where pdd-nn has it, and else to the best points of all runs."""
    problems = [f"zdt{k}" for k in "12346"] + [f"wfg{k}:n_obj={2 + k % 2}:n_var=24" for k in range(1, 10)]
    problems += [from_pymoo(f"dtlz{k}", n_var=12) for k in (1, 2, 3, 4, 6, 7)]
    problems += [{"name": curved(30)}, {"name": rotated(20)}]
    constrained = ("c2dtlz2", "c3dtlz4", "mw1", "mw2", "mw3", "mw5", "mw7", "mw9", "mw11", "mw14")
    problems += [*map(from_pymoo, constrained), from_pymoo("ctp2", n_var=10), from_pymoo("dascmop1", 1)]
    runs = compare(problems=problems, optimizers=["auto", "nsga2"], runs=options.runs, out=store)
    samples = runs.fillna({"igd": np.inf}).pivot(
        index=["problem", "M", "seed"], columns="algorithm", values="igd"
    )
    cells = samples.groupby(["problem", "M"])
    p_value = cells.apply(lambda cell: mannwhitneyu(cell["auto"], cell["nsga2"]).pvalue)
    medians = cells.median()
    return medians.assign(ratio=medians["auto"] / medians["nsga2"], p_value=p_value)


def ablation(options, store):
    """Each entry is IGD over that of the whole design."""
    changes = {"guides": {"guide_share": 0}, "credit": {"even_share": 1}}
    changes |= {left.__name__: {"moves": tuple(move for move in MOVES if move is not left)} for left in MOVES}
    optimizers = [Auto(), *(type("Ablated", (Auto,), {"name": f"no {k}", **v})() for k, v in changes.items())]
    third = {"n_var": 300, "pop_size": 100, "max_evals": 80_000, "mirror": 1}
    problems = [
        {"name": f"lsmop{k}", "n_obj": m, **third} for k, m in ((1, 3), (3, 2), (6, 2), (7, 3), (9, 2))
    ]
    problems += [{"name": "lsmop5", "n_obj": 2, "n_var": 4000, "max_evals": 10_000}]
    problems += [
        from_pymoo("dtlz3", n_var=12),
        from_pymoo("osy"),
        {"name": curved(30)},
        {"name": rotated(20)},
    ]
    runs = compare(problems=problems, optimizers=optimizers, runs=options.runs, out=store)
    table = runs.pivot_table("igd", ["problem", "M"], "algorithm", aggfunc=gmean)
    return table.drop(columns="auto").div(table["auto"], axis=0)


PARTS = {
    "lsmop": lambda *given: against_printed(LSMOP, *given),
    "mirrored": mirrored,
    "wfg-zdt": lambda *given: against_printed(UNSEEN, *given),
    "small": small,
    "ablation": ablation,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--baseline-runs", type=int, default=5, help="of PDD on the mirrored problems")
    parser.add_argument("--store", type=Path, default=Path("runs/auto"))
    options = parser.parse_args()
    for part in options.parts:
        table = PARTS[part](options, options.store / part)
        table.to_csv(Path(__file__).with_name(f"{part}.csv"), float_format="%.4g")
        ratios = table[["ratio"]] if "ratio" in table else table
        summary = pd.DataFrame(
            {"geometric mean": ratios.apply(gmean), "at most 1.05": (ratios <= 1.05).sum()}
        )
        print(part, table.to_string(float_format="%.4g"), summary.to_string(), sep="\n\n", flush=True)


if __name__ == "__main__":
    main()
