"""Studies: many runs, stored one by one, and their statistics."""

from pdd_nn.studies.comparison import compare
from pdd_nn.studies.results import load_study

__all__ = ["compare", "load_study"]
