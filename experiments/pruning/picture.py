"""Runs the pruning tutorial, which prints its output, and saves its plot as docs/images/pruning.png."""

import re
import shutil
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

DOCS = Path(__file__).resolve().parents[2] / "docs"
tutorial = (DOCS / "tutorials/prune-your-network.md").read_text("utf-8")

with TemporaryDirectory() as folder, chdir(folder):
    exec("\n".join(re.findall(r"```python\n(.*?)```", tutorial, re.S)), {})
    shutil.copy("front.png", DOCS / "images/pruning.png")
