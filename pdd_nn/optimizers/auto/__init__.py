"""`auto`, the default optimizer: a memetic algorithm without parameters. docs/methods/auto.md has the design.

optimizer.py            `Auto`, which decides what each iteration does
state.py                its state, survival, and the archive of infeasible points
variation.py            the mating pool and the five variation operators
operator_selection.py   adaptive operator selection, by probability matching
strategy.py             the interface of a search for one kind of problem
stored_names.py         the names that checkpoints have for the records here
local_search/           converges a few points, the guides, on a black box
gradient/               the strategy for differentiable problems
pruning/                the strategy for a sparse network
sparse/                 the strategy for sparse problems

A constant is marked as published, as derived from others, or as tuned: set on the development problems.
"""

from pdd_nn.optimizers.auto import stored_names
from pdd_nn.optimizers.auto.optimizer import Auto

__all__ = ["Auto", "stored_names"]
