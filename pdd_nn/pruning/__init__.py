"""`prune`: the front of size against error for a user's own network.

- `api`: `prune` itself. The search is in `optimizers/auto/pruning/`.
- `problem`, `optimizer`: the module and that search, as the run loop takes them.
- `front`: the result, with its table and the choice of a network.
- `structured`: the removal of whole channels, units and heads.
- `costs`: the multiplications and the latency of a forward pass.
"""

from pdd_nn.pruning.api import prune
from pdd_nn.pruning.front import PrunedFront, PrunedNetwork

__all__ = ["PrunedFront", "PrunedNetwork", "prune"]
