"""`auto` against itself less each part, on the same problems and seeds.

    python experiments/auto/ablation.py [--search descent] [--parts SOAP] [--families networks] [--seeds 3]
    python experiments/auto/ablation.py --seeds 0    # only prints the table

Each run is added to ablation.csv beside this file, and one that is there is not run again, until `auto` has a
new revision. The table has each part's latest revision, so it keeps the parts that have been removed.
"""

import argparse
import time
import warnings
from contextlib import nullcontext
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from ablation_parts import PARTS
from ablation_problems import DEVELOPED_ON, HELD_OUT

from pdd_nn import minimize
from pdd_nn.optimizers.auto.optimizer import _GRADIENT_REVISION

RESULTS = Path(__file__).with_suffix(".csv")
KEYS = ["revision", "search", "without", "family", "held_out", "problem", "seed"]
FIRST_SEED = 200  # the manual's other figures have lower seeds
REVISION = _GRADIENT_REVISION  # it rises with any change to `auto`
WHOLE = "nothing"
LEAST_VOLUME = 0.01  # stands for that of a run without a feasible point


def measured(make_trial, seed, switch):
    trial = make_trial(seed)
    with switch:
        started = time.process_time()
        result = minimize(trial.problem, max_evals=trial.max_evals, seed=seed, history_points=0)
        seconds = time.process_time() - started
    return {"metric": trial.metric, "value": float(trial.score(result)), "seconds": round(seconds, 3)}


def run_missing(options):
    """A problem's runs follow each other, so that their times compare on a machine whose load changes."""
    done = set(pd.read_csv(RESULTS)[KEYS].itertuples(index=False)) if RESULTS.exists() else set()
    families, is_warm = HELD_OUT if options.held_out else DEVELOPED_ON, set()
    for seed, search, family in product(
        range(FIRST_SEED, FIRST_SEED + options.seeds), options.search, families
    ):
        switches = {
            part: switch
            for part, (acts_on, switch) in PARTS[search].items()
            if family in acts_on and part in (options.parts or [part])
        }
        if not switches or family not in (options.families or families):
            continue
        for (name, make_trial), (part, switch) in product(
            families[family].items(), ({WHOLE: nullcontext()} | switches).items()
        ):
            if (key := (REVISION, search, part, family, options.held_out, name, seed)) in done:
                continue
            if family not in is_warm:  # torch loads much of itself on first use
                minimize(make_trial(seed).problem, max_evals=300)
                is_warm.add(family)
            row = pd.DataFrame([dict(zip(KEYS, key, strict=True)) | measured(make_trial, seed, switch)])
            row.to_csv(RESULTS, mode="a", header=not RESULTS.exists(), index=False, float_format="%.5g")


def paired(runs):
    """Each run beside that of the whole design. A positive `loss` is the log of what the part gains."""
    is_volume = runs["metric"] == "hv"
    cost = np.where(
        is_volume, -np.log(runs["value"].clip(lower=LEAST_VOLUME)), np.log(runs["value"].clip(1e-9))
    )
    logs = runs.assign(loss=cost, time=np.log(runs["seconds"]))
    keys, is_whole = [key for key in KEYS if key != "without"], logs["without"] == WHOLE
    pairs = logs[~is_whole].join(logs[is_whole].set_index(keys)[["loss", "time"]], on=keys, rsuffix="_whole")
    pairs = pairs[pairs["revision"] == pairs.groupby(["search", "without"])["revision"].transform("max")]
    return pairs.assign(loss=pairs["loss"] - pairs["loss_whole"], time=pairs["time"] - pairs["time_whole"])


def ratio(losses):
    """The geometric mean and its standard error."""
    if losses.empty:
        return ""
    mean, digits = np.exp(losses.mean()), 3 if losses.sem() < 0.005 else 2
    return f"{mean:.{digits}f} ± {mean * losses.sem():.{digits}f}"


def table(runs):
    """In Markdown, as docs/results/auto.md has it."""
    rows = [("Without", "Runs", "IGD", "HV", "Worst problem", "Time"), ("---",) * 6]
    for search, of_search in paired(runs).groupby("search"):
        rows.append((f"**{search.capitalize()}**", *[""] * 5))
        for part, pairs in of_search.groupby("without", sort=False):
            by_problem = np.exp(pairs.groupby(["family", "problem"])["loss"].mean())
            rows.append(
                (
                    f"`{part}`" if "_" in part else part,
                    str(len(pairs)),
                    *(ratio(pairs.loc[pairs["metric"] == metric, "loss"]) for metric in ("igd", "hv")),
                    f"{by_problem.max():.2f} ({by_problem.idxmax()[1]})",
                    f"{np.exp(pairs['time'].mean()):.2f}",
                )
            )
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--search", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--parts", nargs="+", choices={part for parts in PARTS.values() for part in parts})
    parser.add_argument("--families", nargs="+", choices=DEVELOPED_ON)
    parser.add_argument("--seeds", type=int, default=3, help="how many")
    parser.add_argument("--held-out", action="store_true", help="the problems that decide nothing")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    run_missing(options)
    runs = pd.read_csv(RESULTS)
    print(
        table(
            runs[
                (runs["held_out"] == options.held_out) & runs["family"].isin(options.families or DEVELOPED_ON)
            ]
        )
    )


if __name__ == "__main__":
    main()
