"""The peak memory of a run on a network of a million weights. It needs Linux or macOS.

python experiments/modules/million.py [OPTIMIZER] [MAX_EVALS]
"""

import resource
import sys
import time

import torch
from tasks import digits, mlp
from torch.nn.functional import cross_entropy

from pdd_nn import ModuleProblem, minimize

optimizer = sys.argv[1] if len(sys.argv) > 1 else "auto"
max_evals = int(sys.argv[2]) if len(sys.argv) > 2 else 1000
pixels, labels = digits(200)


def loss_and_norm(net):
    return cross_entropy(net(pixels), labels), sum(p.square().sum() for p in net.parameters())


torch.manual_seed(0)
problem = ModuleProblem(mlp(64, 1000, 930, 10), loss_and_norm, 2)
started = time.process_time()
result = minimize(problem, optimizer, max_evals=max_evals, seed=0)
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(
    f"{problem.n_var:,} weights, {optimizer}: {peak / 1e9:.2f} GB, {time.process_time() - started:.0f} CPU s"
)
print(f"{len(result.F)} networks, the least loss and norm {result.F.amin(0).tolist()}")
