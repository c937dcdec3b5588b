"""A user's own `torch.nn.Module` as a problem.

- `problem`: `ModuleProblem`, whose variables are the trainable weights, followed by the buffers that change.
- `template`: copies of the module that keep its hooks and its shared memory.
- `working_copy`: one such copy, which takes on a point and runs forward and backward.
- `spectral_norm`: the power iteration for weights that no training step led to.
- `scorer`: a user's function of the network, called for a batch of points, in turn or by vmap.
- `capabilities`: trial calls that find out about gradients, buffers and noise, and which shortcuts are safe.
- `sparsity`: which weights pruning may remove.
- `checks`: what is verified at the end of a run.
"""

from pdd_nn.problems.module.problem import ModuleProblem

__all__ = ["ModuleProblem"]
