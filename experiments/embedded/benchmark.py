"""Test error against flash bytes on a Cortex-M0, and simulated cycles, beside emlearn.

    python experiments/embedded/benchmark.py [--again] [--seeds 0] [--out FOLDER]

It needs the `bench` extra, gcc, and the compilers and simulators that tests/models/chips names. Results are
kept in baselines.csv, ours.csv and speed.csv, and only what is missing is run; --again first discards the
last two. It then writes summary.md and docs/images/flash.png, and exits with 1 if the target is missed.
Nothing runs on a real chip: errors come from the same source, compiled for this machine.
"""

import argparse
import shutil
import sys
from functools import partial
from pathlib import Path

import baselines
import matplotlib.pyplot as plt
import numpy as np
import ours
import pandas as pd

HERE = Path(__file__).parent
IMAGES = HERE.parents[1] / "docs" / "images"
sys.path.append(str(HERE.parent / "trainer"))
from sets import split  # noqa: E402

SETS = ["letter", "optdigits", "satimage", "segment", "phoneme", "page-blocks"]
SEEDS = [101, 102, 103]
"""Development used seed 0."""
TARGET, TARGET_BUDGETS = 0.8, (1024, 4096)
FLOOR = 0.005
"""Added to both errors of a ratio, so that a few rows cannot decide it."""
OURS = "pdd-nn integer"
SPEED_BUDGETS, SPEED_ROWS = (1024, 8192), 12


def completed(path, results, names, seeds):
    table = pd.read_csv(path) if path.exists() else pd.DataFrame(columns=["set", "seed"])
    for name in names:
        for seed in seeds:
            if not ((table.set == name) & (table.seed == seed)).any():
                new = pd.DataFrame({"set": name, "seed": seed} | record for record in results(name, seed))
                table = pd.concat([table, new]) if len(table) else new
                table.to_csv(path, index=False, float_format="%.5f")
                print(path.stem, name, seed, file=sys.stderr)
    return table[table.set.isin(names) & table.seed.isin(seeds)]


def summary(table, means):
    """Markdown, and whether the target is met."""
    errors = means.test_error.unstack("method")
    theirs = errors.filter(like="emlearn")
    ratios = ((errors[OURS] + FLOOR) / (theirs.min(axis=1) + FLOOR)).unstack("budget")
    overall = np.exp(np.log(ratios).mean(skipna=False))
    lines = ["Test error in %: the integer header / the best of emlearn.", ""]
    lines += [
        f"| set | {' | '.join(f'{budget:,} bytes' for budget in ratios)} |",
        "|---" * (ratios.shape[1] + 1) + "|",
    ]
    for name in table.set.unique():
        cells = [
            f"{100 * errors.loc[(name, budget), OURS]:.1f} / {100 * row.min():.1f} {row.idxmin().split()[1]}"
            for budget, row in theirs.loc[name].iterrows()
        ]
        lines.append(f"| {name} | {' | '.join(cells)} |")
    lines += [f"| ratio, geometric mean | {' | '.join(f'{ratio:.2f}' for ratio in overall)} |", ""]
    lines += [
        "| | agreement with its Python model on test rows, mean | least |",
        "|---|---|---|",
    ]
    for method, rows in table.groupby("method"):
        lines.append(f"| {method} | {rows.agreement.mean():.2%} | {rows.agreement.min():.2%} |")
    return "\n".join(lines) + "\n", all(overall[budget] <= TARGET for budget in TARGET_BUDGETS)


def speeds(table, name, seed):
    """The models that fill each budget, on the first test rows. Our three headers hold the same network."""
    X, X_test, y, _ = split(name, seed)
    rows = X_test[:SPEED_ROWS]
    chosen = table[(table.set == name) & (table.seed == seed) & table.budget.isin(SPEED_BUDGETS)]
    for each in chosen[chosen.method != "pdd-nn float"].itertuples():
        if each.method == OURS:
            found = ours.speeds(name, X, rows, y, seed, each.setting)
        else:
            found = {each.method: baselines.speed(X, rows, y, each.setting)}
        for method, speed in found.items():
            yield {"method": method, "budget": each.budget, "setting": each.setting} | speed


def speed_summary(table):
    lines = [
        "",
        "One prediction on simulated chips: geometric means over the sets, on the first split.",
        "",
        "| budget | | ATmega328P: sets that fit | cycles | flash | Cortex-M0: sets | instructions |",
        "|---" * 7 + "|",
    ]
    for (budget, method), rows in table.groupby(["budget", "method"]):
        figures = rows[["avr_cycles", "avr_flash", "m0_instructions"]].astype(float)
        cycles, flash, steps = ("" if np.isnan(n) else f"{n:,.0f}" for n in np.exp(np.log(figures).mean()))
        on_avr, _, on_m0 = figures.count()
        lines.append(f"| {budget:,} | {method} | {on_avr} | {cycles} | {flash} | {on_m0} | {steps} |")
    return "\n".join(lines) + "\n"


def plot(means, names, path):
    # Beside the float routines, a smaller budget holds only a network that reads nothing.
    means = means.query("method != 'pdd-nn float' or budget >= 4096")
    figure, panels = plt.subplots(
        -(-len(names) // 3), 3, figsize=(11, 6.5), sharex=True, layout="constrained"
    )
    methods = sorted(means.index.unique("method"), key=lambda method: (method != OURS, "emlearn" in method))
    for name, panel in zip(names, panels.flat, strict=False):
        for index, method in enumerate(methods):
            line = means.query("set == @name and method == @method")
            style = "o--" if "emlearn" in method else "o-"
            panel.plot(
                line.flash, 100 * line.test_error, style, color=f"C{index}", markersize=4, label=method
            )
        panel.set(title=name, xscale="log", ylim=(0, None))
        panel.set_xticks(baselines.BUDGETS, [f"{budget / 1024:g}" for budget in baselines.BUDGETS])
        panel.minorticks_off()
        panel.grid(alpha=0.3)
    figure.supxlabel("flash on a Cortex-M0, library routines included, KB")
    figure.supylabel("test error, %")
    figure.legend(*panel.get_legend_handles_labels(), loc="outside upper center", ncols=len(methods))
    figure.savefig(path, dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--sets", nargs="+", default=SETS)
    parser.add_argument("--seeds", nargs="+", type=int, default=SEEDS)
    parser.add_argument("--out", type=Path, default=HERE)
    parser.add_argument("--again", action="store_true")
    asked = parser.parse_args()
    asked.out.mkdir(parents=True, exist_ok=True)
    if asked.again:
        for file in ("ours.csv", "speed.csv"):
            (asked.out / file).unlink(missing_ok=True)
        shutil.rmtree(ours.FITS, ignore_errors=True)

    lines = {name: {} for name in asked.sets}
    sides = {
        "baselines.csv": lambda name, seed: baselines.results(*split(name, seed), lines[name]),
        "ours.csv": lambda name, seed: ours.results(name, *split(name, seed), seed),
    }
    table = pd.concat(
        completed(asked.out / file, side, asked.sets, asked.seeds) for file, side in sides.items()
    )
    groups = table.groupby(["set", "budget", "method"])
    means = groups[["flash", "test_error"]].mean()[groups.size() == len(asked.seeds)]
    text, met = summary(table, means)
    text += speed_summary(
        completed(asked.out / "speed.csv", partial(speeds, table), asked.sets, asked.seeds[:1])
    )
    (asked.out / "summary.md").write_text(text)
    plot(means, asked.sets, (IMAGES if asked.out == HERE else asked.out) / "flash.png")
    print(text)
    sys.exit(int(not met))


if __name__ == "__main__":
    main()
