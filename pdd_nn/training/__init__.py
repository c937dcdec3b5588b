"""Training tiny networks on tables. Start at `pipeline.py`, which calls the five stages in order.

estimators/        the scikit-learn classes
pipeline           the default protocol; `paper` is the other one
feature_selection  before the stages, under `max_columns`
distillation/      1. distill: a teacher softens the labels, ranks the inputs and labels synthetic rows
evolution/         2. evolve: small networks
pruning/           3. prune: large networks
selection          4. select: the front, and the network that predicts
refit              5. refit: on the validation rows too
nn/                how given networks learn

config, parameters, context, time_budget   the tuned constants, the user's choices, and what stages share
samples, tasks, calibration                encoded rows, classes against numbers, and temperature scaling
"""

from typing import TYPE_CHECKING

from pdd_nn.lazy import lazy_getattr

if TYPE_CHECKING:
    from pdd_nn.models.network import Layer as Layer
    from pdd_nn.models.network import Network as Network
    from pdd_nn.training.estimators.classifier import SparseNetClassifier as SparseNetClassifier
    from pdd_nn.training.estimators.regressor import SparseNetRegressor as SparseNetRegressor
    from pdd_nn.training.estimators.storage import export_model as export_model
    from pdd_nn.training.estimators.storage import load_model as load_model
    from pdd_nn.training.estimators.storage import save_model as save_model
    from pdd_nn.training.parameters import Progress as Progress

# Loaded on first use, so that a worker, which needs only `nn`, waits for neither scikit-learn nor pandas.
_HOMES = {
    "Layer": "models.network",
    "Network": "models.network",
    "Progress": "training.parameters",
    "SparseNetClassifier": "training.estimators.classifier",
    "SparseNetRegressor": "training.estimators.regressor",
    "export_model": "training.estimators.storage",
    "load_model": "training.estimators.storage",
    "save_model": "training.estimators.storage",
}
__all__ = list(_HOMES)
__getattr__ = lazy_getattr(__name__, _HOMES)


def __dir__() -> list[str]:
    return __all__
