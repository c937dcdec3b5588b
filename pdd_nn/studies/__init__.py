"""Studies: many runs, stored one by one, and their statistics."""

from pdd_nn.studies.analysis.samples import load_study
from pdd_nn.studies.comparison import compare

__all__ = ["compare", "load_study"]
