"""Draws docs/module-front.png: the front of the first example in docs/modules.md, beside an Adam sweep's."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import torch
from benchmark import RATES, volume
from sweep import sweep

DOCS = Path(__file__).parents[2] / "docs"
GUESSING = np.full(2, 2.3)

example = {}
torch.manual_seed(0)
exec(re.search(r"```python\n(.*?)```", (DOCS / "modules.md").read_text("utf-8"), re.S)[1], example)
problem, result = example["problem"], example["result"]
problem.worst = GUESSING
sweeps = [sweep(problem, rate, result.n_evals, 0)[0] for rate in RATES[2:6]]
best = max(sweeps, key=lambda F: volume(F, GUESSING))

figure, axes = plt.subplots(figsize=(5.6, 4), layout="constrained")
axes.plot(*result.F.T, "o", markersize=3.5, label=f"auto: {len(result.F)} networks, nothing to tune")
axes.plot(*best.T, "x", label="Adam on ten weighted sums, at its best rate")
axes.set(xlabel="loss on upright digits", ylabel="loss on transposed digits", xlim=(0, 2.3), ylim=(0, 2.3))
axes.set_title(f"{result.n_evals:,} evaluations each", fontsize="medium")
axes.spines[["top", "right"]].set_visible(False)
axes.legend(frameon=False)
figure.savefig(DOCS / "module-front.png", dpi=120)
