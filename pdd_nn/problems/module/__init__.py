"""A user's own `torch.nn.Module` as a problem.

- `problem`: `ModuleProblem`, whose variables are the trainable weights.
- `weights`: those weights as one vector, and a functional call of the module on such a vector.
- `capabilities`: trial calls that find out whether the objectives have gradients or noise, and suit vmap.
"""

from pdd_nn.problems.module.problem import ModuleProblem

__all__ = ["ModuleProblem"]
