"""A suite's stored runs as Markdown."""

import numpy as np
import pandas as pd
from sets import SUITES

ANY_SIZE = 0
CUSHION = 0.005
"""Added to both classification errors of a ratio, so that one wrong row against none does not decide."""
OURS = ("trainer", "pdd-rewire")


def summary(suite, runs):
    ours = runs[runs.method == "trainer"]
    if ours.empty:
        return f"{suite}: the trainer has not run"
    runs = runs[runs.seed.isin(ours.seed)]
    return _five_sizes_together(runs) if suite == "small" else _size_by_size(suite, runs)


def _size_by_size(suite, runs):
    """Each cell has the trainer's mean error, then that of the rival whose mean is the best there."""
    regression = suite == "regression"
    cushion, shown = (0, "{:.3g}".format) if regression else (CUSHION, lambda error: f"{100 * error:.1f}")
    means = runs.groupby(["set", "limit", "method"])[["error", "size"]].mean()
    limits = sorted(runs.limit.unique(), key=lambda limit: limit or np.inf)
    table, ratios = [], []
    for name in (name for name in SUITES[suite].split() if name in set(runs.set[runs.method == "trainer"])):
        row, own = {"": name}, []
        for limit in limits:
            cell = means.loc[name, limit]
            ours, rival = cell.loc["trainer"], cell.drop("trainer").sort_values("error").iloc[0]
            row[str(limit or "any size")] = f"{shown(ours.error)} / {shown(rival.error)}"
            own.append((ours.error + cushion) / (rival.error + cushion))
            if limit == ANY_SIZE:
                row["their sizes"] = f"{ours['size']:,.0f} / {rival['size']:,.0f} ({rival.name})"
        table.append(row)
        ratios.append(own)
    overall = (f"**{ratio:.2f}**" for ratio in np.exp(np.log(ratios).mean(0)))
    table.append(
        {"": "ratio"} | dict(zip((str(limit or "any size") for limit in limits), overall, strict=True))
    )
    return _markdown(pd.DataFrame(table).fillna(""))


def _five_sizes_together(runs):
    runs = runs[runs.limit != ANY_SIZE]
    errors = runs.pivot_table("error", "set", "method").loc[SUITES["small"].split()]
    errors = errors[sorted(errors, key=lambda method: (method in OURS, method == OURS[-1]))]
    rival = errors.drop(columns=list(OURS), errors="ignore").min(axis=1)
    table = errors.map(lambda error: f"{100 * error:.1f}")
    table.loc["ratio"] = np.exp(np.log(errors.div(rival, axis=0)).mean()).map("**{:.3f}**".format)
    return _markdown(table.reset_index(names=""))


def _markdown(table):
    rows = [table.columns, ["---"] * table.shape[1], *table.to_numpy()]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)
