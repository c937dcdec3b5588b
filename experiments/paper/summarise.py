"""Copies the summaries of run.sh's studies here, and prints the figures of docs/results/paper.md.

python experiments/paper/summarise.py FOLDER    # with any of table-iii to table-x, mirrored and intended
"""

import shutil
import sys
from pathlib import Path

import pandas as pd
from scipy.stats import gmean

TABLES = ("iii", "iv", "v", "vi", "vii", "viii", "ix", "x")
CELL = ["problem", "M", "D"]


def copied(folder, name):
    """The study's cells, and those in the file here that it lacks. Run times are left out: they depend on
    what else the machine did."""
    path, summary = Path(__file__).with_name(f"{name}.csv"), folder / name / "summary.csv"
    table = pd.read_csv(path)
    if summary.exists():
        table = pd.concat([table, pd.read_csv(summary).drop(columns="seconds")])
        table = table.drop_duplicates([*CELL, "algorithm", "setting"], keep="last").sort_values(
            CELL, kind="stable"
        )
        table = table.drop(columns=[c for c in table if c != "setting" and table[c].isna().all()])
        if name in [f"table-{number}" for number in TABLES[:5]]:  # whose rows may come from several studies
            table["best"] = table["mean"] == table.groupby(CELL)["mean"].transform("min")
        table.to_csv(path, index=False, float_format="%.5g")
    return table.astype({"setting": object}).fillna({"setting": ""})


def show(*header):
    print("\n| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|")


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |")


def table_x(table):
    show("Data", *table.algorithm.unique())
    for problem, cells in table.groupby("problem"):
        pairs = (
            f"{signed(c.mean, c.sign)} ({signed(c.printed_mean, c.printed_sign)})" for c in cells.itertuples()
        )
        row(problem, *pairs)


def signed(mean, sign):
    return f"{mean:.3f}" if pd.isna(sign) else f"{mean:.3f} {sign}"


def agreement(tables):
    show("Table", "Cells in tolerance", "Lowest column", "Misses, with ours over the printed mean")
    for name in TABLES[:-1]:
        table = tables[name]
        columns = table.groupby(["algorithm", "setting"]).within_tolerance.mean()
        misses = (
            f"`{' '.join(column).strip()}`: " + ", ".join(map(miss, cells.itertuples()))
            for column, cells in table[~table.within_tolerance].groupby(["algorithm", "setting"])
        )
        count = f"{table.within_tolerance.sum()} of {len(table)}"
        row(name.upper(), count, f"{columns.min():.0%}", "; ".join(misses))


def miss(cell):
    sizes = ["M = 3"] * (cell.M == 3) + [f"D = {cell.D}"] * (cell.D > 1001)
    size = f" at {', '.join(sizes)}" if sizes else ""
    return f"{cell.problem.upper()}{size} ({cell.ratio:.2f})"


def claims(tables):
    show("Table", "PDD form", "Against", "PDD's mean is lower: ours", "printed", "IGD ratio: ours", "printed")
    for name in TABLES[:5]:
        table = tables[name].query("D == 1000")
        means = [table.pivot(index=CELL, columns="algorithm", values=v) for v in ("mean", "printed_mean")]
        for other, pdd in (
            table.dropna(subset="baseline").groupby("algorithm", sort=False).baseline.first().items()
        ):
            ratios = [of[pdd] / of[other] for of in means]
            wins = (f"{(ratio < 1).sum()} of {len(ratio)}" for ratio in ratios)
            row(name.upper(), pdd, other, *wins, *(f"{gmean(ratio):#.2g}" for ratio in ratios))


def mirroring(tables, mirrored):
    plain = pd.concat([tables["iii"], tables["v"]]).query("D == 1000 and M == 2")
    sides = [t.pivot(index="problem", columns="algorithm", values="mean") for t in (plain, mirrored)]
    show(
        "Optimizer",
        "IGD, mirrored over plain",
        "with PDD",
        "PDD over none: plain",
        "mirrored",
        "PDD wins, mirrored",
    )
    for inner in ("nsga2", "lmocso"):
        harm = (
            f"{gmean(sides[1][name].to_numpy() / sides[0][name]):.2f}" for name in (inner, f"pdd-{inner}")
        )
        gains = [side[f"pdd-{inner}"] / side[inner] for side in sides]
        row(inner, *harm, *(f"{gmean(gain):.2f}" for gain in gains), f"{(gains[1] < 1).sum()} of 9")


def ranks(tables):
    show("Table", "Optimizer", "Settings", "Friedman ranks: ours", "printed")
    for name in ("viii", "ix"):
        for algorithm, cells in tables[name].drop_duplicates(["algorithm", "setting"]).groupby("algorithm"):
            figures = (", ".join(f"{r:.2f}" for r in cells[c]) for c in ("mean_rank", "printed_mean_rank"))
            row(name.upper(), algorithm, ", ".join(cells.setting), *figures)


def faults(intended):
    means = intended.pivot(index="algorithm", columns=["setting", "problem"], values="mean")
    ratios = means[""] / means["variant=platemo"]
    show("Optimizer", *ratios.columns)
    for algorithm, figures in ratios.iterrows():
        row(algorithm, *(f"{ratio:#.2g}" for ratio in figures))


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    tables = {name: copied(folder, f"table-{name}") for name in TABLES}
    if (picture := folder / "table-x/plots/front-german-m2-d521.png").exists():
        shutil.copy(picture, Path(__file__).parents[2] / "docs/images/table-x-german.png")
    table_x(tables["x"])
    agreement(tables)
    claims(tables)
    ranks(tables)
    mirroring(tables, copied(folder, "mirrored"))
    faults(copied(folder, "intended"))
