"""The tables of the manual from the studies of this folder, and a CSV file of each one's runs.

pdd-nn compare experiments/sparse/table-x.toml     # likewise the others; each resumes if stopped
python experiments/sparse/summarise.py runs/table-x runs/smop-100 runs/smop-1000 runs/features-sonar
"""

import sys
from pathlib import Path

from scipy.stats import gmean, mannwhitneyu

from pdd_nn import load_study

KEPT = ["problem", "D", "algorithm", "max_evals", "seed", "igd", "hv", "held_out_hv", "held_out_error"]


def p_values(runs, metric, one, other):
    def test(of_problem):
        samples = (of_problem.loc[of_problem["algorithm"] == name, metric] for name in (one, other))
        return mannwhitneyu(*samples).pvalue

    return {problem: float(f"{test(group):.2g}") for problem, group in runs.groupby("problem")}


def summarise(folder):
    runs = load_study(folder)
    kept = runs[[name for name in KEPT if name in runs]]
    kept.to_csv(Path(__file__).parent / f"{folder.name}.csv", index=False, float_format="%.5g")
    cells, metric = runs.groupby(["problem", "algorithm"]), "igd" if "igd" in runs else "hv"
    print(f"\n{folder.name}: runs", cells.size().unstack(), sep="\n")
    for figure in [metric, *(name for name in ("held_out_hv", "held_out_error") if name in runs)]:
        print(figure, cells[figure].mean().unstack().round(4), sep="\n")
        for peer in sorted(set(runs["algorithm"]) - {"auto"}):
            print(f"p, auto and {peer}:", p_values(runs, figure, "auto", peer))
    if metric == "igd":
        means = cells["igd"].mean().unstack()
        print("auto over the better peer:", gmean(means["auto"] / means[["sparseea", "mskea"]].min(axis=1)))
        print("pdd-mskea over mskea:", gmean(means["pdd-mskea"] / means["mskea"]))
        print("p:", p_values(runs, "igd", "pdd-mskea", "mskea"))


if __name__ == "__main__":
    for name in sys.argv[1:]:
        summarise(Path(name))
