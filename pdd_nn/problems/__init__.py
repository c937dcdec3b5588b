"""Problems, by name or from a user's own code or data.

- `spec`: from a name, a file or an object to a problem. `get_problem` and the list of benchmarks are here.
- `interfaces`: what a problem may offer beyond its objectives, such as held-out rows.
- `benchmarks/`: LSMOP, SMOP, WFG and ZDT.
- `function`: `FunctionProblem`. `calls` calls its functions, and `parallel` shares those calls among workers.
- `pymoo`: a pymoo problem as one of ours.
- `module/`: `ModuleProblem`, over the weights of a user's network.
- `network`: the paper's network-training problem. `network_step` is its kernel.
- `features/`: feature selection.
- `tasks`: how a data set's rows are split and encoded for those two.
- `user_file`: loading an object from `file.py:name`.
"""

from pdd_nn.problems.features import FeatureProblem
from pdd_nn.problems.function import FunctionProblem
from pdd_nn.problems.module import ModuleProblem
from pdd_nn.problems.network import NetworkProblem
from pdd_nn.problems.spec import BENCHMARKS, as_problem, get_problem

__all__ = [
    "BENCHMARKS",
    "FeatureProblem",
    "FunctionProblem",
    "ModuleProblem",
    "NetworkProblem",
    "as_problem",
    "get_problem",
]
