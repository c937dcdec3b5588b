"""Draws docs/images/pruning.png: the plot of the README's example of `prune`."""

import re
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

import torch

ROOT = Path(__file__).resolve().parents[2]
blocks = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S)

example = {}
torch.manual_seed(0)
with TemporaryDirectory() as folder, chdir(folder):
    exec(next(block for block in blocks if "prune(" in block), example)
print(example["front"])
example["front"].plot(ROOT / "docs/images/pruning.png")
