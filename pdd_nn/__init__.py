"""Tiny, accurate networks and large-scale multi-objective optimization on PyTorch."""

from typing import TYPE_CHECKING

from pdd_nn.lazy import lazy_getattr
from pdd_nn.version import __version__ as __version__

if TYPE_CHECKING:
    from pdd_nn.catalog import get_optimizer as get_optimizer
    from pdd_nn.catalog import register_optimizer as register_optimizer
    from pdd_nn.core.problem import Problem as Problem
    from pdd_nn.core.result import Result as Result
    from pdd_nn.errors import InputError as InputError
    from pdd_nn.metrics import hypervolume as hypervolume
    from pdd_nn.metrics import igd as igd
    from pdd_nn.metrics import igd_plus as igd_plus
    from pdd_nn.optimize import ask_tell as ask_tell
    from pdd_nn.optimize import minimize as minimize
    from pdd_nn.problems import FunctionProblem as FunctionProblem
    from pdd_nn.problems import ModuleProblem as ModuleProblem
    from pdd_nn.problems import get_problem as get_problem
    from pdd_nn.pruning import prune as prune
    from pdd_nn.studies import compare as compare
    from pdd_nn.studies import load_study as load_study
    from pdd_nn.training import SparseNetClassifier as SparseNetClassifier
    from pdd_nn.training import SparseNetRegressor as SparseNetRegressor
    from pdd_nn.training import load_model as load_model
    from pdd_nn.training import save_model as save_model

# Loaded on first use, so that `pdd-nn --help` does not wait for torch.
_HOMES = {
    "FunctionProblem": "problems",
    "InputError": "errors",
    "ModuleProblem": "problems",
    "Problem": "core.problem",
    "Result": "core.result",
    "SparseNetClassifier": "training",
    "SparseNetRegressor": "training",
    "ask_tell": "optimize",
    "compare": "studies",
    "get_optimizer": "catalog",
    "get_problem": "problems",
    "hypervolume": "metrics",
    "igd": "metrics",
    "igd_plus": "metrics",
    "load_model": "training",
    "load_study": "studies",
    "minimize": "optimize",
    "prune": "pruning",
    "register_optimizer": "catalog",
    "save_model": "training",
}
__all__ = list(_HOMES)
__getattr__ = lazy_getattr(__name__, _HOMES)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
