"""A suite's stored runs as Markdown."""

import numpy as np
import pandas as pd
from sets import SUITES, is_regression

ANY_SIZE = 0
CUSHION = 0.005
"""Added to both classification errors of a ratio, so that one wrong row against none does not decide."""
OURS = ("trainer", "pdd-rewire")
LIGHTGBM = ("lightgbm", "cut-lightgbm")


def summary(suite, runs):
    ours = runs[runs.method == "trainer"]
    if ours.empty:
        return f"{suite}: the trainer has not run"
    runs = runs[runs.seed.isin(ours.seed)]
    if suite == "small":
        return _five_sizes_together(runs)
    tables, is_lightgbm = [], runs.method.isin(LIGHTGBM)
    if (~is_lightgbm & (runs.method != "trainer")).any():
        tables.append(_size_by_size(suite, runs[~is_lightgbm], in_percent=suite != "regression"))
    if is_lightgbm.any():
        loss = runs.error.where(runs.set.map(is_regression), runs.get("log_loss"))
        pair = runs.assign(error=loss)[(is_lightgbm | (runs.method == "trainer")) & (runs.limit != 8)]
        tables.append("Log-loss or RMSE, beside LightGBM:\n\n" + _size_by_size(suite, pair, in_percent=False))
    return "\n".join(tables)


def _size_by_size(suite, runs, in_percent):
    """Each cell has the trainer's mean error, then that of the rival whose mean is the best there."""
    cushion, shown = (CUSHION, lambda error: f"{100 * error:.1f}") if in_percent else (0, "{:.3g}".format)
    means = runs.groupby(["set", "limit", "method"])[["error", "size"]].mean()
    limits = sorted(runs.limit.unique(), key=lambda limit: limit or np.inf)
    table, ratios = [], []
    for name in (name for name in SUITES[suite].split() if name in set(runs.set[runs.method == "trainer"])):
        row, own = {"": name}, []
        for limit in limits:
            cell = means.loc[name, limit]
            ours, rivals = cell.loc["trainer"], cell.drop("trainer").sort_values("error")
            if rivals.empty:  # not even one tree for each class fits
                row[str(limit or "any size")] = f"{shown(ours.error)} / none"
                own.append(np.nan)
                continue
            rival = rivals.iloc[0]
            row[str(limit or "any size")] = f"{shown(ours.error)} / {shown(rival.error)}"
            own.append((ours.error + cushion) / (rival.error + cushion))
            if limit == ANY_SIZE:
                row["their sizes"] = f"{ours['size']:,.0f} / {rival['size']:,.0f} ({rival.name})"
        table.append(row)
        ratios.append(own)
    overall = (f"**{ratio:.2f}**" for ratio in np.exp(np.nanmean(np.log(ratios), 0)))
    table.append(
        {"": "ratio"} | dict(zip((str(limit or "any size") for limit in limits), overall, strict=True))
    )
    return markdown(pd.DataFrame(table).fillna(""))


def _five_sizes_together(runs):
    runs = runs[runs.limit != ANY_SIZE]
    errors = runs.pivot_table("error", "set", "method").loc[SUITES["small"].split()]
    errors = errors[sorted(errors, key=lambda method: (method in OURS, method == OURS[-1]))]
    rival = errors.drop(columns=list(OURS), errors="ignore").min(axis=1)
    table = errors.map(lambda error: f"{100 * error:.1f}")
    table.loc["ratio"] = np.exp(np.log(errors.div(rival, axis=0)).mean()).map("**{:.3f}**".format)
    return markdown(table.reset_index(names=""))


def markdown(table):
    rows = [table.columns, ["---"] * table.shape[1], *table.to_numpy()]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)
