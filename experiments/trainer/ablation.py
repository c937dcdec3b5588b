"""The trainer without each of its stages, base learners and special rules, on the development sets.

    PDD_NN_DATA=DIR python experiments/trainer/ablation.py [--sets A,B] [--only VARIANT,VARIANT] [--seed 100]

Each finished run is stored at once in results/ablation.csv, and is not repeated. `--sets ""` only prints.
"""

import argparse
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import torch
from benchmark import RESULTS, SIZES, stored
from reuse import SharedWork
from sets import is_regression, split
from summary import CUSHION, markdown
from threadpoolctl import threadpool_limits

from pdd_nn.files import write_atomically
from pdd_nn.training import SparseNetClassifier, SparseNetRegressor
from pdd_nn.training.config import Config

PATH = RESULTS / "ablation.csv"
SETS = (
    "concrete sonar hypothyroid autoMPG6 vowel german abalone tox171 tic-tac-toe yacht_hydrodynamics "
    "splice vehicle airfoil madelon car australian page-blocks ccpp climate"
)
NEVER = 10**9


@dataclass(frozen=True, eq=False)
class Variant:
    label: str
    values: dict
    redoes: str = ""
    """The pieces of shared work that the values change, where `SharedWork` cannot tell."""
    can_act: Callable = lambda distilled: True
    optimizer: str | None = None


def is_number(distilled):
    return distilled.task.link != "logit"


def has_at_most(rows):
    return lambda distilled: len(distilled.samples) <= rows


VARIANTS = {
    "default": Variant("", {}),
    "distill": Variant("**Distill**", {"distill.enabled": False}),
    "penalized-networks": Variant("penalised networks", {"distill.penalized_networks.enabled": False}),
    "extra-trees": Variant("extra trees", {"distill.extra_trees.enabled": False}),
    "elimination": Variant(
        "their elimination of inputs", {"distill.extra_trees.min_inputs": NEVER}, "ExtraTrees"
    ),
    "boosting": Variant("boosted trees", {"distill.gradient_boosting.enabled": False}),
    "kernel-ridge": Variant("kernel ridge", {"distill.kernel_ridge.enabled": False}),
    "learned-metric": Variant(
        "its learned metric",
        {"distill.kernel_ridge.metric_rounds": 1, "distill.kernel_ridge.metric_power": 0},
        "KernelRidge",
    ),
    "tanh-networks": Variant("tanh networks", {"distill.tanh_networks.enabled": False}),
    "soft-targets": Variant("soft labels", {"distill.label_weight": 1}),
    "low-noise-rule": Variant("hard labels under little noise", {"distill.low_noise_loss": 0}),
    "screening": Variant("dropping unimportant inputs", {"distill.importance_kept": 2}),
    "augmentation": Variant("synthetic rows", {"distill.augmentation.enabled": False}),
    "unspanned-noise": Variant("their noise on wide tables", {"distill.augmentation.noise": 0}),
    "evolve": Variant("**Evolve**, after the first population", {"evolve.enabled": False}),
    "cuts": Variant("cutting a connection", {}, optimizer="rewire:cut=0"),
    "new-units": Variant("adding a unit", {}, optimizer="rewire:new_unit=0"),
    "borrowed-units": Variant("copying it from another network", {}, optimizer="rewire:borrow=0"),
    "filled-rows": Variant("filling up to 1,024 rows", {"evolve.min_rows": 0}, can_act=has_at_most(1023)),
    "longer-paths": Variant(
        "longer paths on long tables",
        {"evolve.paths.max_lengthening": 1},
        can_act=lambda own: len(own.samples) > 4000,
    ),
    "prune": Variant("**Prune**", {"prune.enabled": False}),
    "teacher-lead": Variant("going on where the teacher leads", {"prune.teacher_lead": 0}),
    "thresholds": Variant("thresholds", {"prune.thresholds.enabled": False}),
    "first-shape": Variant(
        "the shape of 64 units",
        {"prune.shapes": ((96, 48), (160, 80)), "prune.first_shape_steps": 1},
        "dense",
    ),
    "last-shape": Variant("the shape of 160 + 80", {"prune.shapes": ((64,), (96, 48))}),
    "steep-start": Variant(
        "a steep start for numbers", {"prune.for_numbers.max_gain": 1}, "dense", is_number
    ),
    "l1": Variant("the L1 penalty", {"prune.l1": 0}, "sparse"),
    "wide-rate": Variant(
        "a lower rate for many inputs",
        {"prune.full_rate_inputs": NEVER},
        "sparse",
        lambda own: len(own.large_inputs) > 256,
    ),
    "select": Variant("**Select**", {"select.enabled": False}),
    "teacher-estimate": Variant("the loss against the teacher", {"select.teacher_estimate": False}),
    "optimism": Variant("its price on size", {"select.optimism": 0}),
    "calibration": Variant("temperature scaling", {"select.calibrate": False}),
    "refit": Variant("**Refit**", {"refit.enabled": False}),
    "teacher-refit": Variant(
        "refitting the teacher", {"refit.max_teacher_rows": 0}, can_act=has_at_most(2500)
    ),
}
ABSENT = {
    "low-noise-networks": "† wider networks in the teacher",
    "quantiles": "† ranks as the kernel's inputs",
    "fine-tuning": "† longer fine-tuning for numbers",
}
"""Parts that the default had in the stored runs, and that the trainer does without."""


def measure(name, seed, variant, work):
    """The test loss (log-loss or RMSE) and error at each limit, and of the best and the chosen network."""
    X, X_test, y, y_test = split(name, seed)
    estimator = (SparseNetRegressor if is_regression(name) else SparseNetClassifier)(random_state=seed)
    work.changes = VARIANTS[variant]
    estimator.set_params(optimizer=work.changes.optimizer)
    estimator._config, started = Config().changed(work.changes.values), work.clock()
    estimator.fit(X, y)
    run = {"set": name, "seed": seed, "without": variant, "seconds": round(work.clock() - started, 2)}
    models = {size: estimator.select(size) for size in SIZES}
    for limit, model in (models | {"best": estimator.select(NEVER), "chosen": estimator}).items():
        predicted = model.predict(X_test)
        if is_regression(name):
            loss = error = np.sqrt(np.mean((predicted - y_test) ** 2))
        else:
            loss = -np.log(model.predict_proba(X_test)[np.arange(len(y_test)), y_test].clip(1e-15)).mean()
            error = np.mean(predicted != y_test)
        run |= {f"loss_{limit}": float(f"{loss:.5g}"), f"error_{limit}": float(f"{error:.5g}")}
    return run | {"size_best": estimator.networks_[-1].n_weights, "size_chosen": estimator.network_.n_weights}


def summary(runs):
    """Ratios to the default of the same split, as geometric means over the sets where a part acts."""
    runs = runs.set_index(["set", "seed"])
    errors = [f"error_{limit}" for limit in (*SIZES, "best")]
    runs.loc[[not is_regression(name) for name, _ in runs.index], errors] += CUSHION
    default, table = runs[runs.without == "default"].drop(columns="without"), []
    for variant, label in ({name: own.label for name, own in VARIANTS.items()} | ABSENT).items():
        own = runs[runs.without == variant].drop(columns="without")
        logs = np.log(own / default.loc[own.index]).assign(seconds=np.log(own.seconds / own.default_seconds))
        acts = logs.filter(regex="loss|size").any(axis=1).groupby("set").any()
        if not acts.any():
            continue
        logs = logs.groupby("set").mean()
        acted = logs[acts]
        losses = acted[[f"loss_{limit}" for limit in (*SIZES, "best")]].mean(axis=1)
        table.append(
            {
                "Without": label,
                "Acts on": f"{acts.sum()} of {len(acts)}",
                "Loss at 8 to 512": _mean(acted[[f"loss_{size}" for size in SIZES]].mean(axis=1)),
                "Best loss": _mean(acted.loss_best),
                "Error": _mean(acted[errors].mean(axis=1)),
                "Worst set": f"{np.exp(losses.max()):.2f} {losses.idxmax().split('_')[0]}",
                "Chosen: loss, size": "{:.2f}, {:.1f}".format(
                    *np.exp(acted[["loss_chosen", "size_chosen"]].mean())
                ),
                "Time": f"{np.exp(logs.seconds.mean()):.2f}",
            }
        )
    return markdown(pd.DataFrame(table))


def _mean(logs):
    ratio = np.exp(logs.mean())
    return f"{ratio:.2f}" + (f" ± {ratio * logs.sem():.2f}" if len(logs) > 1 else "")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", default=SETS.replace(" ", ","), help="with commas")
    parser.add_argument("--only", default=",".join(VARIANTS), help="some of the variants, with commas")
    parser.add_argument("--seed", type=int, default=100)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    torch.set_num_threads(1)
    threadpool_limits(1)
    for name in filter(None, options.sets.split(",")):
        done = {run["without"] for run in stored(PATH) if (run["set"], run["seed"]) == (name, options.seed)}
        if not (wanted := [one for one in options.only.split(",") if one not in done | {"default"}]):
            continue
        with SharedWork(options.seed) as work:
            default = measure(name, options.seed, "default", work)
            for variant in wanted if "default" in done else ["default", *wanted]:
                run = default | {"without": variant}
                if variant != "default" and VARIANTS[variant].can_act(work.distilled):
                    run = measure(name, options.seed, variant, work)
                run["default_seconds"] = default["seconds"]
                write_atomically(PATH, pd.DataFrame([*stored(PATH), run]).to_csv(index=False))
    print(summary(pd.read_csv(PATH)))


if __name__ == "__main__":
    main()
