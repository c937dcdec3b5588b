"""Studies: optimizers × problems × seeds, stored run by run, and their statistics.

- `comparison`: `compare`, which plans a study, runs it and summarises it.
- `grid`: a study's cells, their labels, and the digests that name their files.
- `planning/`: from a user's settings to a checked plan.
- `running/`: doing the plan's runs, and storing them.
- `analysis/`: from stored runs to means, signs and ranks.
- `paper/`: the paper's tables as studies.
"""

from pdd_nn.studies.analysis.results import load_study
from pdd_nn.studies.comparison import compare

__all__ = ["compare", "load_study"]
