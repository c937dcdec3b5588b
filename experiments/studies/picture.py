"""Draws docs/images/study-*.png: two plots of the study in docs/tutorials/compare-optimizers.md."""

import shutil
import tempfile
from pathlib import Path

from pdd_nn import compare
from pdd_nn.reports.study import write_study_reports

IMAGES = Path(__file__).parents[2] / "docs/images"

with tempfile.TemporaryDirectory() as folder:
    settings = {"n_obj": 2, "n_var": 100, "max_evals": 5000, "runs": 6}
    compare(problems=["lsmop1"], optimizers=["nsga2", "auto", "pdd-nsga2"], out=folder, workers=1, **settings)
    write_study_reports(folder)
    for kind in ("front", "convergence"):
        shutil.copy(Path(folder, f"plots/{kind}-lsmop1-m2-d100.png"), IMAGES / f"study-{kind}.png")
