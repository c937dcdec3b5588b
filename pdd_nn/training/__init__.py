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

from pdd_nn.models.network import Layer, Network
from pdd_nn.training.estimators.classifier import SparseNetClassifier
from pdd_nn.training.estimators.regressor import SparseNetRegressor
from pdd_nn.training.estimators.storage import export_model, load_model, save_model
from pdd_nn.training.parameters import Progress

__all__ = [
    "Layer",
    "Network",
    "Progress",
    "SparseNetClassifier",
    "SparseNetRegressor",
    "export_model",
    "load_model",
    "save_model",
]
