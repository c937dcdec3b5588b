"""Draws docs/images/module-front.png: the front of the guide's example on its test rows, beside Adam's."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import rivals
from held_out import on_test_rows, share, tuned
from held_out_tasks import BothWays

ROOT = Path(__file__).parents[2]

example = {}
guide = (ROOT / "docs/guides/multi-objective-training.md").read_text("utf-8")
exec(re.search(r"```python\n(.*?)```", guide, re.S)[1], example)
problem, result = example["problem"], example["result"]

task = BothWays(0)
task.module = example["module"]
task.train, task.validation, task.test = (
    (example["images"][example[part]], example["labels"][example[part]])
    for part in ("train", "validation", "test")
)
ours = on_test_rows(task, problem, result.X)
theirs = rivals.train(task, "sum", result.n_evals, **tuned("BothWays", "sum", Path("runs/held-out")))[1]
print(f"test hypervolume: auto {share(ours, 'BothWays'):.3f}, Adam {share(theirs, 'BothWays'):.3f}")
print("the knee's test losses:", np.round(ours[result.pick()], 2))

figure, axes = plt.subplots(figsize=(5.6, 4), layout="constrained")
axes.plot(*ours.T, "o", markersize=3.5, label="auto, with nothing to tune")
axes.plot(*theirs.T, "x", label="Adam on weighted sums, tuned and stopped early")
axes.set(xlabel="test loss on upright digits", ylabel="test loss on transposed digits")
axes.set(xlim=(0, 2.3), ylim=(0, 2.3))
axes.set_title(f"{result.n_evals:,} evaluations each", fontsize="medium")
axes.spines[["top", "right"]].set_visible(False)
axes.legend(frameon=False)
figure.savefig(ROOT / "docs/images/module-front.png", dpi=120)
